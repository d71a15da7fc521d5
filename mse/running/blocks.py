"""What a worker does with a block: consecutive replicates of one task."""

import pickle
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mse.contracts import Streams
from mse.results.job import Block, BlockResult, Stopped, Warms
from mse.running.deadline import Overdue, within
from mse.running.pickling import Copies, copier, packed, unpacked


def warm_up(payload: bytes, key: Any, seed: int, timeout: float) -> bytes | Stopped:
    try:
        task = pickle.loads(unpacked(payload))
        if not isinstance(task, Warms):
            return payload
        with _one_thread():
            return packed(Copies(within(timeout, partial(task.warmed, seed))))
    except (Exception, SystemExit, Overdue) as error:
        return _stopped(key, 0, error, timeout)


def run_block(
    payload: bytes | Stopped, block: Block, seed: int, timeout: float
) -> BlockResult | Stopped:
    """Each replicate gets its own copy of the plug-ins, so none can leave a trace on the next."""
    if isinstance(payload, Stopped):
        return payload
    records: list[Any] = []
    replicate = block.replicates[0]
    try:
        fresh = copier(unpacked(payload))
        task = fresh()  # first, since it loads the libraries to be limited
        with _one_thread():
            start = time.perf_counter()
            for replicate in block.replicates:
                task = fresh() if records else task
                records.append(within(timeout, partial(task, Streams(seed, replicate))))
            seconds = time.perf_counter() - start
        arrays = {name: np.stack([r.arrays[name] for r in records]) for name in records[0].arrays}
    except (Exception, SystemExit, Overdue) as error:
        return _stopped(block.key, replicate, error, timeout)
    failures = dict.fromkeys(f for r in records for f in r.failures)  # the pilot's only once
    return BlockResult(block, arrays, list(failures), seconds)


def _stopped(key: Any, replicate: int, error: BaseException, timeout: float) -> Stopped:
    if not isinstance(error, Overdue):
        stack = "".join(traceback.format_exception(error))
        return Stopped(key, replicate, f"{type(error).__name__}: {error}", stack)
    stack = str(error)
    place = [line.strip() for line in stack.splitlines() if line.startswith("  File")][-1:]
    message = (
        f"it had not returned after {timeout:g} s ({''.join(place)}). If it is only slow, raise "
        "cluster.replicate_timeout"
    )
    return Stopped(key, replicate, message, stack)


_limits: list[Any] = []
_limits_lock = threading.Lock()


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import brings new ones."""
    return ThreadpoolController()


@contextmanager
def _one_thread() -> Iterator[None]:
    """BLAS threads would only contend, and they change the rounding.

    The limit is the whole process's, so on a worker with threads the last block out lifts it.
    """
    with _limits_lock:
        _limits.append(_libraries(len(sys.modules)).limit(limits=1))
    try:
        yield
    finally:
        with _limits_lock:
            _limits.pop().restore_original_limits()
