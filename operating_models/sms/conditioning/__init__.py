"""What a projection starts from, and how a key run or a fit gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import DataFile, Observations, Series, Truth
from mse.dynamics.like_years import like_years
from mse.dynamics.model_curves import (
    laid_over,
    names_a_curve,
    recruit_histories,
    recruitment_curves,
    relations,
)
from mse.dynamics.never_fished import replay_unfished
from mse.dynamics.projection import Conditioning
from mse.dynamics.recruitment import Recruitment, StockRecruit
from mse.errors import InputError
from mse.fitting.conditioning import ConditioningFit, conditioning_fit, saved_observations
from mse.fitting.fitted import Taped
from operating_models.sms.dynamics import N_OUTCOMES, NUMBERS, History, Year, project_years, replay
from operating_models.sms.observables import Fleets, SampledFleet, catchability, observed, truths
from operating_models.sms.options import SmsOptions
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Preference, Values, grouped
from operating_models.sms.reader import read_fitted

# A fit whose SSB, recruits and F are all this near the run's own has found the same optimum.
_SAME_HISTORY = 0.01
# The curves follow the drawn history, and future surveys are sampled with the run's own variances.
_NOT_DRAWN = ("log_alpha", "log_beta", "log_recruit_variance", "log_index_variance")


@dataclass(frozen=True, kw_only=True)
class SmsConditioning(Conditioning):
    history: History
    preference: Preference
    next_year: Year
    never_fished: Array | None = None  # in a draw, it is worked out only if it is asked for
    limits: Mapping[tuple[str, str], float] = field(default_factory=dict)
    fleets: tuple[SampledFleet, ...]
    observations: Observations | None = None

    def truths(self) -> list[Truth]:
        return truths(self.history, Fleets(self.fleets, self.history.parameters.layout))

    def describe_recruitment(self, species: int) -> str:
        return f"at age 0, {self.recruitment[species]}"

    def never_fished_numbers(self) -> Array:
        """What `next_year.numbers` would be after a history without fishing."""
        if self.never_fished is not None:
            return self.never_fished
        past, layout = self.history, self.history.parameters.layout
        groups, closed, rates = grouped(layout), np.zeros_like(past.f[:1]), past.parameters.rates
        ssb_per_fish = past.parameters.weight[:, 0] * past.parameters.maturity[:, 0]

        def unfished_year(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
            outcome = np.zeros((1, N_OUTCOMES, *closed.shape[1:]))
            entering = layout.by_class(recruits[None]) * layout.is_first_age
            survivors = project_years(
                older, entering, closed, rates[y : y + 1], self.preference, groups,
                layout.next_class, layout.recruit_season, False, outcome, np.zeros((1, 0, 1)),
            )  # fmt: skip
            return layout.by_stock(outcome[0, NUMBERS, 0] * ssb_per_fish[y]), survivors

        first = past.numbers[0, 0] * layout.is_assessed * ~layout.is_first_age
        return replay_unfished(unfished_year, first, past.series, self.curves).older[-1]


def from_run(options: SmsOptions, source: DataFile) -> SmsConditioning:
    """The history is the key run's own. Sizes, areas and `m2_from` start with the projection."""
    run, values, fit, notes = _run_in(options, source)
    history = replay(run, values, with_consumption=True)
    fleets, observations = observed(run, values, history)
    is_sampled = options.history_observations == "sampled"
    if is_sampled:
        fleets = tuple(map(SampledFleet.designed_as, fleets, observations.fleets))
    best = _conditioning_at(options, run, values, history, fleets)
    if options.sizes or options.areas or options.m2_from == "mean":
        notes.append("The history is as fitted: sizes, areas and m2_from act on the projection.")
    ended = (fleet.name for fleet in fleets if not fleet.sampling.log_sd)
    notes += [f"{name} has ended, and is not sampled." for name in ended]
    draw = None
    if options.parameter_uncertainty:
        fit = fit or conditioning_fit("sms", source.path, source.written, options, {})
        notes += [*fit.notes, *_other_optimum(options, fit.fit.history.series, history.series)]
        draw = RunDraws(options, run, values, best, fit)
        notes += draw.notes
    return replace(
        best,
        never_fished=best.never_fished_numbers(),
        observations=None if is_sampled else observations,
        notes=tuple(notes),
        comparison=run.original.compare_replay(history.published_series) if run.original else None,
        doubts=fit.doubts if fit else (),
        draw=draw,
    )


def _run_in(
    options: SmsOptions, source: DataFile
) -> tuple[Inputs, Values, ConditioningFit | None, list[str]]:
    """A key run at its stored parameters, or a fit to observations in the common schema."""
    if (dataset := saved_observations(source.path)) is None:
        if options.predation:
            raise InputError("predation: a run's option file says whether it has any. Remove it.")
        run, values = read_fitted(source.path)
        note = f"Conditioned on the SMS run in {source.path.resolve().name}."
        return run, values, None, [note, *run.notes]
    fit = conditioning_fit(
        "sms", dataset, source.written, options, {"predation": options.predation}
    )
    run = fit.fit.inputs.run
    values = {k: x.copy() for own in fit.fit.likelihoods for k, x in own.effects.values().items()}
    notes = [f"Conditioned on an SMS fit to {source.written}.", *run.notes, *fit.notes]
    return run, values, fit._replace(notes=()), notes


def _conditioning_at(
    options: SmsOptions,
    run: Inputs,
    values: Values,
    history: History,
    fleets: Sequence[SampledFleet],
) -> SmsConditioning:
    parameters, preference = run.parameters, run.preference(values)
    exponent = None if run.feeding is None else run.feeding.ration_exponent
    groups = grouped(parameters.layout, options.sizes, options.areas, exponent)
    past = range(parameters.first_year, parameters.first_year + parameters.n_years)
    like, selectivity = like_years(options, past)
    others = options.other_predator_rows(past)
    year = Year.after(history, preference, groups, like.rows, options.m2_from == "mean", others)
    year = replace(year, pattern=history.pattern(selectivity.rows))
    if options.like_years:  # so that reference points are those of these years' predators
        year = replace(year, mean_m2=history.m2_in_z[like.rows].mean(axis=0))
    terms = zip(run.recruitment, run.species, strict=True)
    own = [term.relation(values, name) for term, name in terms]
    recruitment = _recruitment(options, history, year, own)
    return SmsConditioning(
        history=history,
        preference=preference,
        next_year=year,
        recruitment=recruitment,
        curves=recruitment_curves(recruitment, [0] * len(own), _fitted_years(options, run)),
        limits=run.limits,
        fleets=tuple(fleets),
        notes=(),
    )


def _other_optimum(options: SmsOptions, fitted: Series, stored: Series) -> list[str]:
    """A fit's covariance describes the stored parameters only if they are its optimum."""
    pairs = (fitted.ssb, stored.ssb), (fitted.recruits, stored.recruits), (fitted.F, stored.F)
    gap = max(np.abs(ratio(*pair, otherwise=1.0) - 1).max() for pair in pairs)
    if gap <= _SAME_HISTORY:
        return []
    text = (
        f"A fit of the run does not end at sms.par: SSB, recruits or F differ by up to {gap:.1%}."
    )
    if not options.allow_unconverged:
        raise InputError(
            f"parameter_uncertainty: {text} Compare `mse fit` with `mse hindcast`, or set "
            "allow_unconverged = true to draw about sms.par with that fit's covariance."
        )
    return [f"{text} Draws are about sms.par, with that fit's covariance."]


class RunDraws:
    """A replicate's conditioning: the run's stored parameters, plus errors drawn from a fit.

    Runs give the stock-recruit term little weight (0.05 in the Baltic), which inflates the errors
    of all that it alone determines. So the curves are fitted again to the drawn history, and no
    recruitment's error is left wider than recruitment's own sd.
    """

    def __init__(
        self,
        options: SmsOptions,
        run: Inputs,
        values: Values,
        best: SmsConditioning,
        fit: ConditioningFit,
    ) -> None:
        assert fit.draws is not None
        self._options, self._run, self._values, self._best = options, run, values, best
        self._draws, self._estimates = fit.draws, _values_of(fit.fit.likelihoods)
        self._scales: dict[tuple[str, str], Array | float] = {
            key: 1.0 for key in self._estimates if key in values and key[0] not in _NOT_DRAWN
        }
        self.notes, rows = list[str](), fit.fit.parameters
        for term, name in zip(run.recruitment, run.species, strict=True):
            key, sd = ("log_recruits", name), term.relation(values, name).sd
            errors = np.array([row["se"] for row in rows if (row["name"], row["owner"]) == key])
            self._scales[key] = np.where(errors > sd, sd / errors, 1.0)
            if years := ", ".join(map(str, run.parameters.years[errors > sd])):
                self.notes.append(
                    f"The data tell little of the recruits of {name} in {years}. They are drawn "
                    f"with the run's recruitment sd, {sd:.2f}, in place of their standard error."
                )

    def __call__(self, rng: np.random.Generator) -> SmsConditioning:
        run, values = self._run, dict(self._values)
        drawn = _values_of(self._draws.likelihoods(rng))
        for key, scale in self._scales.items():
            values[key] = values[key] + scale * (drawn[key] - self._estimates[key])
        history = replay(run, values, with_consumption=True)
        fleets = [
            own if own.survey is None else replace(own, q=catchability(own.survey, values))
            for own in self._best.fleets
        ]
        values |= self._moved_curves(history)
        return _conditioning_at(self._options, run, values, history, fleets)

    def _moved_curves(self, history: History) -> Values:
        """ln α and the variance change as the mean and the variance of the log residuals do."""
        moved, run = Values(), self._run
        for s, (term, name) in enumerate(zip(run.recruitment, run.species, strict=True)):
            if term.fitted.any():
                curve, years = term.relation(self._values, name), term.fitted
                before, after = (
                    np.log(own.recruits[years, s] / curve.expected(own.ssb[years, s], {}))
                    for own in (self._best.history.series, history.series)
                )
                variance = max(curve.sd**2 + after.var() - before.var(), term.variance_limits[0])
                moved["log_alpha", name] = np.log([curve.alpha]) + after.mean() - before.mean()
                moved["log_recruit_variance", name] = np.log([variance])
        return moved


def _values_of(likelihoods: Sequence[Taped]) -> Values:
    vectors = [own.tape.parameters for own in likelihoods]
    return {key: own[key].value.copy() for own in vectors for key in own.blocks}


def _recruitment(
    options: SmsOptions, history: History, year: Year, published: list[StockRecruit]
) -> tuple[StockRecruit, ...]:
    series, names = history.series, [stock.name for stock in history.parameters.stocks]
    past = recruit_histories(series, [0] * len(names), options.covariate_history(len(series.years)))
    per_recruit = year.ssb_per_recruit(np.zeros(len(names)))

    def with_defaults(s: int, given: Recruitment) -> Recruitment:
        return laid_over(_as_settings(published[s]), given)

    return relations(options.recruitment, names, past, per_recruit, with_defaults)


def _as_settings(published: StockRecruit) -> Recruitment:
    shape = {"alpha": published.alpha, "beta": published.beta}
    own = {"curve": published.curve, "sd": published.sd, "bias_correction": False}
    own |= {"mean": published.alpha} if published.curve == "mean" else shape
    return Recruitment.model_validate(own)


def _fitted_years(options: SmsOptions, run: Inputs) -> list[tuple[int, int] | None]:
    """By stock: the experiment's, or else those that the run fitted its own curve to."""
    spans = []
    for given, term in zip(options.recruitment.each(run.species), run.recruitment, strict=True):
        years = run.parameters.years[term.fitted].tolist()
        is_own = years and not (given.years or names_a_curve(given))
        spans.append((years[0], years[-1]) if is_own else given.years)
    return spans
