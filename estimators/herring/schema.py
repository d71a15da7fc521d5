"""From the common schema to a herring run: one stock, its fishery, and a survey of its spawners."""

from dataclasses import replace

import numpy as np

from estimators.herring.her import usual_controls
from mse.arrays import Array, Ints, ratio
from mse.contracts import Biology, Dataset, Fleet, FleetData, Totals
from mse.errors import InputError
from operating_models.herring.bridge import EGGS_PER_TONNE
from operating_models.herring.run import (
    CATCH_LOG_SD,
    FEWEST_PARENT_YEARS,
    MOST_BLOCKS,
    Blocks,
    Data,
    Design,
    LsControls,
    Run,
    egg_weight,
)


def design_of(biology: Biology) -> Design | None:
    return biology.structure if isinstance(biology.structure, Design) else None


def fleets_of(biology: Biology) -> tuple[int, int]:
    """The positions of the fishery and of the survey. Refuses a system that the models misfit."""
    if len(biology.stocks) > 1:
        raise InputError(
            f"the herring models assess one stock, but there are {len(biology.stocks)} species."
        )
    stock, fleets = biology.stocks[0], list(enumerate(biology.fleets))
    fisheries = [i for i, fleet in fleets if fleet.kind == "fishery"]
    surveys = [i for i, fleet in fleets if _counts_spawners(fleet, biology)]
    misread = stock.ageing_error is not None and not np.array_equal(
        stock.ageing_error, np.eye(stock.n_ages)
    )
    unmet = {
        "the sexes combined": stock.n_sexes > 1,
        "at least two ages, the first of them 1 or more": stock.first_age < 1 or stock.n_ages < 2,
        "ages read without error": misread,
        "one fishery, with its catch by weight": len(fisheries) != 1
        or biology.fleets[fisheries[0]].in_numbers,
        "one survey of spawning biomass, such as of eggs: its catchability fixed, and its "
        "selectivity fixed at the maturity": len(surveys) != 1,
    }
    if any(unmet.values()):
        raise InputError(*(f"the herring models need {need}." for need in unmet if unmet[need]))
    return fisheries[0], surveys[0]


def _counts_spawners(fleet: Fleet, biology: Biology) -> bool:
    known = fleet.model.catchability.form == "fixed" and not fleet.in_numbers
    if fleet.kind != "survey" or not known or fleet.fixed_selectivity is None:
        return False
    # A policy may assume another maturity than the herring survey's own.
    same = np.allclose(fleet.fixed_selectivity[:, 0], biology.stocks[0].maturity, atol=1e-3)
    return same or design_of(biology) is not None


def run_of(dataset: Dataset) -> Run:
    biology, data = dataset.biology, _data(dataset)
    unmet = {
        "at least one survey of spawning biomass": not data.surveyed.any(),
        f"at least {data.first_age + FEWEST_PARENT_YEARS} years": (
            biology.n_years < data.first_age + FEWEST_PARENT_YEARS
        ),
    }
    if any(unmet.values()):
        raise InputError(*(f"the herring models need {need}." for need in unmet if unmet[need]))
    run = Run(
        data=data,
        design=_design(biology),
        forecast_weight=data.weight[-1],
        forecast_fecundity=data.fecundity[-1],
        notes=dataset.notes,
    )
    if design_of(biology) is None:
        return replace(run, design=replace(run.design, controls=usual_controls(run)))
    return run


def _design(biology: Biology) -> Design:
    given, none = design_of(biology), biology.stocks[0].weight[:0, 0]
    if given is None:
        blocks, controls, earlier = _plain_blocks(biology), None, none
    else:
        controls, earlier = given.controls, given.earlier_weight
        if earlier.shape[1:] != none.shape[1:] or not all(_are_blocks(own) for own in given.blocks):
            raise InputError("the structure's ages or blocks do not suit these data. Remove it.")
        blocks = given.blocks.over(biology.n_years, biology.first_year - given.first_year)
    return Design(
        first_year=biology.first_year,
        blocks=blocks,
        controls=controls or LsControls(),
        earlier_weight=earlier,
        later_weight=none,
    )


def _are_blocks(by_year: Ints) -> bool:
    whole = by_year.ndim == 1 and by_year.size > 0 and by_year.dtype.kind == "i"
    return whole and 0 <= by_year.min() <= by_year.max() < MOST_BLOCKS


def _plain_blocks(biology: Biology) -> Blocks:
    one = np.zeros(biology.n_years, dtype=np.int64)
    named = biology.fleets[fleets_of(biology)[0]].selectivity_blocks
    return Blocks(one, one, one if named is None else np.unique(named, return_inverse=True)[1])


def _data(dataset: Dataset) -> Data:
    biology = dataset.biology
    stock, positions = biology.stocks[0], fleets_of(biology)
    fishery, survey = (biology.fleets[i] for i in positions)
    landed, surveyed = (dataset.observations.fleets[i] for i in positions)
    catch, catch_log_sd = _catch(landed.totals, biology)
    index, log_sd = _index(surveyed.totals, biology)
    eggs = index * EGGS_PER_TONNE / survey.model.catchability.value
    return Data(
        first_year=biology.first_year,
        first_age=stock.first_age,
        catch=catch,
        catch_log_sd=catch_log_sd,
        weight=np.ascontiguousarray(stock.spawning_weight[:, 0]),
        catch_weight=np.ascontiguousarray(fishery.weight[:, 0]),
        fecundity=EGGS_PER_TONNE * survey.weight[:, 0],
        catch_shares=_shares(landed, biology),
        spawner_shares=_shares(surveyed, biology),
        eggs=eggs,
        egg_log_sd=log_sd,
        egg_weight=egg_weight(eggs, log_sd),
        milt_log_sd=np.zeros(biology.n_years),
    )


def _yearly_sum(totals: Totals, values: Array, biology: Biology) -> Array:
    return np.bincount(totals.year - biology.first_year, values, biology.n_years).astype(float)


def _catch(totals: Totals, biology: Biology) -> tuple[Array, Array]:
    """The models cannot do without a catch, so a year that has none takes the last one known."""
    totals = totals.where(totals.value >= 0)
    rows = _yearly_sum(totals, np.ones(len(totals.year)), biology)
    known = np.maximum.accumulate(np.where(rows > 0, np.arange(len(rows)), np.argmax(rows > 0)))
    log_sd = ratio(_yearly_sum(totals, totals.log_sd, biology), rows)
    catch = _yearly_sum(totals, totals.value, biology)[known]
    return catch, np.where(log_sd > 0, log_sd, CATCH_LOG_SD)


def _index(totals: Totals, biology: Biology) -> tuple[Array, Array]:
    """Surveys of one year are averaged by their precision."""
    totals = totals.where(totals.fitted & (totals.value > 0))
    precision = _yearly_sum(totals, totals.log_sd**-2, biology)
    weighted = _yearly_sum(totals, np.log(totals.value) / totals.log_sd**2, biology)
    variance = ratio(np.ones(biology.n_years), precision, otherwise=np.nan)
    return np.exp(weighted * variance), np.sqrt(variance)


def _shares(data: FleetData, biology: Biology) -> Array:
    fish = np.zeros((biology.n_years, biology.stocks[0].n_ages))
    for rows in data.compositions:
        if rows.axis == "age":
            np.add.at(fish, rows.year - biology.first_year, rows.sample_size[:, None] * rows.shares)
    return ratio(fish, fish.sum(axis=1, keepdims=True), otherwise=np.nan)
