"""F as a mean over the ages that a policy states, whatever the estimator's own scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, cast

import numpy as np
import scipy  # it loads scipy.optimize, which is slow, only on first use
from pydantic import AfterValidator, Field

from mse.arrays import Array
from mse.contracts import Assessment, Biology, Forecast, Projection, ReferencePoints
from mse.contracts.estimates import StockEstimates
from mse.contracts.levels import ALL_NAMES, NAMES, family, parsed
from mse.contracts.optional import HasFAtAge
from mse.contracts.options import check_names
from mse.dynamics.per_recruit import LARGEST_F
from mse.errors import InputError

_LOW_F, _HIGH_F = 0.1, 2.0  # where a forecast's F at age is probed
_UNFISHED = 1e-6  # a mean F below this share of the forecast's own F is no fishing


def _in_order(ages: list[int]) -> list[int]:
    if len(ages) != 2 or ages[0] > ages[1]:
        raise ValueError(f"{ages} is not allowed. Give the first and the last age, such as [3, 5].")
    return ages


AgeRange = Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(_in_order)]
# By species. None stands for the largest F at age, which some imported assessments go by.
Positions = dict[int, slice | None]


def age_positions(given: list[int] | Mapping[str, list[int]], biology: Biology) -> Positions:
    """By the position of each species that has `f_ages`, their place among its ages."""
    table = given if isinstance(given, Mapping) else dict.fromkeys(biology.species, given)
    check_names("f_ages", "species", table, biology.species)
    positions, problems = Positions(), []
    for s, stock in enumerate(biology.stocks):
        if stock.name in table:
            (first, last), (youngest, oldest) = table[stock.name], stock.ages[[0, -1]]
            positions[s] = slice(first - stock.first_age, last - stock.first_age + 1)
            if first < youngest or last > oldest:
                problems.append(
                    f"f_ages: {stock.name} has ages {youngest} to {oldest}, so {first} to {last} "
                    "is not allowed. Give ages in that range, in a table by species if need be."
                )
    if problems:
        raise InputError(*problems)
    return positions


def imported_positions(estimates: Sequence[StockEstimates], biology: Biology) -> Positions:
    """Those of the assessments that a history was imported from."""
    ages = {biology.species[s]: list(own.f_ages) for s, own in enumerate(estimates) if own.f_ages}
    return Positions.fromkeys(range(len(estimates))) | age_positions(ages, biology)


class MeanF:
    """Converts between a forecast's own F and the mean over ages, at that year's selectivity.

    Species without ages keep their F.
    """

    def __init__(self, forecast: Forecast, ages: Mapping[int, slice | None]) -> None:
        self._forecast, self._ages = cast(HasFAtAge, forecast), ages
        ones = np.ones(len(forecast.mean_recruits))
        self._ratio, high = (self._mean(f * ones) / f for f in (_LOW_F, _HIGH_F))
        self.unfished = ~(self._ratio > _UNFISHED)
        # They are not in proportion where F is a harvest rate, as it is for herring.
        self._curved = np.flatnonzero(np.abs(high - self._ratio) > 1e-10 * high).tolist()

    def _mean(self, f: Array) -> Array:
        at_age, mean = self._forecast.f_at_age(f), np.array(f, dtype=float)
        for s, ages in self._ages.items():
            mean[s] = at_age[s].max() if ages is None else at_age[s][ages].mean()
        return mean

    def of(self, own_f: Array) -> Array:
        return self._mean(own_f) if len(self._curved) else self._ratio * own_f

    def own_f(self, mean_f: Array) -> Array:
        f = mean_f / self._ratio
        for s in self._curved:
            f[s] = self._solved(s, mean_f[s])
        return f

    def _solved(self, s: int, mean_f: float) -> float:
        def gap(f: float) -> float:
            return float(self._mean(np.full(len(self._ratio), f))[s] - mean_f)

        if gap(LARGEST_F) <= 0:
            return LARGEST_F
        return float(scipy.optimize.brentq(gap, 0.0, LARGEST_F, xtol=1e-16, rtol=1e-14))

    def rescaled(self, assessment: Assessment) -> Assessment:
        series = assessment.series
        return replace(
            assessment,
            series=replace(series, F=np.array([self.of(f) for f in series.F])),
            forecast=_Rescaled(assessment.forecast, self),
            reference_points=_RescaledPoints(assessment.reference_points, self),
        )


@dataclass(frozen=True)
class _RescaledPoints:
    own: ReferencePoints
    scale: MeanF

    def __getitem__(self, name: str) -> Array:
        factor, name = parsed(name, ALL_NAMES)
        point = self.own[name]
        return factor * (self.scale.of(point) if family(name)[0] in NAMES["F"] else point)


@dataclass(frozen=True)
class _Rescaled:
    own: Forecast
    scale: MeanF

    @property
    def mean_recruits(self) -> Array:
        return self.own.mean_recruits

    def project(self, f: Array) -> Projection:
        return self.own.project(self.scale.own_f(f))

    def f_at_age(self, f: Array) -> Sequence[Array]:
        return cast(HasFAtAge, self.own).f_at_age(self.scale.own_f(f))

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.own.ssb_per_recruit(self.scale.own_f(f))

    def yield_per_recruit(self, f: Array) -> Array:
        return self.own.yield_per_recruit(self.scale.own_f(f))

    def advance(self, f: Array, recruits: Array) -> Forecast:
        return replace(self, own=self.own.advance(self.scale.own_f(f), recruits))
