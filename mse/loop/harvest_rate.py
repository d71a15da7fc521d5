"""What the loop adds to an assessment that gives biomass and little else."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Assessment, Forecast, Projection

_NO_AGES = "A harvest rate has no values per recruit. Add 'per_recruit' to the rule's needs."


def completed(assessment: Assessment, gives: set[str]) -> Assessment:
    """Biomass stands for an SSB that is not given, and F is a harvest rate if nothing forecasts."""
    if "biomass" not in gives:
        return assessment
    series = assessment.series
    series = replace(series, ssb=np.where(np.isnan(series.ssb), series.biomass, series.ssb))
    if "forecast" in gives:
        return replace(assessment, series=series)
    forecast = HarvestRate(series.biomass[-1], series.ssb[-1])
    return replace(assessment, series=series, forecast=forecast)


@dataclass(frozen=True)
class HarvestRate:
    """catch = F × biomass, where the stock stays as it was last assessed."""

    biomass: Array
    ssb: Array

    @property
    def mean_recruits(self) -> Array:
        return np.zeros(len(self.biomass))

    def project(self, f: Array) -> Projection:
        return Projection(f * self.biomass, self.ssb)

    def ssb_per_recruit(self, f: Array) -> Array:
        raise ValueError(_NO_AGES)

    def yield_per_recruit(self, f: Array) -> Array:
        raise ValueError(_NO_AGES)

    def advance(self, f: Array, recruits: Array) -> Forecast:
        return self
