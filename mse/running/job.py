"""Work that the runner can compute and store: an MSE, a self-test, or anything like them.

`mse.running.run.run_job` stores a job. `mse.running.pool.open_pool` computes tasks with no store.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from mse.contracts import Streams
from mse.loop.record import Failure
from mse.running.outline import Outline

LEADING = ("scenario", "policy", "replicate")


class Outcome(Protocol):
    """One replicate's arrays, and the exceptions it survived. `mse.loop.record.Record` is one."""

    @property
    def arrays(self) -> Mapping[str, NDArray[Any]]: ...

    @property
    def failures(self) -> Sequence[Failure]: ...


# A task is pickled, and each replicate calls a fresh copy. It gives the same arrays, by name and
# shape, every time. One that raises is given up, and the others finish. If it has a method
# `warmed(seed)`, a worker calls that once, and the task that it returns runs the replicates.
Task = Callable[[Streams], Outcome]


@dataclass(frozen=True, kw_only=True)
class Job:
    """`template` gives the store's coordinates, variables and attributes; see `placeholder`.

    Each variable lies on `LEADING` and then any other dimensions. Replicates count from 1.
    A stored job is resumed only if its `settings` and `input_hashes` are unchanged, but
    `settings["replicates"]` may grow. They are stored as the attributes `experiment` and
    `input_hashes`, beside `format_version`, `package_versions` and `failures`.
    """

    template: xr.Dataset
    tasks: Mapping[tuple[str, str], Task]  # by scenario and policy
    seed: int
    settings: Mapping[str, Any]  # what JSON can hold, with the seed
    input_hashes: Mapping[str, str] = field(default_factory=dict)
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # small, and stored whole
    outline: Outline = field(default_factory=Outline)  # of the settings
    variables: Mapping[str, Collection[str]] = field(default_factory=dict)  # that a scenario gives


def placeholder(shape: Sequence[int], dtype: DTypeLike = float) -> NDArray[Any]:
    """A template's values, which take no memory and are never read."""
    return np.broadcast_to(np.zeros((), dtype), tuple(shape))
