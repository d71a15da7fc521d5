"""One replicate's growing evidence, and the assessments made of it."""

from typing import Any

from mse.contracts import Assessment, Evidence, Observations, Series, Streams, Truth
from mse.loop.pairing import Pairing


class Assessor:
    def __init__(self, pairing: Pairing, streams: Streams) -> None:
        self._pairing, self._streams = pairing, streams
        self._truths = list(pairing.model.history)
        self.memories: dict[int, Any] = {}  # by data year
        self._memory = next(iter(pairing.pilot_memory.values()), None)
        if pairing.sees_data:
            self._observations = pairing.observer.history(streams)
        else:
            self._observations = Observations(last_year=self._truths[-1].year, fleets=())

    def observe(self, truth: Truth) -> None:
        self._truths.append(truth)
        if self._pairing.sees_data:
            new = self._pairing.observer.observe(truth, self._streams)
        else:
            new = Observations(last_year=truth.year, fleets=())
        self._observations = self._observations.followed_by(new)

    def assess(self, state: Any) -> Assessment:
        """For the year that `state` starts, from data through the year before."""
        pairing, truth = self._pairing, None
        if pairing.sees_truth:
            truth = Assessment(
                series=Series.of(self._truths), forecast=pairing.model.forecast(state)
            )
        evidence = Evidence(
            observations=self._observations,
            biology=pairing.biology.through(self._observations.last_year),
            memory=self._memory,
            pilot=pairing.pilot_memory.get(self._observations.last_year),
            truth=truth,
        )
        assessment = pairing.estimator.assess(evidence)
        self._memory = self.memories[self._observations.last_year] = assessment.memory
        return assessment
