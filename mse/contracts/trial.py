"""What an estimator offers so that it can be self-tested."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from mse.arrays import Array
from mse.contracts.assessment import FitStatus
from mse.contracts.observations import Dataset
from mse.contracts.streams import Streams
from mse.contracts.truth import Series


@dataclass(frozen=True, kw_only=True)
class Quantities:
    """True values, estimates or standard errors. Parameters are on the scale they are fitted on."""

    series: Series
    m2: Array | None = None  # year, species: tonnes eaten over mean biomass
    parameters: Mapping[str, float] = field(default_factory=dict)  # by label


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One simulated data set. `dataset` is for cross-tests; `native` holds what it cannot."""

    truth: Quantities
    dataset: Dataset
    native: Any = None


@dataclass(frozen=True, kw_only=True)
class Recovery:
    estimates: Quantities
    standard_errors: Quantities | None
    status: FitStatus
    max_gradient: float


class Simulator(Protocol):
    """A fit taken as the truth, which is sent to workers and keeps nothing between calls."""

    description: str
    species: tuple[str, ...]
    truth: Quantities  # with the fit's own recruitment
    notes: tuple[str, ...]

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        """Standard deviations are multiplied by `error_scale`, and sample sizes divided by its
        square, in the data and in what the estimator assumes of them alike."""

    def refit(self, trial: Trial) -> Recovery:
        """From default starts, without a look at `trial.truth`."""
