"""What a worker does with a block: consecutive replicates of one task."""

import gc
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from math import ceil
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mse.contracts import Streams
from mse.loop.turns import MOST_IN_TURN, in_turns
from mse.results.job import Block, BlockResult, HasPhases, Stopped, Warms
from mse.running.deadline import Overdue, within
from mse.running.garbage import NEW_OBJECTS_PER_SWEEP
from mse.running.pickling import Copies, copier, packed, unpacked


def warm_up(payload: bytes, key: Any, seed: int, timeout: float) -> bytes | Stopped:
    try:
        task = pickle.loads(unpacked(payload))
        if not isinstance(task, Warms):
            return payload
        with _for_computing():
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
        with _for_computing():
            start = time.perf_counter()
            # A user's plug-in may keep a replicate's state in its module or in a file.
            is_built_in = isinstance(fresh, Copies) and fresh.is_built_in
            if is_built_in and isinstance(task, HasPhases) and len(block.replicates) > 1:
                records = _taking_turns(task.in_common(), block.replicates, seed, timeout)
            for replicate in block.replicates[len(records) :]:
                task = fresh() if records else task
                records.append(within(timeout, partial(task, Streams(seed, replicate))))
            seconds = time.perf_counter() - start
        arrays = {name: np.stack([r.arrays[name] for r in records]) for name in records[0].arrays}
    except (Exception, SystemExit, Overdue) as error:
        return _stopped(block.key, replicate, error, timeout)
    failures = dict.fromkeys(f for r in records for f in r.failures)  # the pilot's only once
    return BlockResult(block, arrays, list(failures), seconds)


def _taking_turns(task: HasPhases, replicates: range, seed: int, timeout: float) -> list[Any]:
    """It stops at a group that raises or is overdue. Run singly, those show which is at fault."""
    records: list[Any] = []
    with suppress(Exception, Overdue):
        for group in np.array_split(replicates, ceil(len(replicates) / MOST_IN_TURN)):
            runs = [task.phases(Streams(seed, replicate)) for replicate in group.tolist()]
            records += within(timeout, partial(in_turns, runs))
    return records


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
def _for_computing() -> Iterator[None]:
    """BLAS threads would only contend, and they change the rounding.

    Garbage is collected seldom.
    Both settings are the whole process's, so on a worker with threads the last block lifts them.
    """
    with _limits_lock:
        _limits.append((_libraries(len(sys.modules)).limit(limits=1), gc.get_threshold()))
        gc.set_threshold(NEW_OBJECTS_PER_SWEEP)
    try:
        yield
    finally:
        with _limits_lock:
            threads, sweeps = _limits.pop()
            threads.restore_original_limits()
            gc.set_threshold(*sweeps)
