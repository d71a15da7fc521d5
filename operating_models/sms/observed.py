"""A run's real data in the common schema, and how its fleets would be sampled in future."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.contracts import (
    Compositions,
    CompositionSampling,
    Dataset,
    FleetData,
    FleetModel,
    Observations,
    Sampling,
    Selectivity,
    Stomachs,
    Streams,
    Totals,
)
from mse.observing.errors import dirichlet
from operating_models.sms import bridge
from operating_models.sms.bridge import Gear
from operating_models.sms.feeding import Values
from operating_models.sms.history import History
from operating_models.sms.run import Fishery, Run, Survey

# A survey that has been silent for longer is taken to have ended.
LONGEST_SILENCE = 3
STOMACH_SAMPLE_SIZE = 100.0
_FIXED_DRAWS = Streams(0, 0)


def observed(
    run: Run,
    values: Values,
    history: History,
    streams: Streams = _FIXED_DRAWS,
    error_scale: float = 1.0,
) -> tuple[tuple[Gear, ...], Observations]:
    """Errors and effective sample sizes are those of the data about `history`.

    Real stomachs are by size, so diets by age are drawn from `history`, in the same years.
    """
    fisheries = [_fishery(history, s, fishery) for s, fishery in enumerate(run.fisheries)]
    surveys = [_survey(history, survey, values) for survey in run.surveys]
    fleets = [*fisheries, *(pair for pair in surveys if pair is not None)]
    stomachs, diets = None, bridge.diets(history)
    if run.feeding is not None and diets is not None and len(run.feeding.diets.year):
        y = np.unique(run.feeding.diets.year)
        known = np.nan_to_num(diets[y])
        whole = np.dstack([known, np.maximum(1 - known.sum(axis=2), 0)])
        rng = streams.generator("stomachs", run.system.first_year)
        drawn = dirichlet(rng, whole, STOMACH_SAMPLE_SIZE / error_scale**2)[..., :-1]
        shares = np.where(np.isnan(diets[y]), np.nan, drawn)
        stomachs = Stomachs(year=run.system.years[y], shares=shares)
    return tuple(gear for gear, _ in fleets), Observations(
        last_year=int(run.system.years[-1]),
        fleets=tuple(data for _, data in fleets),
        stomachs=stomachs,
    )


def dataset(
    run: Run,
    values: Values,
    history: History,
    streams: Streams = _FIXED_DRAWS,
    error_scale: float = 1.0,
) -> Dataset:
    gears, observations = observed(run, values, history, streams, error_scale)
    other_food = run.preference(values).other_food
    biology = bridge.biology(history, run.system, history.pattern(), other_food, gears)
    return Dataset(biology, observations, run.notes)


def _fishery(history: History, s: int, fishery: Fishery) -> tuple[Gear, FleetData]:
    system, layout = history.system, history.system.layout
    place, ages = layout.slices[s], layout.members[s].ages
    changes = fishery.period.max() > 0
    gear = Gear(
        name=f"{layout.names[s]} fishery",
        species=s,
        model=FleetModel(selectivity=_fishery_selectivity(ages, fishery)),
        sampling=Sampling(log_sd=None),
        periods=fishery.period if changes else None,
    )
    is_open = fishery.effort.sum(axis=1) > 0
    catch = fishery.catch * (fishery.age_group >= 0) * is_open[:, None, None]
    total = (catch * system.catch_weight[..., place]).sum(axis=(1, 2))
    y = np.flatnonzero((total > 0) | ~is_open)
    return _sampled(history, gear, y, total[y], catch.sum(axis=1)[y][:, ages > 0], 0.0)


def _fishery_selectivity(ages: Ints, fishery: Fishery) -> Selectivity:
    first_age = max(int(ages[fishery.age_group >= 0][0]), 1)
    logistic = Selectivity(
        first_age=first_age, variation="blocks" if fishery.period.max() > 0 else "none"
    )
    # A logistic curve has two parameters, which one partly selected age cannot both determine.
    if len(np.unique(fishery.age_group[ages >= first_age])) > 2:
        return logistic
    flat_from = max(int(ages[fishery.age_group.argmax()]), first_age)
    return logistic.model_copy(update={"form": "cumulative", "flat_from_age": flat_from})


def _survey(history: History, survey: Survey, values: Values) -> tuple[Gear, FleetData] | None:
    """Years with a gap at some age are left out, as their total is not known."""
    layout = history.system.layout
    ages = layout.members[survey.species].ages
    covered = np.isfinite(survey.index[:-1]).any(axis=0) & (ages > 0)
    y = np.flatnonzero(np.isfinite(survey.index[:-1, covered]).all(axis=1))
    if not (covered.any() and len(y)):
        return None
    # SMS's catchability gives the median index, and the observer wants the mean.
    variance = np.exp(values["log_index_variance", survey.name])[survey.variance_group]
    gear = Gear(
        name=survey.name,
        species=survey.species,
        model=FleetModel(selectivity=_survey_selectivity(ages[covered], survey, ages[-1])),
        sampling=Sampling(log_sd=None),
        survey=replace(survey, q_group=np.where(covered, survey.q_group, -1)),
        q=survey.catchability(values) * np.exp(variance / 2) * covered,
        in_numbers=True,
    )
    fish = np.where(covered, survey.index[y], 0.0)[:, ages > 0]
    month = bridge.month_of(survey, layout)
    gear, data = _sampled(history, gear, y, fish.sum(axis=1), fish, month)
    ended = y[-1] < history.system.n_years - 1 - LONGEST_SILENCE
    return (replace(gear, sampling=Sampling(log_sd=None)) if ended else gear), data


def _survey_selectivity(ages: Ints, survey: Survey, last_age: int) -> Selectivity:
    if len(ages) == 1:
        return Selectivity(form="fixed")
    free = Selectivity(form="nonparametric", first_age=int(ages[0]))
    if ages[-1] < last_age:  # it must be free to fall to 0
        return free.model_copy(update={"decline_penalty": 0.0, "curvature_penalty": 0.1})
    flat_from = max(int(survey.q_group.argmax()), int(ages[0]) + 1)
    return free.model_copy(update={"flat_from_age": flat_from})


def _sampled(
    history: History, gear: Gear, y: Ints, total: Array, fish: Array, month: float
) -> tuple[Gear, FleetData]:
    years, taken = history.system.years[y], total > 0
    true_total, true_fish = (part[y] for part in gear.seen(history))
    misses = np.log(ratio(total, true_total, otherwise=1.0)[taken])
    log_sd = max(float(np.sqrt(np.mean(misses**2))), 1e-4) if len(misses) else 0.1
    months = np.full(len(y), month)
    totals = Totals(
        year=years, month=months, value=total, log_sd=np.full(len(y), log_sd), fitted=taken
    )
    aged = fish.any(axis=1) & true_fish.any(axis=1)
    if fish.any(axis=0).sum() < 2 or not aged.any():
        sampling = Sampling(log_sd=log_sd, month=month)
        return replace(gear, sampling=sampling), FleetData(totals=totals)
    shares, true = (n[aged] / n[aged].sum(axis=1, keepdims=True) for n in (fish, true_fish))
    # The effective sample size of McAllister and Ianelli, pooled over years.
    size = float(
        np.clip((true * (1 - true)).sum() / (((shares - true) ** 2).sum() + 1e-12), 5, 1e7)
    )
    ages = Compositions(
        year=years[aged],
        axis="age",
        sexes="combined",
        month=months[aged],
        sample_size=np.full(len(shares), size),
        shares=shares,
    )
    kind = CompositionSampling(axis="age", sample_size=size, month=month)
    sampling = Sampling(log_sd=log_sd, month=month, compositions=(kind,))
    return replace(gear, sampling=sampling), FleetData(totals=totals, compositions=(ages,))
