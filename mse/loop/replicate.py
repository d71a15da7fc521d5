"""The year loop.

It pauses (`yield`) between the phases of a year, so that several replicates can take turns.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mse.arrays import Array, is_finite
from mse.contracts import Advice, FitStatus, Streams, Truth
from mse.contracts.optional import ReplaysUnfished
from mse.loop.advice import Decision, expected_ssb
from mse.loop.assessor import Assessor
from mse.loop.manager import Manager
from mse.loop.pairing import Pairing
from mse.loop.proposals import Proposal
from mse.loop.record import FROM_TRUTH, Failure, Record, binding_limit
from mse.loop.turns import in_turns
from mse.loop.twins import built_in_twins

_SOLVED = 1e-9  # a shortfall below this share of the quota is the solver's rounding


def run_replicate(pairing: Pairing, streams: Streams) -> Record:
    """A failed assessment or rule leads to the fallback; any other failure ends the replicate."""
    return in_turns([replicate_phases(pairing, streams)])[0]


def replicate_phases(pairing: Pairing, streams: Streams) -> Generator[None, None, Record]:
    loop = Loop(pairing, streams)
    if (yield from loop.run()):
        loop.run_unfished()
    return loop.record


def run_pilot(pairing: Pairing, seed: int) -> tuple[dict[int, Any], tuple[Failure, ...]]:
    """Run replicate 0, which compiles the kernels and warms the other replicates' fits.

    Returns what it lends them by data year, and the first failure of each stage.
    """
    memories: dict[int, Any] = {}
    loop = Loop(pairing, Streams(seed, 0), memories)
    in_turns([loop.run()])
    # A rule's error changes the catches, so it reaches other replicates only through a memory.
    lends = any(memory is not None for memory in memories.values())
    first: dict[str, Failure] = {}
    for failure in loop.record.failures:
        if lends or failure.stage != "rule":
            first.setdefault(failure.stage, failure)
    return memories, tuple(first.values())


class Loop:
    """One replicate. A trace keeps more of it, through `_assessor` and `_fished`."""

    def __init__(
        self, pairing: Pairing, streams: Streams, lent: dict[int, Any] | None = None
    ) -> None:
        """Only the pilot has `lent`, which gets its memories by data year."""
        self._pairing, self._streams, self._lent = pairing, streams, lent
        self.year = pairing.years[0]
        shape = len(pairing.years), len(pairing.biology.stocks)
        self.record = Record.blank(streams.replicate, shape, pairing.model.extras)
        if pairing.accounts is not None:
            self.record.arrays |= pairing.accounts.blank(len(pairing.years))

    def run(self) -> Generator[None, None, bool]:
        """Whether the replicate reached its last year."""
        try:
            yield from self._run_years()
        except Exception as error:
            self.record.fail(self.year, "simulation", error)
            self.record.put(self.year - self._pairing.years[0], fit_status=FitStatus.ERROR)
            return False
        return True

    def _run_years(self) -> Generator[None, None, None]:
        pairing, streams = self._pairing, self._streams
        state = self._start = pairing.model.start(streams)
        if self._lent is None:
            self._twins = built_in_twins(pairing.model, state, streams, len(pairing.years))
        assessor = self._assessor(state)
        manager = Manager(pairing, assessor, self.record)
        noise = pairing.implementation.noise(pairing.years, streams)
        for y, year in enumerate(pairing.years):
            self.year = year
            yield
            decision, proposals = yield from manager.manage(year)
            yield
            planned = manager.planned(decision)
            attempt = self._implemented(planned, noise[y], state)
            truth, state = self._fished(state, proposals, decision, planned, attempt)
            self._note_truth(y, truth, decision, attempt)
            for proposal in proposals if pairing.has_forecast else ():
                self._note_estimate(y, proposal, planned, truth)
            manager.note(year, decision, planned, truth.catch)
            yield
            assessor.observe(truth, state)

    def _assessor(self, start: Any) -> Assessor:
        return Assessor(self._pairing, self._streams, start, self._lent)

    def _fished(
        self,
        state: Any,
        proposals: Sequence[Proposal],
        decision: Decision,
        planned: Decision,
        attempt: Decision,
    ) -> tuple[Truth, Any]:
        order, shares = attempt.order, self._pairing.shares
        order = order if shares is None else replace(order, shares=shares)
        return self._pairing.model.advance(state, order, self._streams)

    def run_unfished(self) -> None:
        """The replicate's twins without fishing. Their failure is not the policy's."""
        if self._twins is not None:
            for variable, ssb in self._twins.items():
                self.record.arrays[variable][:] = ssb
            return
        model = self._pairing.model
        try:
            self._run_closed("ssb_unfished", self._start)
            if isinstance(model, ReplaysUnfished):
                self.year = self._pairing.years[0]
                self._run_closed("ssb_never_fished", model.start_never_fished(self._streams))
        except Exception as error:
            self.record.fail(self.year, "simulation without fishing", error)

    def _implemented(self, decision: Decision, noise: Array, state: Any) -> Decision:
        implementation = self._pairing.implementation
        if decision.catch is None or not implementation.any:
            return decision
        if not implementation.on_f:
            return decision.with_catch(implementation.taken(decision.catch, noise))
        truth, order = self._pairing.model.forecast(state), decision.order
        if order.kind == "catch" or implementation.hides_catch:
            return decision.with_catch(implementation.taken_through_f(decision.catch, noise, truth))
        f = implementation.realised_f(order.values, noise)
        return replace(decision, order=replace(order, values=f), catch=truth.project(f).catch)

    def _note_truth(self, y: int, truth: Truth, decision: Decision, attempt: Decision) -> None:
        if not is_finite(truth.ssb) or not is_finite(truth.catch):
            raise ValueError(f"The operating model gave SSB {truth.ssb} and catch {truth.catch}.")
        intended = truth.catch if attempt.catch is None else attempt.catch
        missed, limit = intended - truth.catch, decision.advice.overfishing_limit
        advice, steps = truth.catch if decision.catch is None else decision.catch, decision.steps
        self.record.put(
            y,
            advice=advice,
            advice_before_limits=steps[0].catch if steps else advice,
            binding_limit=binding_limit(steps) if len(steps) > 1 else 0.0,
            overfishing_limit=np.nan if limit is None else limit,
            shortfall=np.where(missed > _SOLVED * intended, missed, 0.0),
            **{name: getattr(truth, name) for name in FROM_TRUTH},
            **truth.extras,
        )
        if self._pairing.accounts is not None:
            self._pairing.accounts.note(self.record.arrays, y, truth)

    def _note_estimate(self, y: int, proposal: Proposal, decision: Decision, truth: Truth) -> None:
        assessment, own = proposal.assessment, proposal.species
        knows_f = self._pairing.truth_is_seen & (not assessment.intermediate_years)
        ssb = expected_ssb(assessment, decision, truth.F, knows_f)
        if self._pairing.shares is not None and self._pairing.is_exact:
            ssb = np.where(knows_f, truth.ssb, ssb)  # the forecast has last year's mix of fleets
        self.record.arrays["ssb_estimate"][y, own] = ssb[own]

    def _run_closed(self, variable: str, state: Any) -> None:
        closed = Advice("catch", np.zeros(len(self._pairing.biology.stocks)))
        for y, year in enumerate(self._pairing.years):
            self.year = year
            truth, state = self._pairing.model.advance(state, closed, self._streams)
            self.record.put(y, **{variable: truth.ssb})
