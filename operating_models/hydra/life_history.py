"""The settings that describe species and gears when there are no data files."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.contracts import Options
from mse.contracts.options import NonNegative, OneOrMany, Positive, Share
from mse.dynamics.life_history import BaseLifeHistory, Predator
from operating_models.hydra.system import CATCH_LOG_SD, SAMPLE_SIZE, SURVEY_LOG_SD


class LengthOgive(Options):
    """A logistic curve: 50% at `length_50`, and 95% `width` cm later (a quarter more)."""

    length_50: Positive
    width: Positive | None = None

    def logit(self, lengths: Array) -> Array:
        return np.log(19) * (lengths - self.length_50) / (self.width or self.length_50 / 4)


class Catch(LengthOgive):
    """How one gear takes one species. A list gives a value for each bin; the last holds on."""

    q: Positive = 1.0
    target: bool = True
    discarded: OneOrMany[Share] = 0.0
    discard_survival: OneOrMany[Share] = 0.0
    log_sd: Positive = CATCH_LOG_SD
    sample_size: NonNegative = SAMPLE_SIZE


class Gear(Options):
    """`F`, times a species' q, is the nominal F on it: one value, or several spread evenly over
    the history and joined by lines."""

    F: OneOrMany[NonNegative]
    catches: Annotated[dict[str, Catch], Field(min_length=1)]


class Survey(Options):
    """Without `selectivity`, it takes all lengths alike."""

    q: Positive = 1.0
    selectivity: LengthOgive | None = None
    log_sd: Positive = SURVEY_LOG_SD
    sample_size: NonNegative = SAMPLE_SIZE


class LifeHistory(BaseLifeHistory):
    """`natural_mortality` is by length bin."""

    bin_widths: list[Positive] | None = None  # equal ones, from 0 to linf
    maturity: LengthOgive
    residency: Annotated[float, Field(gt=0, le=1)] = 1.0
    outside_mortality: NonNegative = 0.0  # per year, on top of M1
    guild: str | None = None
    survey: Survey = Field(default_factory=Survey)
    predator: Predator | None = None

    @model_validator(mode="after")
    def _reaches_top_bin(self) -> Self:
        if self.bin_widths and sum(self.bin_widths[:-1]) >= self.linf:
            raise ValueError("bin_widths: the last bin must start below linf.")
        return self
