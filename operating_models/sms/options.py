"""The settings of the SMS operating model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mse.arrays import Array
from mse.contracts import DataFile, Options
from mse.contracts.options import OneOrMany, Positive
from mse.dynamics.climate import CourseSetting
from mse.dynamics.drivers import DriverOptions
from mse.dynamics.life_history import spread
from mse.dynamics.recruitment import SystemRecruitment
from operating_models.sms.groups import Area, Sizes
from operating_models.sms.life_history import LifeHistory, OtherPredator

_WITH_DATA = ("like_years",)
_WITH_SPECIES = (
    "other_predators", "seasons", "recruit_season", "history_years", "history_seed", "last_year",
)  # fmt: skip


class SmsOptions(DriverOptions):
    """Give `data`, the folder of a key run, or `species` to simulate a history.

    The projection has the mean weights, rates, other predators and fishing pattern of
    `like_years`. `predator_abundance` holds, by other predator, a course of factors on its numbers.
    """

    data: DataFile | None = None
    like_years: tuple[int, int] | None = None  # the last year
    species: dict[str, LifeHistory] = Field(default_factory=dict)
    other_predators: dict[str, OtherPredator] = Field(default_factory=dict)
    seasons: Annotated[int, Field(ge=1, le=52)] = 4
    recruit_season: Annotated[int, Field(ge=1)] | None = None  # the one that starts mid-year
    history_years: Annotated[int, Field(ge=5, le=300)] = 30
    history_seed: Annotated[int, Field(ge=0)] = 1
    last_year: int | None = None
    m2_from: Literal["start", "mean"] = "start"
    sizes: dict[str, Sizes] = Field(default_factory=dict)
    areas: dict[str, Area] = Field(default_factory=dict)
    predator_abundance: dict[str, CourseSetting] = Field(default_factory=dict)
    covariates: dict[str, OneOrMany[float]] = Field(default_factory=dict)  # over the history
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    max_f: Positive = 3.0

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.data is None) == (not self.species):
            raise ValueError("give either data (the folder of a run) or species (life histories).")
        other, names = ("species", _WITH_SPECIES) if self.data else ("data", _WITH_DATA)
        defaults = type(self).model_construct()
        if strays := [name for name in names if getattr(self, name) != getattr(defaults, name)]:
            raise ValueError(f"{', '.join(strays)} can only be used with {other}.")
        if (self.recruit_season or 1) > self.seasons:
            raise ValueError(f"recruit_season must be from 1 to {self.seasons}.")
        if both := sorted(set(self.species) & set(self.other_predators)):
            raise ValueError(f"{', '.join(both)} cannot be in both species and other_predators.")
        return self

    def covariate_history(self, n_years: int) -> dict[str, Array]:
        return {name: spread(values, n_years) for name, values in self.covariates.items()}


class ReplayOptions(Options):
    """An SMS run names its own species and years, so a replay needs no options."""
