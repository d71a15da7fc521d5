"""The options of the CEATTLE estimator."""

from pydantic import Field

from mse.dynamics.recruitment import SystemRecruitment
from mse.fitting.options import DiagnosticOptions, LoopOptions
from operating_models.ceattle.fit_options import FitOptions
from operating_models.ceattle.growth import Growth


class EstimatorOptions(LoopOptions, FitOptions):
    """The settings of a fit, and of its convergence check in the loop."""


class FileOptions(DiagnosticOptions, FitOptions):
    """`recruitment` is fitted afterwards, to the estimated series, and does not change them."""

    growth: dict[str, Growth] = Field(default_factory=dict)
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
