"""Workers that stay up for any number of computations.

dask is imported only when there are workers, since that takes as long as a small run.
"""

import time
from collections.abc import (
    Callable,
    Collection,
    Generator,
    Hashable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from pickle import PicklingError
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mse.errors import InputError, RunError
from mse.experiment.cluster import Cluster
from mse.results.job import Block, BlockResult, Stopped, Task
from mse.running.backlog import Backlog
from mse.running.blocks import run_block, warm_up
from mse.running.pickling import Copies, packed
from mse.running.shipping import pickled
from mse.running.watchdog import NO_WORKERS, Watchdog

if TYPE_CHECKING:
    from distributed import Client

    from mse.running.queues import Jobs

Key = TypeVar("Key", bound=Hashable)
Say = Callable[[str], None]
_LONGEST_PAUSE = 20.0  # seconds
_PAUSED = "It does so near a worker's memory limit: raise that with --memory-limit."
_SEVERAL_THREADS = (
    "Warning: a worker has several threads. It is no faster for them, and its compiled code is not "
    "stopped at cluster.replicate_timeout. Start workers with --nworkers N --nthreads 1."
)


def _silent(text: str) -> None:
    pass


@contextmanager
def open_pool(
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    cluster: Cluster | None = None,
    say: Say = _silent,
) -> Iterator["Pool"]:
    """The first that is given: a scheduler's workers, local ones, or those of a batch queue.

    With none, there is a local worker for each core. One local worker is this process.
    """
    check_workers(workers)
    with ExitStack() as stack:
        yield Pool(stack, workers, scheduler, cluster or Cluster(), say)


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is not allowed. Give 1 or more.")


def local_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


class Pool:
    """Workers of its own start when there is first work for them."""

    def __init__(
        self,
        stack: ExitStack,
        workers: int | None,
        scheduler: "str | Client | None",
        options: Cluster,
        say: Say,
    ) -> None:
        self._stack, self._workers, self._options, self._say = stack, workers, options, say
        self._queued = scheduler is None and workers is None and options.type != "local"
        self._remote = self._queued or scheduler is not None
        self._client: Client | None = None
        self._starting: Future[Client] | None = None
        self._jobs: Jobs | None = None
        self._checked: set[str] = set()
        self._paused: dict[str, float] = {}  # since when
        self._looked = 0.0
        self._said: set[str] = set()
        if scheduler is not None:
            self._connect(scheduler)
        elif self._queued:
            from mse.running.queues import check_queue

            check_queue(options)

    def _connect(self, scheduler: "str | Client") -> None:
        from mse.running import cluster, versions

        if isinstance(scheduler, str):
            self._client = cluster.client_at(scheduler)
            self._stack.enter_context(self._client)
        else:
            self._client = scheduler
        versions.check_scheduler(self._client)
        self._threads()

    def start_soon(
        self,
        most_workers: int | None = None,
        modules: Collection[str] = (),
        chore: Callable[[], Any] | None = None,
    ) -> None:
        """While the caller prepares, local workers import the `modules`, and one does a `chore`."""
        if self._remote or self._starting or most_workers == 1:
            return
        workers = self._workers or local_cores()
        if (workers := min(workers, most_workers or workers)) > 1:
            from mse.running.cluster import local_client_soon

            self._starting = local_client_soon(self._stack, workers, modules, chore)

    def rehearse(self, tasks: Iterable[Task], seed: int) -> None:
        """Each worker that was started soon runs one, only so that it compiles the kernels."""
        if self._starting:
            from mse.running.dispatch import rehearse

            with suppress(TypeError, PicklingError):  # `pack` explains it
                first = map(Copies, islice(tasks, self._workers or local_cores()))
                payloads = [packed(own()) for own in first if own.is_built_in]
                rehearse(self._starting.result(), payloads, seed, self._options.replicate_timeout)

    def start(self, most_workers: int | None = None) -> None:
        """Returns once there is a worker whose versions have been checked."""
        self.start_soon(most_workers)
        if self._starting:
            self._client = self._starting.result()
        elif self._queued and self._client is None:
            from mse.running.queues import queue_client

            self._client, self._jobs = self._stack.enter_context(queue_client(self._options))
        if self._remote and not self._threads():
            self._say(NO_WORKERS)
            while not self._threads():
                time.sleep(0.5)

    def _threads(self) -> dict[str, int]:
        """By worker. Remote ones are checked when first seen."""
        from mse.running import versions

        assert self._client is not None
        if self._client.status != "running":
            raise ConnectionError(f"its client is {self._client.status}")
        threads = dict(self._client.nthreads())
        if self._remote and (new := threads.keys() - self._checked):
            versions.check_workers(self._client, new)
            self._checked |= new
            if any(threads[name] > 1 for name in new):
                self._say_once(_SEVERAL_THREADS)
        if self._jobs:
            self._jobs.replace_ended()
        return self._without_paused(threads) if self._remote else threads

    def _without_paused(self, threads: dict[str, int]) -> dict[str, int]:
        from mse.running.cluster import paused_workers

        assert self._client is not None
        if (now := time.monotonic()) > self._looked + 1:
            paused, self._looked = paused_workers(self._client), now
            self._paused = {name: self._paused.get(name, now) for name in paused}
        patience = min(self._options.replicate_timeout / 3, _LONGEST_PAUSE)
        working = {k: n for k, n in threads.items() if now - self._paused.get(k, now) < patience}
        if threads and not working:
            raise RunError(f"dask has paused every worker. {_PAUSED}")
        if len(working) < len(threads):
            self._say_once(
                f"Warning: dask has paused a worker, and others take its work. {_PAUSED}"
            )
        return working

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._say(text)

    def compute(
        self, tasks: Mapping[Key, Task], seed: int, replicates: int | range
    ) -> dict[Key, BlockResult]:
        """Each task's `arrays`, by replicate first, and `failures`. A count starts from 1.

        Raises RunError if a task raises, never returns or kills its worker.
        """
        numbers = range(1, replicates + 1) if isinstance(replicates, int) else replicates
        payloads, parts = self.pack(tasks), {key: list[BlockResult]() for key in tasks}
        self.start()
        with closing(self.results(payloads, {key: [numbers] for key in tasks}, seed)) as results:
            for result in filter(None, results):
                if isinstance(result, Stopped):
                    raise RunError(f"{result}.\n{result.traceback}".strip())
                parts[result.block.key].append(result)
        return {key: _joined(Block(key, numbers), own) for key, own in parts.items()}

    def pack(self, tasks: Mapping[Key, Task]) -> dict[Key, bytes]:
        return pickled(tasks, self._remote)

    def results(
        self, payloads: Mapping[Key, bytes], pending: Mapping[Key, Sequence[range]], seed: int
    ) -> Generator[BlockResult | Stopped | None, None, None]:
        """Blocks as they finish, and None while waiting. A task that is stopped gets no more."""
        backlog = Backlog(pending)
        with Watchdog(self._options.replicate_timeout, self._say) as watchdog:
            if self._client is None:
                yield from _in_this_process(payloads, backlog, seed, watchdog)
            else:
                from mse.running.dispatch import Dispatcher

                dispatcher = Dispatcher(self._client, self._threads, payloads, seed, watchdog)
                with closing(dispatcher.results(backlog)) as results:
                    for result in results:
                        if self._jobs and isinstance(result, BlockResult):
                            self._jobs.fruitless = 0
                        yield result


def _in_this_process(
    payloads: Mapping[Any, bytes], backlog: Backlog, seed: int, watchdog: Watchdog
) -> Iterator[BlockResult | Stopped]:
    warmed = {}
    while backlog:
        block = backlog.take(threads=1)
        watchdog.begun(block)
        if block.key not in warmed:
            warmed[block.key] = warm_up(payloads[block.key], block.key, seed, watchdog.timeout)
        result = run_block(warmed[block.key], block, seed, watchdog.timeout)
        watchdog.ended(block)
        backlog.learn(result)
        yield result


def _joined(block: Block, parts: list[BlockResult]) -> BlockResult:
    parts = sorted(parts, key=lambda part: part.block.replicates[0])
    names = parts[0].arrays if parts else ()
    arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in names}
    failures = list(dict.fromkeys(failure for part in parts for failure in part.failures))
    return BlockResult(block, arrays, failures, sum(part.seconds for part in parts))
