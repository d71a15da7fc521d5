"""The settings that describe a species when there are no data files."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.contracts import Options
from mse.contracts.options import NonNegative, OneOrMany, Positive


class Ogive(Options):
    """A logistic curve: 50% at `age_50`, and 95% `width` years later."""

    age_50: float
    width: Positive = 1.5

    def at(self, ages: Array) -> Array:
        return 1 / (1 + 19.0 ** np.minimum(-(ages - self.age_50) / self.width, 200))


class Fishery(Ogive):
    """`F` is one value, or several spread evenly over the history and joined by lines."""

    F: OneOrMany[NonNegative]
    log_sd: Positive = 0.05
    sample_size: NonNegative = 100


class Survey(Ogive):
    """The assessment takes q as known, unless `q_known` is false."""

    q: Positive = 1.0
    q_known: bool = True
    month: Annotated[float, Field(ge=0, le=12)] = 6.0
    log_sd: Positive = 0.2
    sample_size: NonNegative = 100


class Predator(Options):
    """A fish of W kg eats `ration` × W^`exponent` kg a year at the history's mean temperature.

    Each prey's suitability, against 1 for other food, is its vulnerability in `prey` times a
    lognormal curve that peaks where the predator weighs `size_ratio` times as much.
    """

    prey: dict[str, NonNegative]
    ration: Positive
    exponent: Positive = 0.8
    q10: Positive = 2.0
    size_ratio: Positive = 100.0
    size_log_sd: Positive = 1.5
    other_food: Positive  # tonnes


class LifeHistory(Options):
    """Length is von Bertalanffy, in cm, and weight in kg is `weight_a` × length^`weight_b`."""

    first_age: Annotated[int, Field(ge=0)] = 1
    last_age: Annotated[int, Field(le=200)]
    linf: Positive
    k: Positive
    t0: float = -0.5
    weight_a: Positive = 1e-5
    weight_b: Positive = 3.0
    maturity: Ogive
    spawn_month: Annotated[float, Field(ge=0, le=12)] = 0.0
    natural_mortality: OneOrMany[Positive]  # M1 by age; the last value holds for older ages
    recruits: Positive  # thousands a year, unfished
    recruitment_sd: NonNegative = 0.6
    fishery: Fishery
    survey: Survey
    predator: Predator | None = None

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.last_age < self.first_age + 2:
            raise ValueError("last_age must be at least 2 above first_age.")
        if self.t0 >= self.first_age:
            raise ValueError("t0 must be below first_age, or the youngest fish have no length.")
        if np.size(self.natural_mortality) > len(self.ages):
            raise ValueError(f"natural_mortality has more values than the {len(self.ages)} ages.")
        return self

    @property
    def ages(self) -> Array:
        return np.arange(self.first_age, self.last_age + 1.0)

    def weight(self) -> Array:
        length = self.linf * -np.expm1(-self.k * (self.ages - self.t0))
        return self.weight_a * length**self.weight_b
