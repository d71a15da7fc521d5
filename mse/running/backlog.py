"""Cutting the replicates that are left into blocks."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from mse.loop.turns import MOST_IN_TURN
from mse.results.job import Block, BlockResult, Stopped

BLOCKS_PER_THREAD = 3  # in flight, so that workers have the next at hand
MOST_REPLICATES = 500
_MOST_BYTES = 8_000_000
_SECONDS = 2.0
_MOST_SECONDS = 10.0  # so that slow replicates too can take turns
_LEAST_SECONDS = 0.3  # shorter blocks lose more in starting than they gain by ending together
BLOCKS_PER_SECOND = 10  # over all workers: more cores get longer blocks
_TURNS = 50  # that each task gets, so that a stopped run has something of every one


class Backlog:
    """Blocks are sized by how long each task's replicates have been taking."""

    def __init__(self, pending: Mapping[Any, Sequence[range]]) -> None:
        self._runs = {key: deque(filter(None, runs)) for key, runs in pending.items() if any(runs)}
        self._left = sum(len(run) for runs in self._runs.values() for run in runs)
        self._turn = min(self._left // max(len(self._runs), 1) // _TURNS + 1, 2000)
        self._begun: set[Any] = set()
        self._costs: dict[Any, tuple[float, float]] = {}  # seconds and bytes of a replicate

    def __bool__(self) -> bool:
        return bool(self._runs)

    def take(self, threads: int) -> Block:
        """Every task is begun at once, so that their pilots run side by side."""
        key = min(
            self._runs, key=lambda k: (k in self._begun, self._runs[k][0].start // self._turn)
        )
        self._begun.add(key)
        runs, size = self._runs[key], self._size(key, threads)
        run = runs.popleft()
        if run[size:]:
            runs.appendleft(run[size:])
        if not runs:
            del self._runs[key]
        self._left -= len(run[:size])
        return Block(key, run[:size])

    def learn(self, result: BlockResult | Stopped) -> None:
        if isinstance(result, Stopped):
            self._left -= sum(map(len, self._runs.pop(result.key, ())))
        else:
            count = len(result.block.replicates)
            self._costs[result.block.key] = result.seconds / count, result.nbytes / count

    def _size(self, key: Any, threads: int) -> int:
        if key not in self._costs:
            return 1
        seconds, nbytes = self._costs[key]
        seconds = max(seconds, 1e-6)
        by_time = max(_SECONDS, threads / BLOCKS_PER_SECOND) / seconds
        by_time = max(by_time, min(MOST_IN_TURN, _MOST_SECONDS / seconds))
        # So that all workers finish together.
        by_share = self._left / (BLOCKS_PER_THREAD * threads if threads > 1 else 1)
        by_share = max(by_share, _LEAST_SECONDS / seconds)
        return max(int(min(by_time, by_share, _MOST_BYTES / max(nbytes, 1), MOST_REPLICATES)), 1)
