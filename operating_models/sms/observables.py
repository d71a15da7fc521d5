"""An SMS history and a run's real data in the common schema.

Seasons are summed to years, and age 0 is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from mse.arrays import Array, Ints, ratio
from mse.contracts import (
    Biology,
    Dataset,
    Details,
    Fleet,
    FleetData,
    FleetModel,
    FleetTruth,
    Observations,
    Sampling,
    Selectivity,
    Stock,
    StockDetails,
    Stomachs,
    Streams,
    Totals,
    Truth,
)
from mse.contracts.truth import QUANTITIES
from mse.dynamics.samples import age_compositions, sampling_of
from mse.observing.errors import dirichlet
from operating_models.sms.dynamics import History
from operating_models.sms.parameters import Fishery, Inputs, Layout, Parameters, Structure, Survey
from operating_models.sms.predation import Preference, Values

# A survey that has been silent for longer is taken to have ended.
LONGEST_SILENCE = 3
STOMACH_SAMPLE_SIZE = 100.0
_FULLY_SELECTED = 0.8  # of the highest F at age
_FIXED_DRAWS = Streams(0, 0)
_NOT_SAMPLED = Sampling(log_sd=None)


@dataclass(frozen=True, kw_only=True)
class SampledFleet:
    """A stock's fishery, or a survey with its catchability `q` by age."""

    name: str
    species: int
    model: FleetModel
    sampling: Sampling = _NOT_SAMPLED
    survey: Survey | None = None
    q: Array | float = 1.0
    in_numbers: bool = False
    periods: Ints | None = None  # by year of the history

    def designed_as(self, real: FleetData) -> "SampledFleet":
        """With a history that is sampled like the real one. An ended survey keeps its month."""
        month = float(real.totals.month.max(initial=0.0))
        return replace(self, sampling=replace(self.sampling, design=real, month=month))

    def predicted(self, history: History) -> tuple[Array, Array]:
        """The catch or index by year, and numbers by (year, age). A catch includes age 0."""
        return Fleets([self], history.parameters.layout).predicted(history)[0]


class Fleets:
    """The ages of all fleets, end to end, so that a year takes few array operations."""

    def __init__(self, fleets: Sequence[SampledFleet], layout: Layout) -> None:
        classes, by_age = [], []
        for own in fleets:
            place, survey = layout.slices[own.species], own.survey
            shown = layout.in_schema[place]
            rows = np.zeros((5, len(shown)))
            if survey is not None:
                rows[0], rows[1], rows[2] = own.q, own.in_numbers, survey.season
                rows[3], rows[4] = survey.start, survey.end - survey.start
            classes.append(place.start + np.flatnonzero(shown))
            by_age.append(rows[:, shown])
        self._q, in_numbers, season, self._start, self._span = np.hstack(by_age)
        self._in_numbers = in_numbers > 0
        self._cells = season.astype(np.int64) * layout.size + np.concatenate(classes)
        ends = np.cumsum([len(own) for own in classes]).tolist()
        self._starts = [0, *ends[:-1]]
        self._places = [
            (slice(start, end), None if own.survey else own.species, slice(ages[0], ages[-1] + 1))
            for start, end, own, ages in zip(self._starts, ends, fleets, classes, strict=True)
        ]

    def predicted(self, history: History) -> list[tuple[Array, Array]]:
        """By fleet, as `SampledFleet.predicted`."""
        numbers, z, weight = (
            own.reshape(len(own), -1).take(self._cells, axis=1)
            for own in (history.numbers, history.z, history.parameters.weight)
        )
        fish = survey_numbers(numbers, z, self._start, self._span) * self._q
        weight[:, self._in_numbers] = 1.0
        index = np.add.reduceat(fish * weight, self._starts, axis=1)
        catch, caught = history.catch, np.add.reduce(history.caught, axis=1)
        return [
            (index[:, i], fish[:, place]) if fished is None else (catch[:, fished], caught[:, ages])
            for i, (place, fished, ages) in enumerate(self._places)
        ]


def survey_numbers(numbers: Array, z: Array, start: Array, span: Array) -> Array:
    """Mean N over a survey, N exp(−Z start) (1 − exp(−Z span)) / (Z span).

    The index is q times this (Vinther and Lewy 2012, Eq. 19).
    """
    return numbers * np.exp(-z * start) * exprel(-z * span)


def catchability(survey: Survey, values: Values) -> Array:
    """By age, q exp(variance / 2): SMS's q gives the median index, and this the mean."""
    q = np.exp(values["log_q", survey.name])[survey.q_group] * (survey.q_group >= 0)
    return q * np.exp(np.exp(values["log_index_variance", survey.name])[survey.variance_group] / 2)


def month_of(survey: Survey, layout: Layout) -> float:
    return 12 * (survey.season + (survey.start + survey.end) / 2) / layout.n_seasons


def truths(history: History, fleets: Fleets) -> list[Truth]:
    series, catch, diet = history.series, history.catch, true_diets(history)
    by_fleet = fleets.predicted(history)
    extras = {}
    if history.parameters.has_predation:
        extras = {"eaten": history.yearly(history.eaten), "M2": history.biomass_m2}
    if history.parameters.has_discards:
        extras["landings"] = history.landings
    return [
        Truth(
            year=year,
            catch=catch[y],
            fleets=tuple(FleetTruth(total=float(t[y]), at_age=n[y, None]) for t, n in by_fleet),
            diet=None if diet is None else diet[y],
            extras={name: values[y] for name, values in extras.items()},
            **{name: getattr(series, name)[y] for name in QUANTITIES},
        )
        for y, year in enumerate(series.years.tolist())
    ]


def details(year: History) -> Details:
    """Of a history of one year. Rates are the seasons' sums, and age 0 is counted as it enters."""
    parameters, layout = year.parameters, year.parameters.layout
    first = layout.alive.argmax(axis=0), np.arange(layout.size)
    rates = {"F": year.f, "M1": parameters.residual_m, "M2": year.m2_in_z}
    by_class = {name: (own[0] * layout.alive).sum(axis=0) for name, own in rates.items()}
    by_class |= {"numbers": year.numbers[0][first], "weight": parameters.weight[0][first]}
    return Details(
        stocks=[
            StockDetails(
                axis="age",
                classes=layout.members[s].ages.astype(float),
                **{name: own[None, layout.slices[s]] for name, own in by_class.items()},
            )
            for s in range(layout.n_assessed)
        ]
    )


def true_diets(history: History) -> Array | None:
    """(year, predator, prey): share = biomass × suitability / available food, over the year.

    Vinther and Lewy 2012, Eq. 23. Age 0 counts as other food, as do stocks whose Z has no M2.
    What eats nothing has NaN.
    """
    if history.consumption is None:
        return None
    layout = history.parameters.layout
    (shown,) = layout.in_schema.nonzero()
    consumption = history.consumption.take(shown, axis=1)
    eaten = np.add.reduce(consumption, axis=2, keepdims=True)
    eaten[eaten == 0] = np.nan
    return consumption.take(shown, axis=2) * layout.is_prey.take(shown) / eaten


def biology_of(
    history: History,
    parameters: Parameters,
    pattern: Array,
    preference: Preference,
    fleets: Sequence[SampledFleet],
) -> Biology:
    """`parameters` is the history's, and then any years that are fished with `pattern`."""
    layout, n_past = parameters.layout, history.parameters.n_years
    taken = np.concatenate([history.caught, np.tile(pattern, (parameters.n_years - n_past, 1, 1))])
    catch_weight = np.where(
        taken.any(axis=1),
        ratio((taken * parameters.catch_weight).sum(axis=1), taken.sum(axis=1)),
        parameters.catch_weight.mean(axis=1),
    )
    stocks = [_stock(history, parameters, *own) for own in enumerate(preference.other_food)]
    return Biology(
        first_year=parameters.first_year,
        stocks=tuple(stocks[: layout.n_assessed]),
        other_predators=tuple(stocks[layout.n_assessed :] if parameters.has_predation else ()),
        fleets=tuple(_fleet(parameters, fleet, catch_weight) for fleet in fleets),
        structure=Structure.of(history.parameters, history.f, pattern, preference, stocks),
    )


def with_spreads_of_run(biology: Biology, history: History) -> Biology:
    """An assessment's penalties, as wide as the run's own recruits of age 1 and first numbers.

    A first year's numbers are measured from those of an unfished stock with mean recruitment.
    """
    layout, stocks = history.parameters.layout, []
    for s, stock in enumerate(biology.stocks):
        log_n = np.log(ages_of(layout, s, history.numbers[:, 0])[:, 0].clip(1e-300))
        m = stock.natural_mortality[0, 0]
        unfished = log_n[:, 0].mean() - (np.cumsum(m) - m)
        unfished[-1] -= np.log(-np.expm1(-max(m[-1], 1e-3))) * layout.members[s].plus_group
        sd = max(float(log_n[:, 0].std()), 0.1)
        initial_sd = max(float(np.abs(log_n[0] - unfished).max()), sd)
        stocks.append(replace(stock, recruitment_sd=sd, initial_sd=initial_sd))
    return replace(biology, stocks=tuple(stocks))


def ages_of(layout: Layout, species: int, by_class: Array) -> Array:
    """(year, sex, age), from (year, class)."""
    return np.ascontiguousarray(by_class[:, None, (layout.species == species) & layout.in_schema])


def _stock(history: History, parameters: Parameters, s: int, other_food: float) -> Stock:
    layout, species = parameters.layout, parameters.layout.members[s]
    weight, ration = parameters.weight[:, 0], (parameters.ration * parameters.inside).sum(axis=1)
    numbers, spread = None, 1.0
    if species.assessed:
        spread = max(float(np.log(history.series.recruits[:, s]).std()), 0.1)
    else:
        # Numbers are the year's mean and do not decline, so the year's demand is kept.
        given = parameters.other_numbers
        numbers, present = given.mean(axis=1), given.sum(axis=1)
        ration = ratio((given * parameters.ration).sum(axis=1), numbers)
        mean = ratio((given * parameters.weight).sum(axis=1), present)
        weight = np.where(present > 0, mean, parameters.weight.max(axis=1))
    own = ages_of(layout, s, weight)
    return Stock(
        name=species.name,
        first_age=max(species.first_age, 1),
        weight=own,
        spawning_weight=own,
        maturity=ages_of(layout, s, parameters.maturity[:, 0])[:, 0],
        female_share=np.ones(own.shape[2]),  # SSB counts both sexes
        natural_mortality=ages_of(layout, s, parameters.total_m.sum(axis=1)),
        residual_mortality=ages_of(layout, s, parameters.residual_m.sum(axis=1)),
        recruitment_sd=spread,
        plus_group=species.plus_group or not species.assessed,
        ration=ages_of(layout, s, ration)
        if species.predator and parameters.has_predation
        else None,
        other_food=float(other_food) if species.predator else 0.0,
        numbers=None if numbers is None else ages_of(layout, s, numbers),
    )


def _fleet(parameters: Parameters, fleet: SampledFleet, catch_weight: Array) -> Fleet:
    layout, survey = parameters.layout, fleet.survey
    weight = catch_weight if survey is None else parameters.weight[:, survey.season]
    weight, fixed = ages_of(layout, fleet.species, weight), None
    if survey is not None and fleet.model.selectivity.form == "fixed":
        covered = (survey.q_group >= 0)[layout.in_schema[layout.slices[fleet.species]]]
        fixed = np.ones_like(weight) * covered
    blocks = fleet.periods
    if blocks is not None:
        blocks = blocks.take(np.arange(parameters.n_years), mode="clip")
    return Fleet(
        name=fleet.name,
        species=fleet.species,
        kind="fishery" if survey is None else "survey",
        weight=weight,
        in_numbers=fleet.in_numbers,
        model=fleet.model,
        fixed_selectivity=fixed,
        selectivity_blocks=blocks,
    )


def observed(
    run: Inputs,
    values: Values,
    history: History,
    streams: Streams = _FIXED_DRAWS,
    error_scale: float = 1.0,
) -> tuple[tuple[SampledFleet, ...], Observations]:
    """Errors and effective sample sizes are those of the data about `history`.

    Real stomachs are by size, so diets by age are drawn from `history`, in the same years.
    """
    fisheries = [_observed_fishery(history, s, fishery) for s, fishery in enumerate(run.fisheries)]
    surveys = [_observed_survey(history, survey, values) for survey in run.surveys]
    pairs = [*fisheries, *(pair for pair in surveys if pair is not None)]
    stomachs, diets = None, true_diets(history)
    if run.feeding is not None and diets is not None and len(run.feeding.diets.year):
        y = np.unique(run.feeding.diets.year)
        known = np.nan_to_num(diets[y])
        whole = np.dstack([known, np.maximum(1 - known.sum(axis=2), 0)])
        rng = streams.generator("stomachs", run.parameters.first_year)
        drawn = dirichlet(rng, whole, STOMACH_SAMPLE_SIZE / error_scale**2)[..., :-1]
        shares = np.where(np.isnan(diets[y]), np.nan, drawn)
        stomachs = Stomachs(year=run.parameters.years[y], shares=shares)
    return tuple(fleet for fleet, _ in pairs), Observations(
        last_year=int(run.parameters.years[-1]),
        fleets=tuple(data for _, data in pairs),
        stomachs=stomachs,
    )


def dataset(
    run: Inputs,
    values: Values,
    history: History,
    streams: Streams = _FIXED_DRAWS,
    error_scale: float = 1.0,
) -> Dataset:
    fleets, observations = observed(run, values, history, streams, error_scale)
    assumed = replace(run.parameters, total_m=history.key_run_m)
    biology = biology_of(history, assumed, history.pattern(), run.preference(values), fleets)
    return Dataset(with_spreads_of_run(biology, history), observations, run.notes)


def _observed_fishery(history: History, s: int, fishery: Fishery) -> tuple[SampledFleet, FleetData]:
    parameters, layout = history.parameters, history.parameters.layout
    place, ages = layout.slices[s], layout.members[s].ages
    changes = fishery.period.max() > 0
    fleet = SampledFleet(
        name=f"{layout.names[s]} fishery",
        species=s,
        model=FleetModel(selectivity=_fishery_selectivity(ages, fishery, history.f[..., place])),
        periods=fishery.period if changes else None,
    )
    is_open = fishery.effort.sum(axis=1) > 0
    catch = fishery.catch * (fishery.age_group >= 0) * is_open[:, None, None]
    total = (catch * parameters.catch_weight[..., place]).sum(axis=(1, 2))
    y = np.flatnonzero((total > 0) | ~is_open)
    return _with_errors(history, fleet, y, total[y], catch.sum(axis=1)[y][:, ages > 0], 0.0)


def _fishery_selectivity(ages: Ints, fishery: Fishery, f: Array) -> Selectivity:
    """Logistic, or else free by age up to where it levels off. `f` is by (year, season, age)."""
    first_age = max(int(ages[fishery.age_group >= 0][0]), 1)
    logistic = Selectivity(
        first_age=first_age, variation="blocks" if fishery.period.max() > 0 else "none"
    )
    by_period = np.array(
        [f[fishery.period == p].sum(axis=(0, 1)) for p in np.unique(fishery.period)]
    )
    by_period = by_period[by_period.any(axis=1)][:, ages >= first_age]
    rising = (by_period >= _FULLY_SELECTED * by_period.max(axis=1, keepdims=True)).argmax(axis=1)
    # A logistic curve has two parameters, which one partly selected age cannot both determine.
    has_levels = len(np.unique(fishery.age_group[ages >= first_age])) > 2
    if has_levels and (rising >= 2).all():
        return logistic
    flat_from = max(int(ages[fishery.age_group.argmax()]), first_age)
    if has_levels:
        flat_from = min(flat_from, first_age + max(int(rising.max()), 1))
    return logistic.model_copy(update={"form": "cumulative", "flat_from_age": flat_from})


def _observed_survey(
    history: History, survey: Survey, values: Values
) -> tuple[SampledFleet, FleetData] | None:
    """Years with a gap at some age are left out, as their total is not known."""
    layout = history.parameters.layout
    ages = layout.members[survey.species].ages
    covered = np.isfinite(survey.index[:-1]).any(axis=0) & (ages > 0)
    y = np.flatnonzero(np.isfinite(survey.index[:-1, covered]).all(axis=1))
    if not (covered.any() and len(y)):
        return None
    sampled = replace(survey, q_group=np.where(covered, survey.q_group, -1))
    fleet = SampledFleet(
        name=survey.name,
        species=survey.species,
        model=FleetModel(selectivity=_survey_selectivity(ages[covered], survey, ages[-1])),
        survey=sampled,
        q=catchability(sampled, values),
        in_numbers=True,
    )
    fish = np.where(covered, survey.index[y], 0.0)[:, ages > 0]
    month = month_of(survey, layout)
    fleet, data = _with_errors(history, fleet, y, fish.sum(axis=1), fish, month)
    ended = y[-1] < history.parameters.n_years - 1 - LONGEST_SILENCE
    return (replace(fleet, sampling=_NOT_SAMPLED) if ended else fleet), data


def _survey_selectivity(ages: Ints, survey: Survey, last_age: int) -> Selectivity:
    if len(ages) == 1:
        return Selectivity(form="fixed")
    flat_from = min(max(int(survey.q_group.argmax()), int(ages[0]) + 1), int(ages[-1]))
    free = Selectivity(form="nonparametric", first_age=int(ages[0]), flat_from_age=flat_from)
    if ages[-1] == last_age:
        return free
    # Surveys of young fish often fall steeply with age, which the usual penalties would not allow.
    cut = {"last_age": int(ages[-1]), "decline_penalty": 0.0, "curvature_penalty": 0.1}
    return free.model_copy(update=cut)


def _with_errors(
    history: History, fleet: SampledFleet, y: Ints, total: Array, fish: Array, month: float
) -> tuple[SampledFleet, FleetData]:
    years, taken = history.parameters.years[y], total > 0
    true_total, true_fish = (part[y] for part in fleet.predicted(history))
    residuals = np.log(ratio(total, true_total, otherwise=1.0)[taken])
    log_sd = max(float(np.sqrt(np.mean(residuals**2))), 1e-4) if len(residuals) else 0.1
    months = np.full(len(y), month)
    totals = Totals(
        year=years, month=months, value=total, log_sd=np.full(len(y), log_sd), fitted=taken
    )
    aged = fish.any(axis=1) & true_fish.any(axis=1)
    if fish.any(axis=0).sum() < 2 or not aged.any():
        sampling = Sampling(log_sd=log_sd, month=month)
        return replace(fleet, sampling=sampling), FleetData(totals=totals)
    shares, true = (n[aged] / n[aged].sum(axis=1, keepdims=True) for n in (fish, true_fish))
    # The effective sample size of McAllister and Ianelli, pooled over years.
    squares = ((shares - true) ** 2).sum() + 1e-12
    size = float(np.clip((true * (1 - true)).sum() / squares, 5, 1e7))
    ages = age_compositions(years[aged], shares, size, month)
    sampling = sampling_of(log_sd, size, month)
    return replace(fleet, sampling=sampling), FleetData(totals=totals, compositions=(ages,))
