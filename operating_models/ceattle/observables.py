"""A finished CEATTLE year as the truth that observers sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Details, FleetTruth, Sampling, Truth
from mse.contracts.observations import Axis
from mse.dynamics.binning import bins_by_sex
from mse.dynamics.classes import Classes
from mse.dynamics.predation import diet_shares
from operating_models.ceattle.dynamics import Deaths, Year
from operating_models.ceattle.parameters import MONTHS, Parameters

AXES: tuple[Axis, ...] = "age", "length"


class SampledFleets:
    """All fleets' classes, laid end to end so that a year samples them together."""

    def __init__(self, parameters: Parameters, sampling: Sequence[Sampling]) -> None:
        fleets, classes = parameters.biology.fleets, parameters.classes
        self._parameters = parameters
        places = [classes.slices[fleet.species] for fleet in fleets]
        sizes = [place.stop - place.start for place in places]
        self._classes = np.r_[tuple(places)]
        self._fleet, ends = np.repeat(np.arange(len(fleets)), sizes), np.cumsum(sizes)
        self._starts, self._bins, months = ends - sizes, [], []
        self._parts = [slice(end - n, end) for end, n in zip(ends.tolist(), sizes, strict=True)]
        for fleet, own in zip(fleets, sampling, strict=True):
            by_axis = {kind.axis: kind.month for kind in own.compositions}
            months.append([own.month, *(by_axis.get(axis, own.month) for axis in AXES)])
            if parameters.length_selectivity:
                months[-1].append(next((kind.month for kind in own.ages_at_length), own.month))
            sexes = [kind.sexes for kind in own.compositions if kind.axis == "length"]
            stock, bins = parameters.stocks[fleet.species], None
            if fleet.age_length is not None:
                bins = bins_by_sex(stock, fleet, "length", sexes[0] if sexes else "combined")
            self._bins.append((stock.n_sexes, bins))
        # When the index, the ages, the lengths and any ages at length are taken.
        self._times = np.ascontiguousarray(np.array(months)[self._fleet].T / MONTHS)
        self._is_fishery = np.array([fleet.kind == "fishery" for fleet in fleets])[self._fleet]
        q = np.where(self._is_fishery, 1.0, parameters.q[:, self._fleet])
        self._selectivity = q * np.hstack(parameters.selectivity)
        self._weight = Classes.join(
            np.ones_like(fleet.weight) if fleet.in_numbers else fleet.weight for fleet in fleets
        )

    def truths(
        self, y: int, numbers: Array, fleet_f: Array, deaths: Deaths
    ) -> tuple[FleetTruth, ...]:
        """A fishery takes F selectivity N̄. A survey sees q selectivity N exp(−Z month / 12).

        Totals sum these times weight, and compositions bin them (Adams 2019, T1.4, T1.11-T1.15).
        """
        own = self._classes
        caught = fleet_f[self._fleet] * deaths.mean_numbers[own]
        alive = numbers[own] * np.exp(-deaths.z[own] * self._times)
        seen = self._selectivity[y] * np.where(self._is_fishery, caught, alive)
        totals = np.add.reduceat(seen[0] * self._weight[y], self._starts).tolist()
        truths = []
        for total, part, (n_sexes, bins) in zip(totals, self._parts, self._bins, strict=True):
            ages, lengths = seen[1, part].reshape(n_sexes, -1), None
            if bins is not None:
                lengths = (seen[2, part].reshape(n_sexes, 1, -1) @ bins)[:, 0]
            truths.append(FleetTruth(total=total, at_age=ages, at_length=lengths))
        for i in self._parameters.length_selectivity:
            shares = self._parameters.selected_lengths(i, y)
            measured, aged = seen[2:, self._parts[i]].reshape(2, *shares.shape[:2], 1) * shares
            truths[i] = replace(truths[i], at_length=measured.sum(axis=1), at_age_and_length=aged)
        return tuple(truths)


def truth_of(
    parameters: Parameters,
    fleets: SampledFleets,
    position: int,
    year: Year,
    fleet_f: Array,
    deaths: Deaths,
    details: Callable[[], Details] | None = None,
) -> Truth:
    y = min(position, parameters.biology.n_years - 1)
    f = parameters.species_f(fleet_f)
    catch, ssb = year.outcome(f, deaths.z)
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
        fleets=fleets.truths(y, year.numbers, fleet_f, deaths),
        diet=diet,
        extras=extras,
        details=details,
    )
