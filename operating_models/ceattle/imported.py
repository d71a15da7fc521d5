"""An accepted assessment's numbers, F and M as the history, with any predation laid under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Biology, Dataset, FleetData
from mse.contracts.estimates import StockEstimates
from mse.contracts.options import changed
from mse.dynamics.classes import Classes
from mse.dynamics.estimates import reported_gaps, stock_f
from mse.dynamics.model_curves import laid_over, recruitment_curves
from mse.dynamics.predation import predation_mortality
from mse.dynamics.recruitment import Recruitment
from mse.errors import InputError
from mse.tables import spans
from operating_models.ceattle.conditioning import (
    CeattleConditioning,
    fitted_recruitment,
    survival_sd,
    through_year,
)
from operating_models.ceattle.dynamics import History
from operating_models.ceattle.options import CeattleOptions, Estimation
from operating_models.ceattle.parameters import Parameters, growth_curves, modelled_stocks
from operating_models.ceattle.predation import diet_suitability
from operating_models.ceattle.surveys import assumed_survey, fitted_sampling, with_surveys

_NOT_WITH_ESTIMATES = (*Estimation.model_fields, "allow_unconverged")
_LEAST_SURVIVAL_SD = 0.02  # what is less is rounding, or a VPA's approximation
_ROUNDING = 1e-10


def from_estimates(options: CeattleOptions, dataset: Dataset, written: str) -> CeattleConditioning:
    if strays := changed(options, _NOT_WITH_ESTIMATES):
        raise InputError(
            f"{strays} can only be used with a fit, and {written} holds an assessment's results, "
            "which are taken as they are. To fit its observations, set refit = true."
        )
    notes = [f"The history is the assessment in {written}.", *dataset.notes]
    dataset, assumed = _with_assumed_surveys(through_year(dataset, options.last_year))
    source = _Source(options, dataset, _has_predation(options, dataset))
    best = source.at(0)
    sampling, silent = fitted_sampling(best.history, dataset, assumed)
    sampled = options.history_observations != "real"
    notes += [*silent, *reported_gaps(dataset), *_notes(source, best)]
    best = replace(
        best,
        sampling=tuple(own if sampled else replace(own, design=None) for own in sampling),
        observations=None if sampled else dataset.observations,
        assumed_surveys=assumed,
        notes=tuple(notes),
    )
    if not options.parameter_uncertainty:
        return best
    if source.n_draws == 0:
        raise InputError(
            f"parameter_uncertainty: {written} holds no draws or iterations. Add some to "
            "estimates.csv, or leave the option off."
        )
    return replace(best, numbered_draw=replace(source, best=best).drawn)


@dataclass(frozen=True)
class _Source:
    """The conditioning at each of the assessments' draws."""

    options: CeattleOptions
    dataset: Dataset
    predation: bool
    best: CeattleConditioning | None = None

    @property
    def n_draws(self) -> int:
        return max(len(own.numbers) for own in self.dataset.estimates) - 1

    def drawn(self, replicate: int) -> CeattleConditioning:
        assert self.best is not None
        own = self.at(replicate)
        return replace(self.best, history=own.history, recruitment=own.recruitment)

    def at(self, replicate: int) -> CeattleConditioning:
        options, dataset, biology = self.options, self.dataset, self.dataset.biology
        history = with_surveys(_history(dataset, replicate, self.predation), dataset)
        own = [Recruitment(**stock.recruitment) for stock in dataset.estimates]
        # Before predation, so that a steepness means what it does in the original.
        recruitment = fitted_recruitment(
            options.recruitment, history, lambda s, given: laid_over(own[s], given)
        )
        if self.predation:
            history = _with_predation(history, dataset, refuse=replicate == 0)
        lags = [stock.first_age for stock in biology.stocks]
        years = [given.years for given in options.recruitment.each(biology.species)]
        return CeattleConditioning(
            history=history,
            feeding=(None,) * len(biology.food_web),
            growth=tuple(growth_curves(options.growth, biology).values()),
            recruitment=recruitment,
            curves=recruitment_curves(recruitment, lags, years),
            sampling=(),
            observations=None,
            estimates=dataset.estimates,
            survival_sd=survival_sd(
                options, history.parameters, _own_sd(history, dataset.estimates)
            ),
            notes=(),
        )


def _has_predation(options: CeattleOptions, dataset: Dataset) -> bool:
    observations = dataset.observations
    has_diet = observations.mean_diet is not None or observations.stomachs is not None
    if any(own.years == "all" for own in options.growth.values()):
        raise InputError('growth: an assessment keeps its own weights. Use years = "projection".')
    if options.predation and not has_diet:
        raise InputError("predation: the data hold no diet. Add diet.csv, or turn it off.")
    return has_diet and options.predation is not False


def _with_assumed_surveys(dataset: Dataset) -> tuple[Dataset, tuple[str, ...]]:
    """Every stock gets a survey that carries on. Also returns the names of those added."""
    biology, observations = dataset.biology, dataset.observations
    added = [own for s in range(len(biology.stocks)) if (own := assumed_survey(dataset, s))]
    return replace(
        dataset,
        biology=replace(biology, fleets=(*biology.fleets, *added)),
        observations=replace(
            observations, fleets=observations.fleets + (FleetData(),) * len(added)
        ),
    ), tuple(fleet.name for fleet in added)


def _history(dataset: Dataset, replicate: int, predation: bool) -> History:
    """With all of M as M1, and surveys that see nothing yet. Replicate 0 is the best estimate."""
    biology = dataset.biology
    stocks = modelled_stocks(biology, predation)
    fleet_f = np.zeros((biology.n_years, len(biology.fleets)))
    selectivity = [np.zeros(fleet.weight.shape) for fleet in biology.fleets]
    numbers = [stock.numbers for stock in stocks]
    for s, own in enumerate(dataset.estimates):
        n_draws = len(own.numbers) - 1
        draw = 1 + (replicate - 1) % n_draws if replicate and n_draws else 0
        numbers[s] = own.numbers[draw]
        fisheries = [i for i, fleet in enumerate(biology.fleets) if fleet.name in own.F]
        if not fisheries:
            raise InputError(f"{stocks[s].name} has no fishery, so no advice could be followed.")
        at_age = np.array([own.F[biology.fleets[i].name][draw] for i in fisheries])
        for i, f, part in zip(fisheries, _partial_f(at_age, biology, s, own), at_age, strict=True):
            fleet_f[:, i], selectivity[i] = f, _selectivity(part, f)
    m = Classes.join(stock.natural_mortality for stock in stocks)
    parameters = Parameters(
        biology=biology,
        m1=m,
        selectivity=tuple(own.reshape(biology.n_years, -1) for own in selectivity),
        q=np.ones(fleet_f.shape),
        suitability=np.zeros((m.shape[1],) * 2) if predation else None,
    )
    given = Classes.join(own for own in numbers if own is not None)
    return History(parameters=parameters, numbers=given, m2=0 * m, fleet_f=fleet_f)


def _partial_f(at_age: Array, biology: Biology, species: int, own: StockEstimates) -> Array:
    """(fishery, year): parts that sum to the stock's F, on the original's measure."""
    stock, peak = biology.stocks[species], at_age.max(axis=(2, 3))
    # A fishery that takes other ages alone, as a bycatch may, still needs a part.
    parts = np.maximum(stock_f(at_age, stock, own.f_ages), _ROUNDING * peak)
    whole = np.maximum(stock_f(at_age.sum(axis=0), stock, own.f_ages), parts.max(axis=0))
    return whole * ratio(parts, parts.sum(axis=0))


def _selectivity(at_age: Array, f: Array) -> Array:
    """A year without fishing takes the nearest fished year's."""
    fished = np.flatnonzero(f > 0)
    if not len(fished):
        return np.zeros(at_age.shape)
    nearest = fished[np.abs(np.arange(len(f))[:, None] - fished).argmin(axis=1)]
    return np.asarray(at_age[nearest] / f[nearest, None, None])


def _with_predation(history: History, dataset: Dataset, refuse: bool) -> History:
    """M1 = M − M2, so that the history stands. N̄ is known, so S and M2 take one pass.

    Without `refuse`, M1 stops at 0.
    """
    biomass = history.mean_numbers * history.parameters.weight
    parameters = replace(history.parameters, suitability=diet_suitability(dataset, biomass))
    assert parameters.suitability is not None
    _check_predators(parameters)
    each = zip(history.mean_numbers * parameters.ration, biomass, strict=True)
    food = parameters.suitability, parameters.other_food
    m2 = np.array([predation_mortality(demand, prey, *food) for demand, prey in each])
    m1 = parameters.m1 - m2
    if refuse and (problems := _excess_deaths(parameters, m2)):
        raise InputError(
            *problems,
            "The diet asks for more deaths than the assessments allow. Lower these prey's shares "
            "in diet.csv or their predators' rations, or use an assessment with a higher M.",
        )
    return replace(history, parameters=replace(parameters, m1=m1.clip(0)), m2=m2)


def _check_predators(parameters: Parameters) -> None:
    assert parameters.suitability is not None
    problems = []
    for stock, place in zip(parameters.stocks, parameters.classes.slices, strict=True):
        eats = parameters.suitability[place].any()
        if eats and stock.ration is None:
            problems.append(
                f"{stock.name} has a diet but no ration. Add a row of kg eaten per fish and year "
                "to biology.csv, with the quantity ration."
            )
        if eats and not stock.other_food:
            problems.append(
                f"{stock.name} has a diet but no other food, so its whole ration would come from "
                "these stocks. Give other_food in species.csv, in tonnes."
            )
    if problems:
        raise InputError(*problems)


def _excess_deaths(parameters: Parameters, m2: Array) -> list[str]:
    problems, classes = [], parameters.classes
    years = parameters.biology.first_year + np.arange(len(m2))
    for s, stock in enumerate(parameters.stocks):
        own, m = classes.of(s, m2), classes.of(s, parameters.m1)
        if (over := own > m + _ROUNDING).any():
            worst = np.unravel_index((own - m).argmax(), own.shape)
            ages, when = stock.ages[over.any(axis=(0, 1))], years[over.any(axis=(1, 2))]
            problems.append(
                f"predation: M2 of {stock.name} exceeds its M at age {spans(ages)} in "
                f"{spans(when)} (at worst {own[worst]:.3g} against {m[worst]:.3g})."
            )
    return problems


def _own_sd(history: History, estimates: Sequence[StockEstimates]) -> Array:
    """By class: the original's, or else what its numbers show.

    A plus group is no evidence, since a VPA's need not follow its own mortality.
    """
    classes = history.parameters.classes
    sd, factors = np.zeros(classes.size), history.survival_factors
    for s, own in enumerate(estimates):
        middle = classes.of(s, factors)[1:, :, 1:-1]
        shown = float(np.log(middle[middle > 0]).std()) if (middle > 0).any() else 0.0
        by_age = (
            shown * (shown >= _LEAST_SURVIVAL_SD) if own.survival_sd is None else own.survival_sd
        )
        classes.of(s, sd)[:] = by_age
    return sd


def _notes(source: _Source, best: CeattleConditioning) -> list[str]:
    options, parameters, notes = source.options, best.history.parameters, []
    if options.history_observations != "real":
        notes.append(
            "The history's observations are sampled from it, in the years and with the precision "
            "of the real ones."
        )
    if source.predation:
        m, classes = parameters.m1 + best.history.m2, parameters.classes
        share = ratio(best.history.m2.mean(axis=0), m.mean(axis=0))
        most = {
            name: classes.of(s, share).max() for s, name in enumerate(parameters.biology.species)
        }
        listed = ", ".join(f"{own:.0%} for {name}" for name, own in most.items() if own)
        notes.append(f"Predation is part of each assessment's M: at the age most eaten, {listed}.")
    if source.n_draws and not options.parameter_uncertainty:
        notes.append(f"Its {source.n_draws} draws are not used. Set parameter_uncertainty = true.")
    return notes
