"""A task whose answers are known and cost nothing, and which can be made to go wrong."""

import ctypes
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.contracts import Streams
from mse.loop.record import Record

SHAPE = 3, 2


@dataclass(frozen=True)
class Draws:
    """While the file `cause` exists, replicate `at` meets `fault`. Replicate 0 is the pilot."""

    scale: float = 1.0
    fault: str = ""
    cause: Path | None = None
    at: int = 7
    pause: float = 0.0

    def __call__(self, streams):
        time.sleep(self.pause)
        values = self.scale * streams.generator("draws", 1).standard_normal(SHAPE)
        record = Record(streams.replicate, {"value": values, "sign": (values > 0).astype("i1")})
        if streams.replicate == self.at and self.cause and self.cause.exists():
            self._go_wrong(record)
        return record

    def warmed(self, seed):
        self(Streams(seed, 0))
        return self

    def _go_wrong(self, record):
        match self.fault:
            case "survived":
                record.arrays["value"][:] = np.nan
                record.fail(1, "rule", ValueError("no advice"))
            case "raises":
                raise ValueError("no answer")
            case "exits":
                sys.exit(3)
            case "sleeps":
                time.sleep(1000)
            case "spins":
                while True:
                    pass
            case "holds the interpreter":
                ctypes.PyDLL(None).sleep(1000)
            case "dies once":
                self.cause.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            case "dies":
                os.kill(os.getpid(), signal.SIGKILL)
