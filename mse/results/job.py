"""Work that the runner can compute and store: an MSE, a self-test, or anything like them.

`mse.running.run.run_job` stores a job. `mse.running.pool.open_pool` computes tasks with no store.
"""

from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray

from mse.contracts import Streams
from mse.loop.record import Failure
from mse.results.outline import Outline
from mse.storage.groups import Labelled

LEADING = ("scenario", "policy", "replicate")


class Outcome(Protocol):
    """One replicate's arrays, and the exceptions it survived. `mse.loop.record.Record` is one."""

    @property
    def arrays(self) -> Mapping[str, NDArray[Any]]: ...

    @property
    def failures(self) -> Sequence[Failure]: ...


# A task is pickled, and each replicate calls a fresh copy. It gives the same arrays, by name and
# shape, every time. One that raises is given up, and the others finish.
Task = Callable[[Streams], Outcome]


@runtime_checkable
class Warms(Protocol):
    """A task with work to do once, on a worker, before its replicates."""

    def warmed(self, seed: int) -> Task:
        """The task that runs the replicates."""


@runtime_checkable
class HasPhases(Protocol):
    """A task whose replicates can take turns, as in `mse.loop.turns`."""

    def in_common(self) -> "HasPhases":
        """One task for all of them, if its plug-ins are built in: those keep no state."""

    def phases(self, streams: Streams) -> Generator[None, None, Outcome]: ...


@dataclass(frozen=True, kw_only=True)
class Job:
    """`template` gives the store's coordinates and attributes, and its variables as placeholders.

    Each variable lies on `LEADING` and then any other dimensions. Replicates count from 1.
    A stored job is resumed only if its `settings` and `input_hashes` are unchanged, but
    `settings["replicates"]` may grow. They are stored as the attributes `experiment` and
    `input_hashes`, beside `format_version`, `package_versions` and `failures`.
    """

    template: Labelled
    tasks: Mapping[tuple[str, str], Task]  # by scenario and policy
    seed: int
    settings: Mapping[str, Any]  # what JSON can hold, with the seed
    input_hashes: Mapping[str, str] = field(default_factory=dict)
    groups: Mapping[str, Labelled] = field(default_factory=dict)  # small, and stored whole
    outline: Outline = field(default_factory=Outline)  # of the settings
    variables: Mapping[str, Collection[str]] = field(default_factory=dict)  # that a scenario gives


@dataclass(frozen=True)
class Block:
    key: Any  # of its task
    replicates: range


@dataclass(frozen=True)
class BlockResult:
    block: Block
    arrays: dict[str, NDArray[Any]]  # each by replicate first
    failures: list[Failure]
    seconds: float = 0.0

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.arrays.values())


@dataclass(frozen=True)
class Stopped:
    """Why a task was given up. Replicate 0 is its pilot."""

    key: Any
    replicate: int
    message: str
    traceback: str = ""

    def __str__(self) -> str:
        where = f"replicate {self.replicate}" if self.replicate else "its pilot replicate"
        return f"{named(self.key)} was given up at {where}: {self.message}"


def named(key: Any) -> str:
    is_pairing = isinstance(key, tuple) and len(key) == 2
    return f"policy {key[1]} in scenario {key[0]}" if is_pairing else str(key)
