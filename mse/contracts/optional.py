"""What a plug-in may add to its contract. The framework asks for each with `isinstance`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from mse.arrays import Array, Mask
from mse.contracts.assessment import Forecast, Projection
from mse.contracts.biology import Biology
from mse.contracts.estimates import StockEstimates
from mse.contracts.fit import Fit
from mse.contracts.levels import Levels
from mse.contracts.observations import Dataset, Observations
from mse.contracts.options import Options
from mse.contracts.original import Comparison, OriginalResults
from mse.contracts.streams import Streams
from mse.contracts.trial import Simulator
from mse.contracts.truth import Series, Truth


@dataclass(frozen=True, kw_only=True)
class RecruitmentCurve:
    """One species' mean recruits, in thousands, as a function of SSB in the mean climate."""

    recruits: Callable[[Array], Array]
    lag: int  # years from the SSB to the recruits that it gives
    years: tuple[int, int] | None = None  # the recruitments that it stands for, if not all
    made_history: bool = False  # whether the history's recruits were drawn about this curve


@runtime_checkable
class HasOptions(Protocol):
    """A plug-in with settings."""

    Options: type[Options]


@runtime_checkable
class ReadsFiles(Protocol):
    """An operating model whose own files hold a whole set of observations."""

    @staticmethod
    def read(path: Path) -> Dataset:
        """The biology and the observations."""


@runtime_checkable
class ChecksFiles(Protocol):
    """An operating model with files of its own."""

    @staticmethod
    def check(path: Path) -> list[str]:
        """Returns notes, or raises InputError."""


@runtime_checkable
class Hindcasts(Protocol):
    """An operating model whose files hold parameters to replay."""

    FileOptions: type[Options]

    @staticmethod
    def hindcast(path: Path, options: Any) -> tuple[tuple[str, ...], Series]:
        """The species, and their history."""


@runtime_checkable
class ReadsOriginalResults(Protocol):
    """An operating model whose files may hold the original's results, to check a hindcast by."""

    @staticmethod
    def original_results(path: Path, options: Any) -> OriginalResults | None:
        """None if there are none, or if `options` make the hindcast another one."""


@runtime_checkable
class ComparesHistory(Protocol):
    """An operating model that has compared its history with the original program's results."""

    comparison: Comparison | None


@runtime_checkable
class HasDoubts(Protocol):
    """An operating model with reasons to doubt the fit that it rests on."""

    doubts: tuple[str, ...]


@runtime_checkable
class HasIndicators(Protocol):
    """An operating model with more to tell of a hindcast."""

    @staticmethod
    def indicators(path: Path, options: Any) -> Mapping[str, Array]:
        """Each by (year, species)."""


@runtime_checkable
class HasStructure(Protocol):
    """An operating model whose `Biology.structure` is saved with its observations."""

    Structure: type


@runtime_checkable
class HasEquilibrium(Protocol):
    """An operating model that need not be run year by year to find its long run."""

    def equilibrium(self) -> Callable[[Array], Projection]:
        """From F to what a run without random variation would reach."""


@runtime_checkable
class HasOwnHistory(Protocol):
    """An operating model whose replicates each have a history of their own."""

    def history_of(self, start: Any) -> Sequence[Truth]:
        """That which led to this first state."""


@runtime_checkable
class HasOwnClimate(Protocol):
    """An operating model whose replicates each have a course of their own for the covariates."""

    def climate_of(self, start: Any) -> Mapping[str, Array]:
        """Each covariate in the projected years that follow this first state, noise included."""


@runtime_checkable
class HasGears(Protocol):
    """An operating model that takes effort by gear, or a rule that advises it."""

    gears: Sequence[str]


@runtime_checkable
class AllocatesQuotas(Protocol):
    """An operating model that shares a quota among a species' fisheries, by `Advice.shares`."""

    allocates_quotas: bool


@runtime_checkable
class AsksForFleets(Protocol):
    """An operating model with settings, such as discards, whose effect shows by fleet."""

    by_fleet: bool  # whether they are in use, so that results are stored by fleet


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
class ImportsHistory(Protocol):
    """An operating model whose history may be an accepted assessment's. Else both are empty."""

    estimates: Sequence[StockEstimates]  # by species, with its measure of F and its unit of SSB
    assumed_surveys: Sequence[str]  # the fleets that were added for stocks without a survey


@runtime_checkable
class HasPrecautionarySsb(Protocol):
    """An operating model whose data may state a Bpa."""

    def precautionary_ssb(self) -> Array:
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
class HasPerRecruit(Protocol):
    """An operating model's forecast with recruits. Without it, there is no true F40% or B40%."""

    def ssb_per_recruit(self, f: Array) -> Array:
        """As `Forecast` describes it."""


@runtime_checkable
class HasSteadyState(Protocol):
    """A forecast that need not be run year by year to find its long run."""

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        """What endless `advance` would reach."""


@runtime_checkable
class ReplacesRecruits(Protocol):
    """An operating model's forecast, from which the year's true recruits can be hidden."""

    def with_recruits(self, recruits: Array) -> Forecast:
        """The same year, with these recruits in place of its own."""


@runtime_checkable
class HasNeeds(Protocol):
    """An estimator or rule that needs something of the observer, or of the estimator."""

    needs: Collection[str]  # from Capability


@runtime_checkable
class Gives(Protocol):
    """An estimator that gives more than the series."""

    gives: Collection[str]  # from Capability, and the reference points that it gives itself


@runtime_checkable
class ChecksData(Protocol):
    """An estimator or rule that refuses, before a run, the observations that it cannot use."""

    def check(self, biology: Biology, history: Observations) -> None:
        """Raises InputError."""


@runtime_checkable
class FitsCovariates(Protocol):
    """An estimator that fits effects of covariates. It gets these as measured, noise included."""

    fitted_covariates: Collection[str]


@runtime_checkable
class Lends(Protocol):
    """An estimator that reads only part of `Evidence.pilot`."""

    def lend(self, memory: Any) -> Any:
        """That part. Every replicate gets a copy for each year, and the first year's whole."""


@runtime_checkable
class FitsFiles(Protocol):
    """An estimator that serves `mse fit`. These members may change between releases."""

    FileOptions: type[Options]

    @staticmethod
    def fit(data: Path | Dataset, options: Any) -> Fit:
        """`data` is a path to native files, or observations in the common schema."""


@runtime_checkable
class SelfTests(Protocol):
    """An estimator that serves `mse self-test`. These members may change between releases."""

    FileOptions: type[Options]

    @staticmethod
    def simulator(data: Path | Dataset, options: Any) -> Simulator:
        """Its fit to the data, taken as the truth."""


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


def estimates_of(model: object) -> Sequence[StockEstimates]:
    return model.estimates if isinstance(model, ImportsHistory) else ()


def needs_of(plugin: object) -> set[str]:
    return set(plugin.needs) if isinstance(plugin, HasNeeds) else set()


def gives_of(plugin: object) -> set[str]:
    return set(plugin.gives) if isinstance(plugin, Gives) else set()
