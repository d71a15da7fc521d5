"""Ration from body weight and temperature, by the Wisconsin bioenergetics model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mse.arrays import Array, to_length

GRAMS_PER_KG = 1000.0


@dataclass(frozen=True, kw_only=True)
class Bioenergetics:
    """One predator's feeding. With `response` "none", `foraging` is the ration itself, in kg."""

    response: Literal["exponential", "dome", "none"]
    foraging: Array  # year, sex, age: days a year at the largest consumption
    covariate: str | None = None  # the temperature, among Biology.covariates
    intercept: float = 1.0  # CA: g eaten per g per day by a fish of 1 g
    exponent: float = 0.0  # CB
    q10: float = 0.0  # Qc
    optimum_temperature: float = 0.0  # Tco
    maximum_temperature: float = 0.0  # Tcm

    def ration(self, weight: Array, temperature: Array | None) -> Array:
        """kg per fish per year, by (year, sex, age). Later years forage as the last."""
        foraging = to_length(self.foraging, len(weight))
        if self.response == "none":
            return foraging
        assert temperature is not None
        grams_a_day = self.intercept * (GRAMS_PER_KG * weight) ** (1 + self.exponent)
        return grams_a_day * self.scaling(temperature)[:, None, None] * foraging / GRAMS_PER_KG

    def scaling(self, temperature: Array) -> Array:
        """The factor by which temperature multiplies consumption."""
        if self.response == "exponential":
            return np.exp(self.q10 * temperature)
        span = self.maximum_temperature - self.optimum_temperature
        z, w = np.log(self.q10) * span, np.log(self.q10) * (span + 2)
        x = z**2 * (1 + np.sqrt(1 + 40 / w)) ** 2 / 400
        v = np.maximum(self.maximum_temperature - temperature, 0) / span
        return v**x * np.exp(x * (1 - v))
