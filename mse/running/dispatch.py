"""Getting blocks computed by dask workers, with a bounded number in flight."""

import queue
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker, fire_and_forget

from mse.errors import RunError
from mse.results.job import Block, BlockResult, Stopped
from mse.running.backlog import BLOCKS_PER_THREAD, Backlog
from mse.running.blocks import run_block, warm_up
from mse.running.watchdog import Watchdog

_TICK_SECONDS = 0.5
_FETCH_SECONDS = 15  # after which a result counts as lost, and its block is sent again
_GATHERED_AT_ONCE = 16
_DEATHS_TO_SUSPECT = 2


@dataclass(frozen=True)
class _Flight:
    future: Future
    block: Block
    worker: str  # that it was sent to


class Dispatcher:
    """A block whose worker dies is sent again. After two deaths it runs with nothing else in
    flight, since those may have been others' fault. After two more its task is given up.
    """

    def __init__(
        self,
        client: Client,
        workers: Callable[[], Mapping[str, int]],
        payloads: Mapping[Any, bytes],
        seed: int,
        watchdog: Watchdog,
    ) -> None:
        self._client, self._workers, self._payloads = client, workers, payloads
        self._seed, self._watchdog = seed, watchdog
        self._threads: Mapping[str, int] = {}  # by worker
        self._warmed: dict[Any, Future] = {}
        self._flying: dict[Any, _Flight] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._again: deque[Block] = deque()
        self._deaths: Counter[Block] = Counter()
        self._given_up: set[Any] = set()

    def results(self, backlog: Backlog) -> Generator[BlockResult | Stopped | None, None, None]:
        """As they finish, and None at least every tick."""
        try:
            while backlog or self._flying or self._again:
                results = self._gather()
                for result in results:
                    backlog.learn(result)
                self._submit(backlog)
                yield from results
                yield None
        except (OSError, CancelledError) as error:
            raise RunError(
                f"The dask scheduler was lost, or cancelled the work ({error})."
            ) from None
        finally:
            for future in *self._warmed.values(), *(own.future for own in self._flying.values()):
                future.release()

    def _submit(self, backlog: Backlog) -> None:
        if not self._threads:
            self._watchdog.no_workers()
        elif not any(map(self._is_suspect, self._unfinished())):
            self._fill(backlog)
        elif not self._flying:
            self._again.remove(block := next(filter(self._is_suspect, self._again)))
            self._send(block, next(iter(self._threads)))

    def _unfinished(self) -> list[Block]:
        return [*self._again, *(flight.block for flight in self._flying.values())]

    def _is_suspect(self, block: Block) -> bool:
        return self._deaths[block] >= _DEATHS_TO_SUSPECT

    def _fill(self, backlog: Backlog) -> None:
        """Left to dask, blocks would crowd onto the few workers that already hold their task."""
        load = Counter(flight.worker for flight in self._flying.values())
        total = sum(self._threads.values())
        for depth in range(1, BLOCKS_PER_THREAD + 1):
            for worker, threads in self._threads.items():
                while (self._again or backlog) and load[worker] < depth * threads:
                    if len(self._flying) >= BLOCKS_PER_THREAD * total:
                        return
                    self._send(self._again.pop() if self._again else backlog.take(total), worker)
                    load[worker] += 1

    def _send(self, block: Block, worker: str) -> None:
        key, common = block.key, (self._seed, self._watchdog.timeout)
        where: dict[str, Any] = {"workers": [worker], "allow_other_workers": True, "pure": False}
        if key not in self._warmed or self._warmed[key].status == "error":
            # A task, not scattered data, so that dask can make it again if its worker dies.
            with _large_graphs_allowed():
                call = _Arguments(self._payloads[key], key, *common)
                self._warmed[key] = self._client.submit(_warm_up, call, **where)
        call, landed = _Arguments(block, *common), self._landed
        future = self._client.submit(_replicates, self._warmed[key], call, **where)
        self._flying[future.key] = _Flight(future, block, worker)
        self._watchdog.begun(block)
        future.add_done_callback(lambda done: landed.put(done.key))

    def _gather(self) -> list[BlockResult | Stopped]:
        names = self._wait()
        # Newcomers are checked here, before their work is used.
        before, self._threads = self._threads, self._workers()
        # dask never hands on the work of a paused worker, nor any once every worker has gone.
        gone = before.keys() - self._threads.keys()
        stranded = gone and (gone == before.keys() or gone & self._client.nthreads().keys())
        flights = [self._land(name) for name in list(self._flying) if stranded or name in names]
        found = [self._died(own.block) for own in flights] if stranded else self._fetch(flights)
        for flight in flights:
            flight.future.release()
        while stranded and self._warmed:
            self._warmed.popitem()[1].release()
        return self._news(found)

    def _news(self, found: Iterable[BlockResult | Stopped | None]) -> list[BlockResult | Stopped]:
        """A task is given up once, however many of its blocks say so."""
        results = []
        for result in filter(None, found):
            if isinstance(result, Stopped):
                if result.key in self._given_up:
                    continue
                self._given_up.add(result.key)
            results.append(result)
        self._again = deque(block for block in self._again if block.key not in self._given_up)
        return results

    def _wait(self) -> list[Any]:
        names = []
        with suppress(queue.Empty):
            names.append(self._landed.get(timeout=_TICK_SECONDS if self._warmed else 0.05))
            while len(names) < _GATHERED_AT_ONCE:
                names.append(self._landed.get_nowait())
        return names

    def _land(self, name: Any) -> _Flight:
        self._watchdog.ended(self._flying[name].block)
        return self._flying.pop(name)

    def _fetch(self, flights: list[_Flight]) -> list[BlockResult | Stopped | None]:
        """The wait is limited, since a result may be lost with its worker before it is fetched."""
        with suppress(KilledWorker, TimeoutError):
            futures = [flight.future for flight in flights]
            return list(self._within_limit(futures)) if futures else []
        return [self._fetch_one(flight) for flight in flights]

    def _fetch_one(self, flight: _Flight) -> BlockResult | Stopped | None:
        try:
            return self._within_limit([flight.future])[0]
        except (KilledWorker, TimeoutError):
            return self._died(flight.block)

    def _within_limit(self, futures: list[Future]) -> Any:
        if any(future.status in ("lost", "pending") for future in futures):
            raise TimeoutError
        gather = partial(self._client.gather, futures, asynchronous=True)
        return self._client.sync(gather, callback_timeout=_FETCH_SECONDS)

    def _died(self, block: Block) -> Stopped | None:
        if self._deaths[block] <= _DEATHS_TO_SUSPECT:
            self._deaths[block] += 1
            self._again.append(block)
            return None
        message = (
            "its worker died every time, there or soon after. A plug-in may crash, use too much "
            "memory, or stay in compiled code for longer than cluster.replicate_timeout"
        )
        in_pilot = self._warmed[block.key].status in ("error", "pending")
        return Stopped(block.key, 0 if in_pilot else block.replicates[0], message)


def rehearse(client: Client, payloads: Iterable[bytes], seed: int, timeout: float) -> None:
    """A task for each worker. Nobody waits for them, or looks at how they end."""
    for payload, worker in zip(payloads, client.nthreads(), strict=False):
        with _large_graphs_allowed():
            call = _Arguments(payload, seed, timeout)
            fire_and_forget(client.submit(_rehearse, call, workers=[worker], pure=False))


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


class _Arguments:
    """Hidden from dask, which would search them for its own keys and rebuild dataclasses."""

    def __init__(self, *values: Any) -> None:
        self.values = values


def _rehearse(call: _Arguments) -> None:
    payload, *common = call.values
    run_block(warm_up(payload, None, *common), Block(None, range(1, 2)), *common)


def _warm_up(call: _Arguments) -> bytes | Stopped:
    return warm_up(*call.values)


def _replicates(task: bytes | Stopped, call: _Arguments) -> BlockResult | Stopped:
    return run_block(task, *call.values)
