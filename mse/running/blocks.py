"""The unit of work: consecutive replicates of one scenario under one policy."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from mse.contracts import Streams
from mse.loop.record import Failure
from mse.loop.replicate import run_replicate


@dataclass(frozen=True)
class Block:
    scenario: str
    policy: str
    replicates: range


@dataclass(frozen=True)
class BlockResult:
    block: Block
    arrays: dict[str, NDArray[Any]]  # each by (replicate, year, species)
    failures: list[Failure]


def run_block(pickled_pairing: bytes, block: Block, seed: int) -> BlockResult:
    """Each replicate gets its own copy of the plug-ins, so none can leave a trace on the next."""
    records = []
    for replicate in block.replicates:
        pairing = pickle.loads(pickled_pairing)
        with threadpool_limits(1):  # threads would only contend, and they change the rounding
            records.append(run_replicate(pairing, Streams(seed, replicate)))
    arrays = {name: np.stack([r.arrays[name] for r in records]) for name in records[0].arrays}
    return BlockResult(block, arrays, [failure for r in records for failure in r.failures])
