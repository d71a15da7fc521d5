"""Workers that stay up for any number of computations."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import cloudpickle
import dask.system
import numpy as np
from distributed import Client
from threadpoolctl import threadpool_limits

from mse.running.blocks import Block, BlockResult, run_block
from mse.running.cluster import _local_cluster, _on_workers, connected
from mse.running.job import Task

Key = TypeVar("Key", bound=Hashable)


class Pool:
    def __init__(self, client: Client | None) -> None:
        self._client = client

    def compute(
        self, tasks: Mapping[Key, Task], seed: int, replicates: int | range
    ) -> dict[Key, BlockResult]:
        """Each task's `arrays`, by replicate first, and `failures`. A count starts from 1."""
        numbers = range(1, replicates + 1) if isinstance(replicates, int) else replicates
        blocks = [Block(k, numbers[i : i + 5]) for k in tasks for i in range(0, len(numbers), 5)]
        results = sorted(self.results(tasks, blocks, seed), key=lambda r: r.block.replicates[0])
        joined = {}
        for key in tasks:
            own = [result for result in results if result.block.key == key]
            arrays = {k: np.concatenate([r.arrays[k] for r in own]) for k in own[0].arrays}
            joined[key] = BlockResult(
                Block(key, numbers), arrays, [f for r in own for f in r.failures]
            )
        return joined

    def results(
        self, tasks: Mapping[Key, Task], blocks: Sequence[Block], seed: int
    ) -> Iterator[BlockResult]:
        with threadpool_limits(1):
            warm = {k: t.warmed(seed) if hasattr(t, "warmed") else t for k, t in tasks.items()}
        payloads = {key: cloudpickle.dumps(task) for key, task in warm.items()}
        if self._client is None:
            return (run_block(payloads[block.key], block, seed) for block in blocks)
        return _on_workers(self._client, blocks, payloads, seed)


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: "str | Client | None" = None
) -> Iterator[Pool]:
    """A scheduler's workers, or else local ones: by default one per core. One is this process."""
    workers = workers or dask.system.CPU_COUNT
    with connected(scheduler) as client, ExitStack() as stack:
        if client is None and workers > 1:
            cluster = stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Pool(client)
