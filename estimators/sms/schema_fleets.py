"""Numbers at age, from the totals and age compositions of the common schema."""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints, Mask, ratio
from mse.contracts import Biology, Dataset, Fleet, FleetData
from mse.errors import InputError
from operating_models.sms.run import Fishery, Survey, season_of, variances_from

# An age that is found in fewer of the samples tells too little on the log scale.
_OFTEN_FOUND = 0.5
_LEAST_CATCH_SD, _LEAST_INDEX_SD = 0.1, 0.2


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
    total, log_sd, size = np.full((3, n_years), np.nan)
    total[rows.year - biology.first_year] = rows.value
    log_sd[rows.year - biology.first_year] = rows.log_sd
    shares = np.full(weight.shape, np.nan)
    for ages in data.compositions:
        if ages.axis == "age":
            ages = ages.where(ages.sample_size > 0)
            shares[ages.year - biology.first_year] = ages.shares
            size[ages.year - biology.first_year] = ages.sample_size
    if fleet.fixed_selectivity is not None and fleet.model.selectivity.form == "fixed":
        selected = fleet.fixed_selectivity[:, 0] > 0
        one_age = selected.sum(axis=1) == 1
        shares[one_age], size[one_age] = selected[one_age], np.inf
    count = total if fleet.in_numbers else ratio(total, (shares * weight).sum(axis=1), np.nan)
    closed = total == 0
    noise = np.hypot(log_sd, size**-0.5)[np.isfinite(count * size**-1.0) & ~closed]
    if fleet.in_numbers and fleet.kind == "fishery":
        total = _weighed(total, shares, weight)
    return AtAge(
        total=total,
        log_sd=log_sd,
        fish=np.where(closed[:, None], 0.0, count[:, None] * shares),
        half_a_fish=np.where(closed, 0.0, count / (2 * size)),
        noise=float(noise.min(initial=np.inf)),
    )


def _weighed(count: Array, shares: Array, weight: Array) -> Array:
    """Tonnes. A year without ages takes the mean shares."""
    known = np.isfinite(shares[:, :1])
    usual = np.nansum(shares, axis=0) / max(known.sum(), 1)
    return count * (np.where(known, shares, usual) * weight).sum(axis=1)


def _usable(fish: Array, half_a_fish: Array) -> tuple[Array, Mask]:
    """The ages that are often found, and numbers there with a 0 raised to half a fish."""
    aged = np.nansum(fish, axis=1) > 0
    often = np.flatnonzero((fish[aged] > 0).sum(axis=0) >= max(_OFTEN_FOUND * aged.sum(), 1))
    ages = np.arange(fish.shape[1])
    covered = (ages >= often.min(initial=len(ages))) & (ages <= often.max(initial=-1))
    raised = np.where(fish > 0, fish, half_a_fish[:, None])
    return np.where(aged[:, None] & covered & (raised > 0), raised, np.nan), covered


def _groups(covered: Mask, flat_from: int) -> tuple[Ints, Ints]:
    """Groups of ages: each its own until `flat_from`; and for variances young, middle and old."""
    ages, (first, last) = np.arange(len(covered)), np.flatnonzero(covered)[[0, -1]]
    own = np.maximum(np.minimum(ages, np.clip(flat_from, first, last)) - first, -1)
    variance = (ages > first).astype(np.int64) + (ages > max(flat_from, first + 1))
    return own, np.where(covered, variance, -1)


def fishery_of(dataset: Dataset, s: int, flat_from: int, seasons: Array) -> tuple[Fishery, Array]:
    """A stock's fisheries summed, and their weights by (year, age). `seasons` has shares of F."""
    biology, n_years, n_seasons = dataset.biology, dataset.biology.n_years, len(seasons)
    pairs = zip(biology.fleets, dataset.observations.fleets, strict=True)
    fleets = [
        (fleet, data) for fleet, data in pairs if (fleet.species, fleet.kind) == (s, "fishery")
    ]
    own = [_at_age(biology, fleet, data) for fleet, data in fleets]
    totals = np.array([part.total for part in own]).reshape(-1, n_years)
    absent = np.isnan(totals) & (np.nansum(totals, axis=0) > 0)
    by_fleet = np.array([part.fish for part in own])
    if not np.nansum(by_fleet):
        raise InputError("SMS needs its catch at age, and no fishery has age compositions.")
    by_fleet[absent] = 0.0  # a fleet without a row, beside one with a catch, took nothing
    half = np.where(absent, 0.0, [part.half_a_fish for part in own]).sum(axis=0)
    fish, covered = _usable(by_fleet.sum(axis=0), half)
    if not covered.any():
        raise InputError("SMS needs its catch at age, and no year has ages for all its fisheries.")
    total, fitted = np.nansum(totals, axis=0), np.isfinite(fish)
    log_sd = np.array([part.log_sd for part in own])[
        np.nan_to_num(totals).argmax(axis=0), range(n_years)
    ]
    age_group, variance_group = _groups(covered, flat_from - biology.stocks[s].first_age)
    period = _periods(fleets[int(np.nansum(totals, axis=1).argmax())][0], fitted.sum(axis=1) > 0)
    closed, first_season = np.isfinite(totals).any(axis=0) & (total == 0), np.arange(n_seasons) == 0
    fishery = Fishery(
        period=period,
        age_group=age_group,
        season_group=np.arange(len(age_group)),
        season_effect=np.tile(seasons.T, (period.max() + 1, 1, 1)),
        effort=np.outer(~closed, np.ones(n_seasons)),
        year_basis=_nearest(total > 0),
        year_limits=(1e-12, 1e6),
        catch=np.nan_to_num(fish)[:, None] * first_season[:, None],
        fitted=fitted[:, None] & first_season[:, None],
        annual=True,
        unaged=np.column_stack([total * (fitted.sum(axis=1) == 0), log_sd]),
        variance_group=variance_group,
        seasonal_variance=False,
        variance_limits=variances_from(min(_LEAST_CATCH_SD, *(part.noise for part in own))),
    )
    share = ratio(np.nan_to_num(totals), total, otherwise=1 / len(own))[..., None]
    return fishery, (share * [fleet.weight[:, 0] for fleet, _ in fleets]).sum(axis=0)


def _periods(fleet: Fleet, aged: Mask) -> Ints:
    """The main fishery's selectivity blocks. One without ages joins the block before it."""
    blocks = fleet.selectivity_blocks
    if blocks is None or fleet.model.selectivity.variation != "blocks":
        return np.zeros(len(aged), dtype=np.int64)
    run = np.cumsum(np.diff(blocks, prepend=blocks[0]) != 0)
    return np.maximum(np.searchsorted(np.unique(run[aged]), run, side="right") - 1, 0)


def _nearest(fished: Mask) -> Array:
    """Each year takes its own effect, or without a catch that of the nearest year with one."""
    years, known = np.arange(len(fished)), np.flatnonzero(fished)
    return np.eye(len(years))[known[np.abs(years[:, None] - known).argmin(axis=1)]]


def surveys_of(
    dataset: Dataset, s: int, flat_from: int, n_seasons: int, notes: list[str]
) -> list[Survey]:
    biology, surveys = dataset.biology, []
    for fleet, data in zip(biology.fleets, dataset.observations.fleets, strict=True):
        if (fleet.species, fleet.kind) != (s, "survey"):
            continue
        own = _at_age(biology, fleet, data)
        index, covered = _usable(own.fish, own.half_a_fish)
        if not covered.any():
            notes.append(f"{fleet.name} is left out, as it gives no index at age.")
            continue
        q_group, variance_group = _groups(covered, flat_from - biology.stocks[s].first_age)
        season, when = season_of(float(data.totals.month.mean()), n_seasons)
        survey = Survey(
            name=fleet.name,
            species=s,
            season=season,
            start=when,
            end=when,
            q_group=np.where(covered, q_group, -1),
            variance_group=variance_group,
            index=np.vstack([index, np.full(len(covered), np.nan)]),
            variance_limits=variances_from(min(_LEAST_INDEX_SD, own.noise)),
            known_q=_known_q(fleet, int(np.flatnonzero(covered)[-1])),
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
