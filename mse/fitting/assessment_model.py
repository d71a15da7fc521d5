"""What a model supplies so that `TapeEstimator` can fit it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from mse.arrays import Array, Mask
from mse.contracts import Dataset, Forecast, Series, Streams
from mse.contracts.trial import Quantities, Trial
from mse.fitting.fitted import Likelihood, Optimum

if TYPE_CHECKING:
    from mse.fitting.checked_fit import CheckedFit

Members = tuple[int, ...]  # positions of species


class HasSeries(Protocol):
    @property
    def series(self) -> Series: ...


Inputs = TypeVar("Inputs")
History = TypeVar("History", bound=HasSeries)


class Sampler(Protocol):
    """Draws data from a truth. It holds no tape, so that it can be sent to workers."""

    species: tuple[str, ...]
    truth: Quantities

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        """As a Simulator does. The trial's `native` is the inputs of its refit."""


class AssessmentModel(Protocol[Inputs, Likelihood, History]):
    """Holds no state. Subclass it for the methods that have a default.

    `Inputs` are the data and settings of one fit. Each set of species that can be fitted apart
    has its own likelihood, and `likelihoods` are read where their tapes were last evaluated.
    """

    # Where refits must go on below the limit of convergence, as when the objective is small.
    largest_gradient: float = float("inf")

    # The inputs.

    def read(self, data: Path | Dataset, options: Any) -> Inputs:
        """Checked, and cut to the last year of `options`, which are the estimator's FileOptions."""

    def check(self, inputs: Inputs) -> None:
        """Refuse data that cannot be fitted, unless making the inputs has done so."""
        return

    def peels(self, inputs: Inputs) -> Iterator[Inputs]:
        """With one year fewer each time, for as long as enough are left."""

    def sets(self, inputs: Inputs) -> Sequence[Members]: ...

    # The search.

    def likelihood(self, inputs: Inputs, members: Members) -> Likelihood: ...

    def cold_starts(
        self, likelihood: Likelihood, tolerance: float, /
    ) -> Iterator[Optimum[Likelihood]]:
        """One or more searches from the data alone. Later ones are run only if they are needed."""

    def match_new_years(self, likelihood: Likelihood, new: Mask, /) -> None:
        """Move the entries of x that a warm start did not have towards the data."""
        return

    def make_feasible(self, likelihood: Likelihood, /) -> None:
        """Move a warm or jittered start to where the objective has a value."""
        return

    def stand_in(self, inputs: Inputs, members: Members) -> Likelihood:
        """One that gives finite numbers whatever is wrong with the data."""
        return self.likelihood(inputs, members)

    def covariance(self, optimum: Optimum[Likelihood], inverse_hessian: Array) -> Array:
        return inverse_hessian

    # The estimates.

    def history(self, inputs: Inputs, likelihoods: Sequence[Likelihood]) -> History:
        """In the operating model's terms."""

    def forecast(
        self, inputs: Inputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast: ...

    def quantities(self, likelihoods: Sequence[Likelihood]) -> Quantities:
        """What gets standard errors, besides the parameters."""

    def reported_series(self, history: History) -> Series:
        return history.series

    def log_sd(self, likelihoods: Sequence[Likelihood]) -> Sequence[float | None]:
        """By fleet, the sd of catch or index where it is estimated. Empty if it never is."""
        return ()

    # The report and the self-test.

    def describe(self, data: Path | Dataset, inputs: Inputs) -> str: ...

    def notes(self, inputs: Inputs) -> Sequence[str]: ...

    def why_no_start(
        self, data: Path | Dataset, fit: "CheckedFit[Inputs, Likelihood, History]"
    ) -> str:
        """What to tell the user when no start gives the objective a value."""

    def details(
        self, fit: "CheckedFit[Inputs, Likelihood, History]", options: Any
    ) -> Mapping[str, Any]:
        """The model's own fields of Fit: `biology`, and any of the optional ones."""

    def sampler(self, fit: "CheckedFit[Inputs, Likelihood, History]") -> Sampler: ...
