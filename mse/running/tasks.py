"""A scenario under a policy, as a task for the runner."""

import pickle
from dataclasses import dataclass, replace

from mse.contracts import Streams
from mse.loop.pairing import Pairing
from mse.loop.record import Record
from mse.loop.replicate import pilot_memory, run_replicate
from mse.running.pickling import dumps


@dataclass(frozen=True)
class PairingTask:
    """A pairing that already has a pilot's memory keeps it, and runs no pilot."""

    pairing: Pairing

    def __call__(self, streams: Streams) -> Record:
        return run_replicate(self.pairing, streams)

    def warmed(self, seed: int) -> "PairingTask":
        if self.pairing.pilot_memory:
            return self
        # The pilot runs on a copy, in case a plug-in keeps state against its contract.
        memory = pilot_memory(pickle.loads(dumps(self.pairing)), seed)
        return PairingTask(replace(self.pairing, pilot_memory=memory))
