"""The options of the surplus production estimator."""

from typing import Annotated

from pydantic import Field

from mse.contracts import Options, PerSpecies
from mse.contracts.options import NonNegative, Positive
from mse.fitting.options import DiagnosticOptions, LoopOptions, always


class Estimation(Options):
    """`shape` is Pella and Tomlinson's n: 2 is Schaefer's model, and 1 Fox's.

    `r`, `K` and `initial_depletion` are the medians of lognormal priors, each with the sd of its
    log. By default r makes Fmsy equal adult natural mortality, and K is 8 times the largest catch.
    `surveys` are those to fit, by default all. `catchability` fixes that of the surveys it names.
    """

    shape: PerSpecies[Annotated[float, Field(ge=0.2, le=10)]] = 2.0
    process_sd: PerSpecies[NonNegative] = 0.1
    r: PerSpecies[Positive] | None = None
    r_sd: PerSpecies[Positive] = 0.5
    K: PerSpecies[Positive] | None = None
    K_sd: PerSpecies[Positive] = 1.0
    initial_depletion: PerSpecies[Positive] = 0.8
    initial_depletion_sd: PerSpecies[Positive] = 0.3
    surveys: list[str] | None = None
    catchability: dict[str, Positive] = Field(default_factory=dict)


class EstimatorOptions(LoopOptions, Estimation):
    pass


class FileOptions(DiagnosticOptions, Estimation):
    predation: Annotated[bool, always(False, "a production model has none.")] = False
    estimate_m: Annotated[bool, always(False, "a production model has no M.")] = False
