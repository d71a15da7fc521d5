"""The settings of the Hydra estimator."""

from typing import Annotated

from mse.contracts import DataFile
from mse.fitting.options import DiagnosticOptions, LoopOptions, always
from operating_models.hydra.options import FitOptions, HydraFileOptions, OriginalModelOptions


class Estimation(FitOptions, HydraFileOptions):
    """`givens` names a folder of Hydra's files, for data that carry no structure of their own."""

    givens: DataFile | None = None
    predation: Annotated[bool, always(True, "Hydra always fits the predation of its food web.")] = (
        True
    )
    estimate_m: Annotated[
        bool, always(False, "Hydra takes M1 as given, and cannot estimate it.")
    ] = False


class EstimatorOptions(LoopOptions, Estimation):
    """The settings of a fit, and of its convergence check in the loop."""


class FileOptions(DiagnosticOptions, OriginalModelOptions, Estimation):
    """The settings of a fit outside the loop."""
