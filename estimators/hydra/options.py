"""The settings of the Hydra estimator."""

from pydantic import field_validator

from mse.contracts import DataFile
from mse.fitting.options import DiagnosticOptions, LoopOptions
from operating_models.hydra.options import FitOptions, HydraFileOptions


class Estimation(FitOptions, HydraFileOptions):
    """`givens` names a folder of Hydra's files, for data that carry no structure of their own."""

    givens: DataFile | None = None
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
