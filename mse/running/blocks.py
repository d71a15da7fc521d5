"""The unit of work: consecutive replicates of one task."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from mse.contracts import Streams
from mse.loop.record import Failure


@dataclass(frozen=True)
class Block:
    key: Any  # of its task
    replicates: range


@dataclass(frozen=True)
class BlockResult:
    block: Block
    arrays: dict[str, NDArray[Any]]  # each by replicate first
    failures: list[Failure]


def run_block(pickled_task: bytes, block: Block, seed: int) -> BlockResult:
    """Each replicate gets its own copy of the plug-ins, so none can leave a trace on the next."""
    records = []
    for replicate in block.replicates:
        task = pickle.loads(pickled_task)
        with threadpool_limits(1):  # threads would only contend, and they change the rounding
            records.append(task(Streams(seed, replicate)))
    arrays = {name: np.stack([r.arrays[name] for r in records]) for name in records[0].arrays}
    return BlockResult(block, arrays, [failure for r in records for failure in r.failures])
