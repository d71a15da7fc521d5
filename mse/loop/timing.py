"""Which data an assessment has, and how it is carried forward to the advice year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from mse.arrays import Array
from mse.contracts import Assessment, Biology, Forecast, Observations, Options
from mse.contracts.options import check_names
from mse.dynamics.model_curves import advanced
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.per_recruit import LARGEST_F

Years = Annotated[int, Field(ge=0, le=50)]


class DataLag(Options):
    """The years by which each source is late. A lag in `fleets` holds for all that fleet's data."""

    catch: Years = 0
    index: Years = 0
    compositions: Years = 0
    stomachs: Years = 0
    fleets: dict[str, Years] = Field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Cutoffs:
    """How many years before the advice year each source ends. The first two are by fleet."""

    totals: tuple[int, ...]
    compositions: tuple[int, ...]
    stomachs: int

    @classmethod
    def of(cls, lag: DataLag, advice_lag: int, biology: Biology) -> Self:
        check_names("data_lag.fleets", "fleet", lag.fleets, [f.name for f in biology.fleets])
        by_kind, least = {"fishery": lag.catch, "survey": lag.index}, 1 + advice_lag
        fleets = biology.fleets
        return cls(
            totals=tuple(least + lag.fleets.get(f.name, by_kind[f.kind]) for f in fleets),
            compositions=tuple(least + lag.fleets.get(f.name, lag.compositions) for f in fleets),
            stomachs=least + lag.stomachs,
        )

    @property
    def shortest(self) -> int:
        """The assessment ends with the latest catch or index."""
        return min(self.totals, default=self.stomachs)

    @property
    def longest(self) -> int:
        return max(*self.totals, *self.compositions, self.stomachs)

    def available(self, observations: Observations, advice_year: int) -> Observations:
        if self.longest == 1:
            return observations
        known = observations.through(advice_year - self.shortest)
        fleets = tuple(
            replace(
                data.through(advice_year - compositions),
                totals=data.through(advice_year - totals).totals,
            )
            for data, totals, compositions in zip(
                known.fleets, self.totals, self.compositions, strict=False
            )
        )
        stomachs = known.through(advice_year - self.stomachs).stomachs
        return replace(known, fleets=fleets, stomachs=stomachs)


def carried_forward(
    assessment: Assessment,
    advice_year: int,
    catches: Mapping[int, Array],
    assumption: Literal["catch", "F"],
    has_forecast: bool,
) -> Assessment:
    """Each intermediate year takes its advised catch, or the last assessed F."""
    forecast, years = assessment.forecast, range(assessment.advice_year, advice_year)
    curves = assessment.stock_recruit
    for year in years if has_forecast else ():
        f = assessment.series.F[-1]
        if assumption == "catch":
            f = f_taking(forecast, catches[year])
        forecast, curves = advanced(forecast, curves, np.asarray(f))
    if not years:
        return assessment
    waited = assessment.intermediate_years + len(years)
    return replace(assessment, forecast=forecast, stock_recruit=curves, intermediate_years=waited)


def f_taking(forecast: Forecast, catch: Array) -> Array:
    return f_for_catch(lambda trial: forecast.project(trial).catch, catch, LARGEST_F)
