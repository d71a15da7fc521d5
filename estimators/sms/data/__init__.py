"""The inputs of an SMS fit, from a run's folder or from the common schema.

The common schema has no seasons. An SMS truth's come with its structure. For others a year is one
step, or with predation four alike, as M2 follows from the numbers at the start of each.
"""

from dataclasses import replace
from math import sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.sms.data.diets import feeding_of
from estimators.sms.options import Common, FileOptions, with_year_effects
from mse.arrays import Array, Ints, Mask, ratio
from mse.contracts import Biology, Dataset, Fleet, FleetData, by_species
from mse.dynamics.classes import Classes
from mse.errors import InputError, located
from mse.fitting.assessment_model import Form, Members
from mse.fitting.data import DatasetInputs, last_years, nearest
from mse.fitting.spares import contents
from operating_models.sms import reader
from operating_models.sms.parameters import (
    Fishery,
    Inputs,
    Layout,
    Parameters,
    RecruitmentTerm,
    Species,
    SpeciesStructure,
    Structure,
    Survey,
    season_of,
    shared_layout,
    variances_from,
)

# As in the North Sea key run: enough to give recruits where no data do, and little more.
_RECRUITMENT_WEIGHT = 0.1
_LEAST_RECRUITMENT_SD = 0.2

# An age that is found in fewer of the samples tells too little on the log scale.
_OFTEN_FOUND = 0.5
_LEAST_CATCH_SD, _LEAST_INDEX_SD = 0.1, 0.2


class FitInputs:
    """`run` has the forms of the year effect that the options choose, if there are options."""

    def __init__(self, run: Inputs, options: Common | None = None) -> None:
        self._given, self.options = run, options
        self.run = run if options is None else with_year_effects(run, options)
        self.species_names, self.notes = run.species, run.notes
        self.last_years = last_years(run.parameters.first_year, int(run.parameters.years[-1]))

    def through(self, last_year: int) -> "FitInputs":
        return FitInputs(self._given.through(last_year), self.options)

    def of(self, members: tuple[int, ...]) -> Inputs:
        return self.run if len(members) == len(self.run.species) else self.run.only(*members)


def form(inputs: FitInputs, members: Members) -> Form | None:
    """Of catches and indices only the cells count. Stomachs and fitted curves are not refilled."""
    run, layout = inputs.run, inputs.run.parameters.layout
    if run.feeding or any(term.curve != "mean" for term in run.recruitment):
        return None
    fisheries = [run.fisheries[s] for s in members]
    surveys = [own for own in run.surveys if own.species in members]
    parts = run.parameters, *fisheries, *surveys, *(run.recruitment[s] for s in members)
    cells = [np.isfinite(own.index) for own in surveys]
    for unaged in (own.unaged for own in fisheries if own.unaged is not None):
        cells += unaged[:, 0] > 0, unaged[:, 1]
    rest = [layout.members, layout.n_seasons, layout.recruit_season, *(x.tobytes() for x in cells)]
    place = run.species, inputs.last_years
    return Form(place, rest + contents(parts, without={"layout", "catch", "unaged", "index"}))


def read(data: Path | Dataset, options: FileOptions) -> FitInputs:
    if isinstance(data, Dataset):
        data = data.through(options.last_year_within(DatasetInputs(data).last_years))
        return FitInputs(run_of(data, options, bool(options.predation)), options)
    if options.flat_from_age != {}:
        raise InputError("flat_from_age: a run's option file gives these ages. Change them there.")
    run = reader.read(data)
    if options.predation and run.feeding is None:
        raise InputError(f"predation: the run in {data} has none. Its option file needs mode 2.")
    run = run.through(options.last_year_within(FitInputs(run).last_years))
    return FitInputs(run.without_predation() if options.predation is False else run, options)


def flat_ages(biology: Biology, options: Common) -> list[int]:
    """By stock, the last age with its own selectivity. Also refuses what SMS cannot represent."""
    if two_sexes := [stock.name for stock in biology.food_web if stock.n_sexes > 1]:
        raise InputError(f"SMS has one sex, and {', '.join(two_sexes)} two. Use ceattle.")
    given = by_species("flat_from_age", options.flat_from_age, biology.species, np.nan)
    ages = []
    for stock, age in zip(biology.stocks, given, strict=True):
        if stock.n_ages < 2 or not (np.isnan(age) or age in stock.ages):
            raise InputError(
                f"flat_from_age: {stock.name} has ages {stock.ages[0]} to {stock.ages[-1]}."
            )
        usual = stock.first_age + min(round(0.6 * (stock.n_ages - 1)), stock.n_ages - 2)
        ages.append(usual if np.isnan(age) else int(age))
    return ages


def run_of(dataset: Dataset, options: Common, predation: bool) -> Inputs:
    biology, flat = dataset.biology, flat_ages(dataset.biology, options)
    structures = _structures(biology, flat, predation)
    parameters = _parameters_of(biology, structures, predation)
    problems, notes = list[str](), list(dataset.notes)
    fisheries, surveys, feeding = [], [], None
    for s, name in enumerate(biology.species):
        with located(name, problems):
            fishery, weight = fishery_of(dataset, s, flat[s], structures[s])
            parameters.catch_weight[..., parameters.layout.slices[s]] = weight[:, None]
            fisheries.append(fishery)
            is_set = not isinstance(options.flat_from_age, dict) or name in options.flat_from_age
            as_run = isinstance(biology.structure, Structure) and not is_set
            surveys += surveys_of(dataset, s, flat[s], as_run, parameters.layout.n_seasons, notes)
    if problems:
        raise InputError(*problems)
    if predation:
        feeding = feeding_of(dataset, parameters)
        eaten = feeding.known.vulnerability.sum(axis=0) > 0
        members = tuple(
            replace(own, prey=bool(e))
            for own, e in zip(parameters.layout.members, eaten, strict=True)
        )
        parameters = replace(parameters, layout=Layout(members, parameters.layout.n_seasons, 0))
    recruitment = RecruitmentTerm(
        curve="mean",
        fitted=np.ones(biology.n_years, dtype=bool),
        variance_limits=variances_from(_LEAST_RECRUITMENT_SD),
        weight=_RECRUITMENT_WEIGHT,
    )
    return Inputs(
        parameters=parameters,
        fisheries=tuple(fisheries),
        surveys=tuple(surveys),
        recruitment=tuple(
            replace(
                recruitment, unseen=_unseen(fishery, [own for own in surveys if own.species == s])
            )
            for s, fishery in enumerate(fisheries)
        ),
        feeding=feeding,
        notes=tuple(notes),
    )


def _unseen(fishery: Fishery, surveys: list[Survey]) -> tuple[int, ...]:
    """The first year's ages that are older than any cohort with an observation of its own."""
    seen = [np.logical_or.reduce(fishery.fitted, axis=1), *(np.isfinite(s.index) for s in surveys)]
    n_ages = fishery.fitted.shape[2]
    cells = (own[:n_ages].nonzero() for own in seen)  # later years hold only later cohorts
    oldest = max(max((age - year).tolist(), default=0) for year, age in cells)
    return tuple(range(max(oldest, 0) + 1, n_ages))


def _structures(biology: Biology, flat: list[int], predation: bool) -> list[SpeciesStructure]:
    """By modelled species: an SMS system's own, or else seasons that are all alike."""
    stocks, known = biology.food_web if predation else biology.stocks, biology.structure
    if isinstance(known, Structure):
        own = [known.species.get(stock.name) for stock in stocks]
        pairs = zip(own, stocks, strict=True)
        fitting = [h for h, stock in pairs if h and h.weight.shape[1:] == (stock.n_ages,)]
        parts = [(h, x) for h in fitting for x in (h.feeding, h.fishing, h.past_fishing)]
        alike = all(x is None or x.shape[-2:] == h.weight.shape for h, x in parts)
        if len(fitting) < len(own) or not alike or len({len(h.weight) for h in fitting}) > 1:
            raise InputError("The SMS structure does not match the species and ages. Remove it.")
        return fitting
    n_seasons, structures = 4 if predation else 1, []
    for stock, age in zip(stocks, [*flat, *[0] * len(stocks)], strict=False):
        even = np.full((n_seasons, stock.n_ages), 1 / n_seasons)
        ages = max(stock.first_age, age - 1), min(age + 1, int(stock.ages[-1]))
        structures.append(
            SpeciesStructure(
                plus_group=stock.plus_group,
                mean_f_ages=ages,
                weight=np.ones_like(even),
                feeding=even,
                fishing=even,
            )
        )
    return structures


def _parameters_of(
    biology: Biology, structures: list[SpeciesStructure], predation: bool
) -> Parameters:
    stocks, n_seasons = biology.food_web[: len(structures)], len(structures[0].weight)
    species = tuple(
        Species(
            name=stock.name,
            first_age=stock.first_age,
            last_age=stock.first_age + stock.n_ages - 1,
            assessed=stock.name in biology.species,
            plus_group=own.plus_group,
            predator=stock.ration is not None,
            mean_f_ages=own.mean_f_ages,
        )
        for stock, own in zip(stocks, structures, strict=True)
    )
    layout = shared_layout(species, n_seasons, 0)

    def each(attribute: str) -> Array:
        parts = [getattr(stock, attribute) for stock in stocks]
        known = (0 * s.weight if x is None else x for s, x in zip(stocks, parts, strict=True))
        return Classes.join(known)[:, None].repeat(n_seasons, axis=1)

    weight = each("weight") * np.concatenate([own.weight for own in structures], axis=1)
    ssb_per_fish = Classes.join(stock.ssb_per_fish() for stock in stocks)
    total_m = each("natural_mortality") * layout.is_assessed / n_seasons
    m1, ration, other_numbers = total_m, np.zeros(weight.shape), np.zeros(weight.shape)
    if predation:
        m1 = each("residual_mortality") * layout.is_assessed / n_seasons
        ration = each("ration") * np.hstack([own.feeding for own in structures])
        other_numbers = each("numbers")
    parameters = Parameters(
        layout=layout,
        first_year=biology.first_year,
        weight=weight,
        catch_weight=np.zeros(weight.shape),
        landed=np.ones_like(weight),
        maturity=ratio(ssb_per_fish[:, None], weight),
        m1=m1,
        total_m=total_m,
        inside=np.ones_like(weight),
        ration=ration,
        other_numbers=other_numbers,
    )
    if predation and not parameters.has_predation:
        raise InputError("predation: no species of this system has a ration. Turn it off.")
    return parameters


class AtAge(NamedTuple):
    """By year. Totals are NaN where there is none, and fish where they were not aged."""

    total: Array
    log_sd: Array
    fish: Array  # year, age
    half_a_fish: Array  # of the age sample, raised like it
    noise: float  # the least sd that the sampling can give


def _at_age(biology: Biology, fleet: Fleet, data: FleetData) -> AtAge:
    n_years, weight = biology.n_years, fleet.weight[:, 0]
    rows = data.totals.where(data.totals.fitted | (data.totals.value == 0))
    by_year, shares = np.empty((3, n_years)), np.empty(weight.shape)
    by_year[:] = shares[:] = np.nan
    total, log_sd, size = by_year[0], by_year[1], by_year[2]
    y = rows.year - biology.first_year
    total[y], log_sd[y] = rows.value, rows.log_sd
    for ages in data.compositions:
        if ages.axis == "age":
            ages = ages.where(ages.sample_size > 0)
            y = ages.year - biology.first_year
            shares[y], size[y] = ages.shares, ages.sample_size
    if fleet.fixed_selectivity is not None and fleet.model.selectivity.form == "fixed":
        selected = fleet.fixed_selectivity[:, 0] > 0
        one_age = selected.sum(axis=1) == 1
        shares[one_age], size[one_age] = selected[one_age], np.inf
    count = total if fleet.in_numbers else ratio(total, np.vecdot(shares, weight), np.nan)
    closed, fish, half_a_fish = total == 0, count[:, None] * shares, count / (2 * size)
    variance = (log_sd * log_sd + 1 / size)[np.isfinite(half_a_fish) & ~closed]
    if np.count_nonzero(closed):
        fish[closed] = half_a_fish[closed] = 0.0
    if fleet.in_numbers and fleet.kind == "fishery":
        total = _weighed(total, shares, weight)
    noise = sqrt(np.minimum.reduce(variance, initial=np.inf))
    return AtAge(total, log_sd, fish, half_a_fish, noise)


def _or_zero(values: Array) -> Array:
    """In place of NaN. numpy's own functions for that are slow on small arrays."""
    return np.where(np.isnan(values), 0.0, values)


def _weighed(count: Array, shares: Array, weight: Array) -> Array:
    """Tonnes. A year without ages takes the mean shares."""
    known = np.isfinite(shares[:, :1])
    usual = np.nansum(shares, axis=0) / max(known.sum(), 1)
    return count * (np.where(known, shares, usual) * weight).sum(axis=1)


def _usable(fish: Array, half_a_fish: Array) -> tuple[Array, range]:
    """The ages that are often found, and numbers there with a 0 raised to half a fish."""
    found = fish > 0
    aged = np.logical_or.reduce(found, axis=1)
    least = max(_OFTEN_FOUND * np.count_nonzero(aged), 1)
    often = [age for age, n in enumerate(np.add.reduce(found).tolist()) if n >= least]
    covered = range(often[0], often[-1] + 1) if often else range(0)
    raised = np.where(aged & (half_a_fish > 0), half_a_fish, np.nan)
    usable = np.where(found, fish, raised[:, None])
    usable[:, : covered.start] = usable[:, covered.stop :] = np.nan
    return usable, covered


def _age_groups(covered: range, n_ages: int, flat_from: int) -> tuple[Ints, Ints]:
    """Groups of ages: each its own until `flat_from`; and for variances young, middle and old."""
    first, ages = covered[0], range(n_ages)
    flat, middle = min(max(flat_from, first), covered[-1]), max(flat_from, first + 1)
    own = [max(min(age, flat) - first, -1) for age in ages]
    variance = [(age > first) + (age > middle) if age in covered else -1 for age in ages]
    return np.array(own), np.array(variance)


def fishery_of(
    dataset: Dataset, s: int, flat_from: int, structure: SpeciesStructure
) -> tuple[Fishery, Array]:
    """A stock's fisheries summed, and their weights by (year, age)."""
    biology, n_years, n_seasons = dataset.biology, dataset.biology.n_years, len(structure.fishing)
    pairs = zip(biology.fleets, dataset.observations.fleets, strict=True)
    fleets = [
        (fleet, data) for fleet, data in pairs if (fleet.species, fleet.kind) == (s, "fishery")
    ]
    own = [_at_age(biology, fleet, data) for fleet, data in fleets]
    if not any(np.count_nonzero(part.fish > 0) for part in own):
        raise InputError("SMS needs its catch at age, and no fishery has age compositions.")
    whole, weight, main = _summed(own, [fleet.weight[:, 0] for fleet, _ in fleets])
    fish, covered = _usable(whole.fish, whole.half_a_fish)
    if not covered:
        raise InputError("SMS needs its catch at age, and no year has ages for all its fisheries.")
    total, fitted, n_ages = _or_zero(whole.total), np.isfinite(fish), fish.shape[1]
    aged = np.logical_or.reduce(fitted, axis=1)
    groups = _age_groups(covered, n_ages, flat_from - biology.stocks[s].first_age)
    period, shape = _periods(fleets[main][0], aged), (n_years, n_seasons, n_ages)
    catch, cells, unaged = np.zeros(shape), np.zeros(shape, dtype=bool), np.empty((n_years, 2))
    catch[:, 0], cells[:, 0] = np.where(fitted, fish, 0.0), fitted
    unaged[:, 0], unaged[:, 1] = total * ~aged, whole.log_sd
    # A year without a catch takes the effect of the nearest year with one.
    year_basis = np.zeros((n_years, n_years))
    year_basis[np.arange(n_years), nearest((total > 0).nonzero()[0], n_years)] = 1.0
    fishery = Fishery(
        period=period,
        age_group=groups[0],
        season_group=np.arange(n_ages),
        season_effect=_season_effects(biology, structure, period),
        effort=(whole.total != 0).astype(float)[:, None].repeat(n_seasons, axis=1),
        year_basis=year_basis,
        year_limits=(1e-12, 1e6),
        catch=catch,
        fitted=cells,
        annual=True,
        unaged=unaged,
        variance_group=groups[1],
        seasonal_variance=False,
        variance_limits=variances_from(min(_LEAST_CATCH_SD, whole.noise)),
    )
    return fishery, weight


def _summed(fleets: list[AtAge], weights: list[Array]) -> tuple[AtAge, Array, int]:
    """With the log sd of each year's largest. Also their mean weights, and the largest of all."""
    if len(fleets) == 1:
        return fleets[0], weights[0], 0
    totals, log_sd, fish, half, noise = map(np.array, zip(*fleets, strict=True))
    known = _or_zero(totals)
    total = known.sum(axis=0)
    absent = np.isnan(totals) & (total > 0)
    # A fleet without a row, beside one with a catch, took nothing.
    fish[absent] = half[absent] = 0.0
    whole = AtAge(
        total=np.where(np.isnan(totals).all(axis=0), np.nan, total),
        log_sd=log_sd[known.argmax(axis=0), np.arange(len(total))],
        fish=fish.sum(axis=0),
        half_a_fish=half.sum(axis=0),
        noise=float(noise.min()),
    )
    share = ratio(known, total, otherwise=1 / len(fleets))[..., None]
    return whole, (share * weights).sum(axis=0), int(known.sum(axis=1).argmax())


def _season_effects(biology: Biology, own: SpeciesStructure, period: Ints) -> Array:
    """(period, age, season): shares of the year's F."""
    start = biology.structure.first_year if isinstance(biology.structure, Structure) else 0
    years = np.arange(len(period)) + biology.first_year - start
    return np.array([own.fishing_in(years[period == p]).T for p in range(period[-1] + 1)])


def _periods(fleet: Fleet, aged: Mask) -> Ints:
    """The main fishery's selectivity blocks. One without ages joins the block before it."""
    blocks = fleet.selectivity_blocks
    if blocks is None or fleet.model.selectivity.variation != "blocks":
        return np.zeros(len(aged), dtype=np.int64)
    run = np.zeros(len(blocks), dtype=np.int64)
    run[1:] = np.add.accumulate(blocks[1:] != blocks[:-1])
    with_ages = np.bincount(run, aged) > 0
    return np.maximum(np.add.accumulate(with_ages) - 1, 0)[run]


def surveys_of(
    dataset: Dataset, s: int, flat_from: int, as_run: bool, n_seasons: int, notes: list[str]
) -> list[Survey]:
    """With `as_run`, catchability levels off where the survey's own model says, if it does."""
    biology, surveys = dataset.biology, []
    for fleet, data in zip(biology.fleets, dataset.observations.fleets, strict=True):
        if (fleet.species, fleet.kind) != (s, "survey"):
            continue
        own = _at_age(biology, fleet, data)
        index, covered = _usable(own.fish, own.half_a_fish)
        if not covered:
            notes.append(f"{fleet.name} is left out, as it gives no index at age.")
            continue
        first_age, n_ages = biology.stocks[s].first_age, index.shape[1]
        q_group, variance_group = _age_groups(covered, n_ages, flat_from - first_age)
        if as_run and (age := fleet.model.selectivity.flat_from_age) is not None:
            q_group, _ = _age_groups(covered, n_ages, age - first_age)
        q_group[covered.stop :], months = -1, data.totals.month
        season, when = season_of(float(np.add.reduce(months) / len(months)), n_seasons)
        survey = Survey(
            name=fleet.name,
            species=s,
            season=season,
            start=when,
            end=when,
            q_group=q_group,
            variance_group=variance_group,
            index=np.concatenate([index, [[np.nan] * n_ages]]),
            variance_limits=variances_from(min(_LEAST_INDEX_SD, own.noise)),
            known_q=_known_q(fleet, covered[-1]),
        )
        surveys.append(survey)
    if not surveys:
        raise InputError("SMS needs an index at age, and no survey has one with age compositions.")
    return surveys


def _known_q(fleet: Fleet, oldest: int) -> float | None:
    """A fixed catchability, if the selectivity of the oldest age is known too."""
    q, form = fleet.model.catchability, fleet.model.selectivity.form
    if q.form != "fixed" or form not in ("fixed", "logistic"):
        return None
    if form == "fixed" and fleet.fixed_selectivity is not None:
        return q.value * float(fleet.fixed_selectivity[:, 0, oldest].mean()) or None
    return q.value
