"""Getting blocks computed by dask workers, with a bounded number in flight."""

import queue
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, Future, KilledWorker

from mse.errors import RunError
from mse.running.backlog import BLOCKS_PER_THREAD, Backlog
from mse.running.blocks import Block, BlockResult, Stopped, run_block, warm_up
from mse.running.patience import Patience

_TICK_SECONDS = 0.5
_GATHERED_AT_ONCE = 16
_MOST_DEATHS = 3  # of a block: the first may be among others, and the rest are alone


class Dispatcher:
    """When a worker dies, its blocks are tried again one at a time, to tell which is at fault."""

    def __init__(
        self,
        client: Client,
        workers: Callable[[], Mapping[str, int]],
        payloads: Mapping[Any, bytes],
        seed: int,
        patience: Patience,
    ) -> None:
        self._client, self._workers, self._payloads = client, workers, payloads
        self._seed, self._patience = seed, patience
        self._warmed: dict[Any, Future] = {}
        self._flying: dict[str, tuple[Future, Block, str]] = {}  # with the worker it was sent to
        self._landed: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._suspects: deque[Block] = deque()
        self._deaths: Counter[Block] = Counter()
        self._given_up: set[Any] = set()

    def results(self, backlog: Backlog) -> Iterator[BlockResult | Stopped | None]:
        """As they finish, with None now and then while there is nothing new."""
        try:
            self._submit(backlog, self._workers())
            while backlog or self._flying or self._suspects:
                landed = self._wait()
                threads = self._workers()  # which checks newcomers before their work is used
                results = list(self._collect(landed))
                for result in results:
                    backlog.learn(result)
                self._submit(backlog, threads)
                yield from results or [None]
        except (OSError, CancelledError) as error:
            raise RunError(
                f"The dask scheduler was lost, or cancelled the work ({error})."
            ) from None
        finally:
            for future in [*self._warmed.values(), *(f for f, *_ in self._flying.values())]:
                future.release()

    def _submit(self, backlog: Backlog, threads: Mapping[str, int]) -> None:
        if not threads:
            self._patience.no_workers()
            return
        if self._suspects or any(block in self._deaths for _, block, _ in self._flying.values()):
            if not self._flying:
                self._send(self._suspects.popleft(), next(iter(threads)))
            return
        # Left to dask, blocks would crowd onto the few workers that already hold their task.
        load, total = Counter(worker for *_, worker in self._flying.values()), sum(threads.values())
        for depth in range(1, BLOCKS_PER_THREAD + 1):
            for worker, count in threads.items():
                while backlog and load[worker] < depth * count:
                    if len(self._flying) >= BLOCKS_PER_THREAD * total:
                        return
                    self._send(backlog.take(total), worker)
                    load[worker] += 1

    def _send(self, block: Block, worker: str) -> None:
        key, common = block.key, (self._seed, self._patience.timeout)
        where = {"workers": [worker], "allow_other_workers": True, "pure": False}
        if key not in self._warmed or self._warmed[key].status == "error":
            # A task, not scattered data, so that dask can make it again if its worker dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                call = _Call(self._payloads[key], key, *common)
                self._warmed[key] = self._client.submit(_warm_up, call, **where)
        future = self._client.submit(_replicates, self._warmed[key], _Call(block, *common), **where)
        self._flying[future.key] = future, block, worker
        self._patience.begun(block)
        future.add_done_callback(lambda done, put=self._landed.put: put(done.key))

    def _wait(self) -> list[str]:
        landed = []
        with suppress(queue.Empty):
            landed.append(self._landed.get(timeout=_TICK_SECONDS))
            while len(landed) < _GATHERED_AT_ONCE:
                landed.append(self._landed.get_nowait())
        return landed

    def _collect(self, landed: list[str]) -> Iterator[BlockResult | Stopped]:
        flown = [self._flying.pop(name) for name in landed]
        try:
            results = self._client.gather([future for future, *_ in flown]) if flown else []
        except Exception:
            results = [self._result(future, block) for future, block, _ in flown]
        for (_, block, _), result in zip(flown, results, strict=True):
            self._patience.ended(block)
            if isinstance(result, BlockResult):
                yield result
            elif result is not None and block.key not in self._given_up:
                self._given_up.add(block.key)
                yield result
        self._suspects = deque(b for b in self._suspects if b.key not in self._given_up)

    def _result(self, future: Future, block: Block) -> BlockResult | Stopped | None:
        try:
            return future.result()
        except KilledWorker:
            self._deaths[block] += 1
        if self._deaths[block] < _MOST_DEATHS:
            self._suspects.append(block)
            return None
        in_pilot = self._warmed[block.key].status == "error"
        message = (
            "its worker died each time it was tried. A plug-in may crash, use too much memory, or "
            "stay in compiled code for longer than cluster.replicate_timeout"
        )
        return Stopped(block.key, 0 if in_pilot else block.replicates[0], message)


class _Call:
    """Arguments that dask must not look into: it would take a tuple for one of its own keys."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def _warm_up(call: _Call) -> bytes | Stopped:
    return warm_up(*call.arguments)


def _replicates(task: bytes | Stopped, call: _Call) -> BlockResult | Stopped:
    return run_block(task, *call.arguments)
