"""What an estimator is given, what it returns, and the advice that a rule makes of it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol

from mse.arrays import Array, Mask
from mse.contracts.biology import Biology
from mse.contracts.observations import Observations
from mse.contracts.truth import Series


class FitStatus(IntEnum):
    """These codes are stored with results, so they never change."""

    CONVERGED = 0
    NO_ASSESSMENT = 1
    NOT_CONVERGED = 2
    ERROR = 3


class Projection(NamedTuple):
    """The advice year's catch and SSB by species, in tonnes."""

    catch: Array
    ssb: Array


class Forecast(Protocol):
    """The advice year as a function of one F per species, on the forecasting model's scale."""

    @property
    def mean_recruits(self) -> Array:
        """The arithmetic mean of past recruitments, in thousands."""

    def project(self, f: Array) -> Projection: ...

    def ssb_per_recruit(self, f: Array) -> Array:
        """Equilibrium kg of SSB per recruit, each species under its own F alone."""

    def yield_per_recruit(self, f: Array) -> Array:
        """Equilibrium kg of catch per recruit, likewise."""

    def advance(self, f: Array, recruits: Array) -> "Forecast":
        """The year after, at this year's rates, once `f` has been fished and `recruits` come in."""


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """`series` ends in the data year, and `forecast` is for the advice year that follows it."""

    series: Series
    forecast: Forecast
    status: FitStatus = FitStatus.CONVERGED
    max_gradient: float = float("nan")
    memory: Any = None  # comes back in the next Evidence; it is shared, so never change it

    @property
    def advice_year(self) -> int:
        return int(self.series.years[-1]) + 1


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Observations and biology end in the data year. Only estimators that need it get `truth`.

    `memory` is from this replicate's last assessment. `pilot` is from the pilot replicate's
    assessment of the same data year: a similar fit of the same size, to precondition with.
    """

    observations: Observations
    biology: Biology
    memory: Any = None
    pilot: Any = None
    truth: Assessment | None = None


AdviceKind = Literal["catch", "F", "effort"]


@dataclass(frozen=True)
class Advice:
    """Catch in tonnes or F by species, or effort by the operating model's gear."""

    kind: AdviceKind
    values: Array
    banned: Mask | None = None  # species that may not be landed, where the model has discards
