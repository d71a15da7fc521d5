"""Getting blocks computed, with a bounded number in flight."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from types import ModuleType
from typing import Any

from distributed import Client, LocalCluster, as_completed

from mse.errors import InputError
from mse.running.blocks import Block, BlockResult, run_block

Payloads = Mapping[Any, bytes]
_IN_FLIGHT_PER_THREAD = 3
_CONNECT_SECONDS = 10


@contextmanager
def connected(scheduler: str | Client | None) -> Iterator[Client | None]:
    """A caller's client, one for a scheduler's address, or None for this machine."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no dask scheduler answers at {scheduler} ({error})."
        ) from None
    with client:
        yield client


def _on_workers(
    client: Client, blocks: Sequence[Block], payloads: Payloads, seed: int
) -> Iterator[BlockResult]:
    # As tasks, not scattered data, so that the scheduler can give them again if a worker dies.
    sent = {key: client.submit(bytes, payload) for key, payload in payloads.items()}
    waiting, running = iter(blocks), as_completed(loop=client.loop)
    while True:
        room = _IN_FLIGHT_PER_THREAD * max(sum(client.nthreads().values()), 1) - running.count()
        for block in islice(waiting, max(room, 0)):
            pairing = sent[block.key]
            running.add(client.submit(run_block, pairing, block, seed, pure=False))
        if running.is_empty():
            return
        yield next(running).result()


def _local_cluster(workers: int) -> LocalCluster:
    """Spawned workers would run the caller's script again, so it is hidden while they start."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    finally:
        sys.modules["__main__"] = script
