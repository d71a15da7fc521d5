"""The settings that describe an SMS system when there are no data files."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.contracts import Options
from mse.contracts.options import NonNegative, OneOrMany, Positive
from mse.dynamics import life_history as annual

OTHER_FOOD = "other_food"


class Fishery(annual.Fishery):
    """`F` is the mean over `mean_ages`. `seasons` are relative, and equal unless given."""

    mean_ages: tuple[int, int] | None = None  # from age_50 to the last
    seasons: list[NonNegative] | None = None


class Predator(Options):
    """A fish of W kg eats `ration` × W^`exponent` kg a year, unless `ration` is a list by age.

    `prey` holds vulnerabilities, against 1 for other food, and `overlap` factors by season. Only
    prey with a ratio of predator to prey weight within `ratio_range` are eaten. If "constrained",
    those limits are times W^`range_slopes`. A "lognormal" preference peaks where ln ratio is
    ln `size_ratio` × the prey's `size_factor` + `size_slope` × ln W.
    """

    prey: dict[str, NonNegative]
    ration: OneOrMany[NonNegative]
    exponent: Positive = 0.8
    other_food: Positive  # tonnes
    other_food_slope: float = 0.0  # it is times W^slope
    overlap: dict[str, list[NonNegative]] = Field(default_factory=dict)
    preference: Literal["lognormal", "uniform", "constrained"] = "lognormal"
    ratio_range: tuple[Positive, Positive] = (3.0, 1e9)
    range_slopes: tuple[float, float] = (0.0, 0.0)
    size_ratio: Positive = 100.0
    size_log_sd: Positive = 1.5
    size_slope: float = 0.0
    size_factor: dict[str, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lognormal = self.preference == "lognormal"
        for name in "size_ratio", "size_log_sd", "size_slope", "size_factor":
            default = type(self).model_fields[name].get_default(call_default_factory=True)
            if not lognormal and getattr(self, name) != default:
                raise ValueError(f"{name} can only be used with a lognormal preference.")
        if any(self.range_slopes) != (self.preference == "constrained"):
            raise ValueError("preference = 'constrained' and range_slopes go together.")
        if self.ratio_range[0] > self.ratio_range[1]:
            raise ValueError("ratio_range gives the least ratio first.")
        return self


class OtherPredator(Predator):
    """Lists are by size class. Its numbers respond neither to its prey nor to fishing."""

    weight: Annotated[list[Positive], Field(min_length=1)]  # kg
    numbers: list[NonNegative]  # thousands

    @model_validator(mode="after")
    def _same_classes(self) -> Self:
        if len(self.numbers) != len(self.weight):
            raise ValueError("numbers and weight need one value for each size class.")
        return self


class LifeHistory(annual.BaseLifeHistory):
    """`natural_mortality` is by age, from age 0."""

    last_age: Annotated[int, Field(ge=3, le=100)]
    plus_group: bool = True
    t0: Annotated[float, Field(le=0)] = -0.1
    maturity: annual.Ogive
    fishery: Fishery
    survey: annual.Survey
    predator: Predator | None = None

    @model_validator(mode="after")
    def _within_ages(self) -> Self:
        if np.size(self.natural_mortality) > self.last_age + 1:
            raise ValueError(
                f"natural_mortality has more values than the {self.last_age + 1} ages."
            )
        first, last = self.mean_f_ages
        if not 1 <= first <= last <= self.last_age:
            raise ValueError(f"fishery.mean_ages must lie in order from 1 to {self.last_age}.")
        return self

    @property
    def mean_f_ages(self) -> tuple[int, int]:
        first = int(np.clip(np.ceil(self.fishery.age_50), 1, self.last_age))
        return self.fishery.mean_ages or (first, self.last_age)

    def weight(self, age: Array) -> Array:
        return self.weight_at(age - self.t0)
