"""The year loop."""

from typing import Any

import numpy as np

from mse.contracts import Advice, Assessment, FitStatus, Streams, Truth
from mse.loop.advice import Decision, decide, expected_ssb, fallback, implemented
from mse.loop.assessor import Assessor
from mse.loop.pairing import Pairing
from mse.loop.record import FROM_TRUTH, Record

_SOLVED = 1e-9  # a shortfall below this share of the quota is the solver's rounding


def run_replicate(pairing: Pairing, streams: Streams) -> Record:
    """A failed assessment or rule leads to the fallback; any other failure ends the replicate."""
    loop = _Loop(pairing, streams)
    try:
        loop.run()
    except Exception as error:
        loop.record.fail(loop.year, "simulation", error)
        loop.record.put(loop.year - pairing.years[0], fit_status=FitStatus.ERROR)
    return loop.record


def pilot_memory(pairing: Pairing, seed: int) -> dict[int, Any]:
    """Run replicate 0, which compiles the kernels and warms the other replicates' fits."""
    loop = _Loop(pairing, Streams(seed, 0))
    try:
        loop.run()
    except Exception:
        return {}  # the replicates will meet the failure too, and store it
    return loop.assessor.memories


class _Loop:
    def __init__(self, pairing: Pairing, streams: Streams) -> None:
        self._pairing, self._streams = pairing, streams
        self._decisions: list[Decision] = []
        self.year = pairing.years[0]
        shape = len(pairing.years), len(pairing.biology.stocks)
        self.record = Record.blank(streams.replicate, shape, pairing.model.extras)

    def run(self) -> None:
        pairing, streams = self._pairing, self._streams
        state = start = pairing.model.start(streams)
        self.assessor = Assessor(pairing, streams)
        for y, year in enumerate(pairing.years):
            self.year = year
            assessment, decision = self._manage(y, state)
            self._decisions.append(decision)
            attempt = implemented(pairing, decision, self.year, streams)
            truth, state = pairing.model.advance(state, attempt.order, streams)
            self._note_truth(y, truth, decision, attempt)
            if assessment is not None and "forecast" in getattr(pairing.estimator, "gives", ()):
                true_f = truth.F if pairing.sees_truth else None
                self.record.put(y, ssb_estimate=expected_ssb(assessment, decision, true_f))
            self.assessor.observe(truth)
        self._run_unfished(start)

    def _manage(self, y: int, state: Any) -> tuple[Assessment | None, Decision]:
        """This year's decision, and the assessment behind it if there is a sound one."""
        pairing, record = self._pairing, self.record
        last = self._decisions[-1] if self._decisions else None
        if last is not None and y % pairing.assessment_interval:
            record.put(y, fit_status=FitStatus.NO_ASSESSMENT)
            return None, last.repeated()
        stage = "estimator"
        try:
            assessment = self.assessor.assess(state)
            record.put(y, fit_status=assessment.status, max_gradient=assessment.max_gradient)
            if assessment.status == FitStatus.CONVERGED:
                stage = "rule"
                advice = pairing.rule.advise(assessment, [d.advice for d in self._decisions])
                return assessment, decide(pairing, assessment, advice)
        except Exception as error:
            record.fail(self.year, stage, error)
            record.put(y, fit_status=FitStatus.ERROR)
        return None, fallback(pairing, last)

    def _note_truth(self, y: int, truth: Truth, decision: Decision, attempt: Decision) -> None:
        intended = truth.catch if attempt.catch is None else attempt.catch
        missed = intended - truth.catch
        self.record.put(
            y,
            advice=truth.catch if decision.catch is None else decision.catch,
            shortfall=np.where(missed > _SOLVED * intended, missed, 0.0),
            **{name: getattr(truth, name) for name in FROM_TRUTH},
            **truth.extras,
        )

    def _run_unfished(self, state: Any) -> None:
        closed = Advice("catch", np.zeros(len(self._pairing.biology.stocks)))
        for y, year in enumerate(self._pairing.years):
            self.year = year
            truth, state = self._pairing.model.advance(state, closed, self._streams)
            self.record.put(y, ssb_unfished=truth.ssb)
