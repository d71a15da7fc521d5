"""Writing a finished CEATTLE year down as the truth that observers sample."""

from collections.abc import Sequence

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import FleetTruth, Sampling, Truth
from mse.dynamics.binning import bins_by_sex
from mse.dynamics.predation import diet_shares
from operating_models.ceattle.system import MONTHS, System
from operating_models.ceattle.year import Deaths, Year


class Recorder:
    def __init__(self, system: System, sampling: Sequence[Sampling]) -> None:
        self._system = system
        self._months = [_months(own) for own in sampling]
        self._length_bins = [self._bins(i, own) for i, own in enumerate(sampling)]

    def _bins(self, position: int, sampling: Sampling) -> Array | None:
        fleet = self._system.biology.fleets[position]
        if fleet.age_length is None:
            return None
        sexes = [kind.sexes for kind in sampling.compositions if kind.axis == "length"]
        stock = self._system.stocks[fleet.species]
        return bins_by_sex(stock, fleet, "length", sexes[0] if sexes else "combined")

    def truth(self, position: int, year: Year, fleet_f: Array, deaths: Deaths) -> Truth:
        system = self._system
        y = min(position, system.biology.n_years - 1)
        f = system.species_f(fleet_f)
        catch, ssb = year.outcome(f, deaths)
        diet, extras = None, {}
        if year.feeding is not None:
            biomass = deaths.mean_numbers * system.weight[y]
            diet = diet_shares(biomass, year.feeding.suitability, year.feeding.other_food)
            extras["eaten"] = year.by_species(biomass * deaths.m2)
            extras["M2"] = ratio(extras["eaten"], year.by_species(biomass))
        return Truth(
            year=system.biology.first_year + position,
            ssb=ssb,
            biomass=year.by_species(year.numbers * system.weight[y]),
            recruits=year.by_species(year.numbers * system.classes.is_first_age),
            catch=catch,
            F=f,
            fleets=tuple(self._fleet(i, y, year, fleet_f[i], deaths) for i in range(len(fleet_f))),
            diet=diet,
            extras=extras,
        )

    def _fleet(self, i: int, y: int, year: Year, f: float, deaths: Deaths) -> FleetTruth:
        system = self._system
        fleet, selectivity = system.biology.fleets[i], system.selectivity[i][y]
        place, weight = system.classes.slices[fleet.species], fleet.weight[y]
        if fleet.kind == "fishery":
            seen = [(f * selectivity * deaths.mean_numbers[place]).reshape(weight.shape)] * 3
        else:
            alive = year.numbers[place] * np.exp(-deaths.z[place] * self._months[i] / MONTHS)
            seen = list((system.q[y, i] * selectivity * alive).reshape(3, *weight.shape))
        bins = self._length_bins[i]
        return FleetTruth(
            total=float(seen[0].sum() if fleet.in_numbers else np.vdot(seen[0], weight)),
            at_age=seen[1],
            at_length=None if bins is None else (seen[2][:, None] @ bins)[:, 0],
        )


def _months(sampling: Sampling) -> Array:
    """A column: when the index, the ages and the lengths are taken."""
    by_axis = {kind.axis: kind.month for kind in sampling.compositions}
    own = [by_axis.get(axis, sampling.month) for axis in ("age", "length")]
    return np.array([sampling.month, *own])[:, None]
