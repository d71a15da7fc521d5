"""The settings that describe a species when there are no data files."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.dynamics.life_history import BaseLifeHistory, Fishery, Ogive, Predator, Survey


class LifeHistory(BaseLifeHistory):
    """`natural_mortality` is by age, from `first_age`."""

    first_age: Annotated[int, Field(ge=0)] = 1
    last_age: Annotated[int, Field(le=200)]
    t0: float = -0.5
    maturity: Ogive
    spawn_month: Annotated[float, Field(ge=0, le=12)] = 0.0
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
        return self.weight_at(self.ages - self.t0)
