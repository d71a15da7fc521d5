"""The settings of the CEATTLE operating model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mse.contracts import DataFile
from mse.contracts.options import OneOrMany, Positive
from mse.dynamics.drivers import DriverOptions
from mse.dynamics.recruitment import SystemRecruitment
from mse.fitting.conditioning import ConditioningOptions
from operating_models.ceattle.fit_options import Estimation
from operating_models.ceattle.growth import Growth
from operating_models.ceattle.life_history import LifeHistory

_WITH_DATA = {*Estimation.model_fields, *ConditioningOptions.model_fields}
_WITH_SPECIES = {"history_years", "history_seed", "temperature"}


class CeattleOptions(ConditioningOptions, Estimation, DriverOptions):
    """Give `data` to condition on a fit, or `species` to simulate a history.

    `predation` defaults to off with data, and otherwise to whether any species is a predator.
    """

    data: DataFile | None = None
    species: dict[str, LifeHistory] = Field(default_factory=dict)
    history_years: Annotated[int, Field(ge=5, le=300)] = 30
    history_seed: Annotated[int, Field(ge=0)] = 1
    temperature: OneOrMany[float] = 5.0  # spread evenly over the simulated history
    last_year: int | None = None
    predation: bool | None = None
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    growth: dict[str, Growth] = Field(default_factory=dict)
    max_f: Positive = 3.0

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.data is None) == (not self.species):
            raise ValueError("give either data (an Rceattle file) or species (life histories).")
        other, names = ("species", _WITH_SPECIES) if self.data else ("data", _WITH_DATA)
        fields = type(self).model_fields
        defaults = {name: fields[name].get_default(call_default_factory=True) for name in names}
        if strays := sorted(name for name in names if getattr(self, name) != defaults[name]):
            raise ValueError(f"{', '.join(strays)} can only be used with {other}.")
        return self
