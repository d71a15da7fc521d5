"""The settings of the Hydra estimator."""

from typing import Literal

from pydantic import Field, field_validator

from mse.contracts import DataFile, PerSpecies
from mse.contracts.options import NonNegative, Positive
from mse.fitting.options import DiagnosticOptions, LoopOptions
from operating_models.hydra.options import FileSettings


class Estimation(FileSettings):
    """`givens` names a folder of Hydra's files, for data that carry no structure of their own.

    With `targeting`, each species' F may stray from its gears' in every year. By default it may
    only in the years in which the operating model fishes each quota separately. A survey's stated
    q is the median of a lognormal prior of log sd `survey_q_sd`, and 0 fixes it.
    """

    givens: DataFile | None = None
    compositions: Literal["multinomial", "dirichlet"] = "multinomial"
    targeting: bool | None = None
    survey_q_sd: NonNegative = 1.0
    recruitment_sd: PerSpecies[Positive] = Field(default_factory=dict)
    predation: bool = True
    estimate_m: bool = False

    @field_validator("predation")
    @classmethod
    def _has_predation(cls, value: bool) -> bool:
        if not value:
            raise ValueError("Hydra always fits the predation of its food web. Leave it on.")
        return value

    @field_validator("estimate_m")
    @classmethod
    def _m_is_given(cls, value: bool) -> bool:
        if value:
            raise ValueError("Hydra takes M1 as given, and cannot estimate it. Leave it off.")
        return value


class EstimatorOptions(LoopOptions, Estimation):
    """The settings of a fit, and of its convergence check in the loop."""


class FileOptions(DiagnosticOptions, Estimation):
    """The settings of a fit outside the loop."""
