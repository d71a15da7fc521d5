"""A scenario under a policy, as a task for the runner."""

import pickle
from collections.abc import Generator
from dataclasses import dataclass, replace

from mse.contracts import Streams
from mse.contracts.common_biology import CommonBiology
from mse.loop.pairing import Pairing
from mse.loop.record import Failure, Record
from mse.loop.replicate import replicate_phases, run_pilot
from mse.loop.turns import in_turns
from mse.running.pickling import dumps


@dataclass(frozen=True)
class PairingTask:
    """A pairing that already has a pilot's memory keeps it, and runs no pilot.

    The pilot's failures bear on every replicate, so each record carries them.
    """

    pairing: Pairing
    pilot_failures: tuple[Failure, ...] = ()

    def __call__(self, streams: Streams) -> Record:
        return in_turns([self.phases(streams)])[0]

    def in_common(self) -> "PairingTask":
        biology = CommonBiology.of(self.pairing.biology)
        return replace(self, pairing=replace(self.pairing, biology=biology))

    def phases(self, streams: Streams) -> Generator[None, None, Record]:
        record = yield from replicate_phases(self.pairing, streams)
        record.failures += self.pilot_failures
        return record

    def warmed(self, seed: int) -> "PairingTask":
        if self.pairing.pilot_memory:
            return self
        # The pilot runs on a copy, in case a plug-in keeps state against its contract.
        memory, failures = run_pilot(pickle.loads(dumps(self.pairing)), seed)
        return PairingTask(replace(self.pairing, pilot_memory=memory), failures)
