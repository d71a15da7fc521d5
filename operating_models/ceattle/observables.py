"""A finished CEATTLE year as the truth that observers sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import FleetTruth, Sampling, Truth
from mse.dynamics.binning import bins_by_sex
from mse.dynamics.predation import diet_shares
from operating_models.ceattle.dynamics import Deaths, Year
from operating_models.ceattle.parameters import MONTHS, Parameters


class SampledFleet(NamedTuple):
    """How one fleet is sampled, worked out once for all years."""

    months: Array  # a column: when the index, the ages and the lengths are taken
    length_bins: Array | None  # sex, age, bin


def sampled_fleets(parameters: Parameters, sampling: Sequence[Sampling]) -> list[SampledFleet]:
    fleets = []
    for fleet, own in zip(parameters.biology.fleets, sampling, strict=True):
        by_axis = {kind.axis: kind.month for kind in own.compositions}
        months = [own.month, by_axis.get("age", own.month), by_axis.get("length", own.month)]
        bins = None
        if fleet.age_length is not None:
            sexes = [kind.sexes for kind in own.compositions if kind.axis == "length"]
            stock = parameters.stocks[fleet.species]
            bins = bins_by_sex(stock, fleet, "length", sexes[0] if sexes else "combined")
        fleets.append(SampledFleet(np.array(months)[:, None], bins))
    return fleets


def truth_of(
    parameters: Parameters,
    fleets: Sequence[SampledFleet],
    position: int,
    year: Year,
    fleet_f: Array,
    deaths: Deaths,
) -> Truth:
    y = min(position, parameters.biology.n_years - 1)
    f = parameters.species_f(fleet_f)
    catch, ssb = year.outcome(f, deaths)
    diet, extras = None, {}
    if year.feeding is not None:
        biomass = deaths.mean_numbers * parameters.weight[y]
        diet = diet_shares(biomass, year.feeding.suitability, year.feeding.other_food)
        extras["eaten"] = year.by_species(biomass * deaths.m2)
        extras["M2"] = ratio(extras["eaten"], year.by_species(biomass))
    return Truth(
        year=parameters.biology.first_year + position,
        ssb=ssb,
        biomass=year.by_species(year.numbers * parameters.weight[y]),
        recruits=year.by_species(year.numbers * parameters.classes.is_first_age),
        catch=catch,
        F=f,
        fleets=tuple(
            _fleet_truth(parameters, i, sampled, y, year, fleet_f[i], deaths)
            for i, sampled in enumerate(fleets)
        ),
        diet=diet,
        extras=extras,
    )


def _fleet_truth(
    parameters: Parameters,
    i: int,
    sampled: SampledFleet,
    y: int,
    year: Year,
    f: float,
    deaths: Deaths,
) -> FleetTruth:
    """A fishery takes F selectivity N̄. A survey sees q selectivity N exp(−Z month / 12).

    Totals sum these times weight, and compositions bin them (Adams 2019, T1.4 and T1.11-T1.15).
    """
    fleet, selectivity = parameters.biology.fleets[i], parameters.selectivity[i][y]
    place, weight = parameters.classes.slices[fleet.species], fleet.weight[y]
    months, bins = sampled
    if fleet.kind == "fishery":
        seen = [(f * selectivity * deaths.mean_numbers[place]).reshape(weight.shape)] * 3
    else:
        alive = year.numbers[place] * np.exp(-deaths.z[place] * months / MONTHS)
        seen = list((parameters.q[y, i] * selectivity * alive).reshape(3, *weight.shape))
    return FleetTruth(
        total=float(seen[0].sum() if fleet.in_numbers else np.vdot(seen[0], weight)),
        at_age=seen[1],
        at_length=None if bins is None else (seen[2][:, None] @ bins)[:, 0],
    )
