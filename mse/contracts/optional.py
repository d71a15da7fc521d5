"""What a plug-in may add to its contract. The framework asks for each with `isinstance`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from mse.arrays import Array, Mask
from mse.contracts.assessment import Forecast, Projection
from mse.contracts.levels import Levels
from mse.contracts.streams import Streams


@dataclass(frozen=True, kw_only=True)
class RecruitmentCurve:
    """One species' mean recruits, in thousands, as a function of SSB in the mean climate."""

    recruits: Callable[[Array], Array]
    lag: int  # years from the SSB to the recruits that it gives
    years: tuple[int, int] | None = None  # the recruitments that it stands for, if not all
    made_history: bool = False  # whether the history's recruits were drawn about this curve


@runtime_checkable
class HasRecruitmentCurves(Protocol):
    """An operating model that tells its stock-recruit curves."""

    def recruitment_curves(self) -> Sequence[RecruitmentCurve]:
        """By species."""


@runtime_checkable
class HasSsbLimits(Protocol):
    """An operating model whose data may state their own limit, such as Blim."""

    def ssb_limits(self) -> Array:
        """Tonnes by species, and NaN where the data state none."""


@runtime_checkable
class ReplaysUnfished(Protocol):
    """An operating model that can replay its history without fishing."""

    def start_never_fished(self, streams: Streams) -> Any:
        """As `start`, after a history with no fishing and the same recruitment deviations."""


@runtime_checkable
class HasFAtAge(Protocol):
    """A forecast of a model with ages. An estimator that makes one lists "f_at_age" in `gives`."""

    def f_at_age(self, f: Array) -> Sequence[Array]:
        """By species, the year's fishing mortality at each age from its first, of the females."""


@runtime_checkable
class SolvesEquilibrium(Protocol):
    """A forecast that need not be run year by year to find its long run."""

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        """What endless `advance` would reach."""


@runtime_checkable
class ReplacesRecruits(Protocol):
    """An operating model's forecast, from which the year's true recruits can be hidden."""

    def with_recruits(self, recruits: Array) -> Forecast:
        """The same year, with these recruits in place of its own."""


@runtime_checkable
class HasFScale(Protocol):
    """An estimator whose F has a scale of its own."""

    f_scale: str  # the same text as the `f_scale` of an operating model on the same scale


@runtime_checkable
class StatesLevels(Protocol):
    """A rule whose reference points are not simply those that its options name."""

    def steering_levels(self) -> Sequence[Levels]:
        """All that it steers by."""


@runtime_checkable
class MovesLastAdvice(Protocol):
    """A rule that multiplies the last advice, and so cannot start from a closed year."""

    def starts_from_last_catch(self) -> Mask:
        """By species, whether its first advice rests on the history's last catch."""
