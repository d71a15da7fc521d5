"""What a projection starts from, whether a key run or a simulation gave it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Observations, Truth
from mse.contracts.optional import RecruitmentCurve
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
from operating_models.sms.bridge import Gear, truths
from operating_models.sms.groups import Groups, grouped
from operating_models.sms.history import History, replay
from operating_models.sms.observed import observed
from operating_models.sms.options import SmsOptions
from operating_models.sms.preference import Preference
from operating_models.sms.reader import read_fitted
from operating_models.sms.run import Run
from operating_models.sms.year import Year


@dataclass(frozen=True, kw_only=True)
class SmsConditioning(Conditioning):
    history: History
    preference: Preference
    next_year: Year
    never_fished: Array  # what `next_year.numbers` would be after a history without fishing
    blim: Mapping[str, float] = field(default_factory=dict)
    gears: tuple[Gear, ...]
    observations: Observations | None

    def truths(self) -> list[Truth]:
        return truths(self.history, self.gears)

    def describe_recruitment(self, species: int) -> str:
        return f"at age 0, {self.recruitment[species]}"


def conditioned(options: SmsOptions) -> SmsConditioning:
    """The history is the key run's own. Sizes, areas and `m2_from` start with the projection."""
    assert options.data is not None
    run, values = read_fitted(options.data.path)
    history, preference = run.replay(values, with_meals=True), run.preference(values)
    exponent = None if run.feeding is None else run.feeding.ration_exponent
    groups = grouped(run.system.layout, options.sizes, options.areas, exponent)
    like = _rows(options.like_years, run.system.first_year, run.system.n_years)
    year = Year.after(history, preference, groups, like, options.m2_from == "mean")
    if options.like_years:  # predators of other years would give reference points of another sea
        year = replace(year, mean_m2=history.m2[like].mean(axis=0))
    gears, observations = observed(run, values, history)
    own = [
        term.relation(values, name) for term, name in zip(run.spawning, run.species, strict=True)
    ]
    recruitment = _recruitment(options, history, year, own)
    curves = recruitment_curves(recruitment, [0] * len(own), _fitted_years(options, run))
    notes = [f"Conditioned on the SMS run in {options.data.path.resolve().name}.", *run.notes]
    if options.sizes or options.areas or options.m2_from == "mean":
        notes.append("The history is as fitted: sizes, areas and m2_from act on the projection.")
    notes += [
        f"{gear.name} has ended, and is not sampled." for gear in gears if not gear.sampling.log_sd
    ]
    return SmsConditioning(
        history=history,
        preference=preference,
        next_year=year,
        never_fished=_never_fished(history, preference, run.groups, curves),
        recruitment=recruitment,
        curves=curves,
        blim=run.blim,
        gears=gears,
        observations=observations,
        notes=tuple(notes),
    )


def _never_fished(
    past: History, preference: Preference, groups: Groups, curves: Sequence[RecruitmentCurve]
) -> Array:
    system, closed = past.system, np.zeros_like(past.f[:1])

    def live(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
        rates = system.next_year(like=slice(y, y + 1))
        lived = replay(rates, preference, groups, older, recruits[None], closed)
        return lived.series.ssb[0], lived.next_numbers

    first = past.numbers[0, 0] * system.layout.is_assessed * ~system.layout.is_first_age
    return replay_unfished(live, first, past.series, curves).older[-1]


def _rows(years: tuple[int, int] | None, first_year: int, n_years: int) -> slice:
    last_year = first_year + n_years - 1
    first, last = years or (last_year, last_year)
    if not first_year <= first <= last <= last_year:
        raise InputError(f"like_years: give a first and a last year, {first_year} to {last_year}.")
    return slice(first - first_year, last - first_year + 1)


def _recruitment(
    options: SmsOptions, history: History, year: Year, published: list[StockRecruit]
) -> tuple[StockRecruit, ...]:
    series, names = history.series, [stock.name for stock in history.system.stocks]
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


def _fitted_years(options: SmsOptions, run: Run) -> list[tuple[int, int] | None]:
    """By stock: the experiment's, or else those that the run fitted its own curve to."""
    spans = []
    for given, term in zip(options.recruitment.each(run.species), run.spawning, strict=True):
        years = run.system.years[term.fitted].tolist()
        is_own = years and not (given.years or names_a_curve(given))
        spans.append((years[0], years[-1]) if is_own else given.years)
    return spans
