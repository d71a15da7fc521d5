"""Saying what a run is waiting for, so that a long wait is never a silent one."""

import threading
import time
from collections.abc import Callable
from typing import Any

from mse.results.job import Block, named

QUIET_SECONDS = 60.0
NO_WORKERS = "Waiting for workers. Ctrl-C stops the run and keeps what is stored."


class Watchdog:
    def __init__(self, timeout: float, say: Callable[[str], None]) -> None:
        self.timeout, self._say = timeout, say
        self._begun: dict[Block, float] = {}
        self._known: set[Any] = set()  # tasks already spoken of
        self._usual: dict[Any, float] = {}  # seconds that each task's last block took
        self._had_workers = True
        self._over = threading.Event()

    def __enter__(self) -> "Watchdog":
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._over.set()

    def begun(self, block: Block) -> None:
        self._begun[block], self._had_workers = time.monotonic(), True

    def ended(self, block: Block) -> None:
        self._usual[block.key] = time.monotonic() - self._begun.pop(block)

    def no_workers(self) -> None:
        if self._had_workers:
            self._say(NO_WORKERS)
        self._had_workers = False

    def _watch(self) -> None:
        while not self._over.wait(QUIET_SECONDS / 10):
            for block, start in list(self._begun.items())[:1]:  # the others may be behind it
                waited = time.monotonic() - start
                late = waited > QUIET_SECONDS + 3 * self._usual.get(block.key, 0)
                if late and self._had_workers and block.key not in self._known:
                    self._known.add(block.key)
                    self._say(
                        f"Still waiting, after {waited:.0f} s, for {named(block.key)}. A replicate "
                        f"is given up after {self.timeout:g} s (cluster.replicate_timeout)."
                    )
