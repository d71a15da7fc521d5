"""One replicate's management: when to assess, and what to advise with or without a result."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Assessment, FitStatus
from mse.loop.advice import Decision, decide, fallback
from mse.loop.assessor import Assessor
from mse.loop.pairing import Pairing
from mse.loop.record import Record
from mse.loop.timing import carried_forward
from mse.reference.points import AssessedPoints


class Manager:
    def __init__(self, pairing: Pairing, assessor: Assessor, record: Record) -> None:
        self._pairing, self._assessor, self._record = pairing, assessor, record
        self._decisions: list[Decision] = []
        self._catches = {truth.year: truth.catch for truth in pairing.model.history}
        self._sound: Assessment | None = None  # the last one that converged

    def manage(self, year: int) -> tuple[Decision, Assessment | None]:
        """The year's decision, and the assessment behind it, carried forward to that year."""
        schedule = self._pairing.schedule
        last = self._decisions[-1] if self._decisions else None
        if last is not None and len(self._decisions) % schedule.assessment_interval:
            self._put(fit_status=FitStatus.NO_ASSESSMENT)
            if schedule.between_assessments == "last_advice":
                return last.repeated(), None
        elif not self._assess(year) and schedule.fallback != "last_assessment":
            return fallback(self._pairing, last), None
        if self._sound is not None and self._carry_forward(self._sound, year):
            try:
                return self._advise(self._sound, year)
            except Exception as error:
                self._fail(year, "rule", error)
        return fallback(self._pairing, last), None

    def note(self, year: int, decision: Decision, advised_catch: Array) -> None:
        self._decisions.append(decision)
        self._catches[year] = advised_catch

    def _assess(self, year: int) -> bool:
        try:
            assessment = self._assessor.assess(year)
            self._put(fit_status=assessment.status, max_gradient=assessment.max_gradient)
        except Exception as error:
            self._fail(year, "estimator", error)
            return False
        if assessment.status == FitStatus.CONVERGED:
            self._sound = assessment
        return assessment.status == FitStatus.CONVERGED

    def _carry_forward(self, assessment: Assessment, year: int) -> bool:
        pairing = self._pairing
        assumption = pairing.schedule.intermediate_year
        try:
            self._sound = carried_forward(
                assessment, year, self._catches, assumption, pairing.has_forecast
            )
        except Exception as error:
            self._fail(year, "estimator", error)
            return False
        return True

    def _advise(self, assessment: Assessment, year: int) -> tuple[Decision, Assessment]:
        pairing = self._pairing
        truth = pairing.true_points if pairing.sees_truth else None
        assessment = replace(
            assessment,
            reference_points=AssessedPoints(
                assessment, pairing.biology, pairing.definitions, truth
            ),
            previous_catch=self._catches[year - 1],
            last_historical_catch=pairing.model.history[-1].catch,
        )
        advice = pairing.rule.advise(assessment, [past.advice for past in self._decisions])
        return decide(pairing, assessment, advice), assessment

    def _put(self, **values: float | Array) -> None:
        self._record.put(len(self._decisions), **values)

    def _fail(self, year: int, stage: str, error: Exception) -> None:
        self._record.fail(year, stage, error)
        status = self._record.arrays["fit_status"][len(self._decisions)]
        rule_alone = (stage == "rule") & (status <= FitStatus.NO_ASSESSMENT)
        status[:] = np.where(rule_alone, FitStatus.RULE_ERROR, FitStatus.ERROR)
