"""Asking the rule for advice on one assessment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, Mask
from mse.contracts import Advice, Assessment, ReferencePoints
from mse.loop.advice import Decision, ForecastError, decide, expected_ssb
from mse.loop.f_ages import MeanF
from mse.loop.pairing import Pairing
from mse.loop.species_estimators import SpeciesPoints
from mse.loop.species_rules import RuleFailure, SpeciesRules, checked
from mse.loop.status import Status
from mse.reference.points import AssessedPoints


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A decision before any limits, which holds only for `species`."""

    assessment: Assessment
    seen: Assessment  # as the rule saw it, with F on the policy's scale
    species: Mask
    decision: Decision
    status: Status | None  # if any limit depends on it
    failures: Sequence[RuleFailure]


@dataclass(frozen=True, kw_only=True)
class Request:
    """One year's request for advice."""

    pairing: Pairing
    past: Sequence[Advice]
    previous_catch: Array
    fallback: Decision
    starts: dict[str, Array]  # the replicate's last reference points

    def proposal(self, assessment: Assessment, species: Mask) -> Proposal:
        """For `species`, less those whose own rule raises. The assessment is carried forward."""
        pairing, assessment = self.pairing, self._completed(assessment)
        scale = self._scale(assessment, species)
        seen = scale.rescaled(assessment) if scale else assessment
        advice, failures = self._advice(seen)
        failures = [(own & species, error) for own, error in failures if (own & species).any()]
        for own, _ in failures:
            species = species & ~own
        f = None
        if advice.kind == "F":
            f = scale.own_f(advice.values) if scale else advice.values
        decision, status = decide(pairing, assessment, advice, f), None
        if pairing.levels:
            status = Status.of(assessment, expected_ssb(assessment, decision), pairing.levels)
            pairing.limits.guilds.check(status, species)
        return Proposal(
            assessment=assessment,
            seen=seen,
            species=species,
            decision=decision,
            status=status,
            failures=failures,
        )

    def _completed(self, assessment: Assessment) -> Assessment:
        return replace(
            assessment,
            reference_points=self._points(assessment),
            previous_catch=self.previous_catch,
            last_historical_catch=self.pairing.model.history[-1].catch,
        )

    def _points(self, assessment: Assessment) -> ReferencePoints:
        pairing, parts = self.pairing, self.pairing.estimators
        of = assessment, pairing.biology, pairing.definitions
        if len(parts) > 1:
            return SpeciesPoints(parts, *of, pairing.true_points)
        truth = pairing.true_points if pairing.sees_truth else None
        derive = parts[0].abilities.derives_points
        return AssessedPoints(*of, truth, derive, self.starts, stated=pairing.true_points)

    def _scale(self, assessment: Assessment, species: Mask) -> MeanF | None:
        ages = {s: own for s, own in self.pairing.f_ages.items() if species[s]}
        if not ages:
            return None
        scale = MeanF(assessment.forecast, ages)
        if scale.unfished.any():
            names = ", ".join(np.array(self.pairing.biology.species)[scale.unfished])
            raise ForecastError(f"The assessment has no fishing of {names} at the f_ages.")
        return scale

    def _advice(self, assessment: Assessment) -> tuple[Advice, list[RuleFailure]]:
        rule, past = self.pairing.rule, list(self.past)
        if isinstance(rule, SpeciesRules):
            return rule.advise_or(self.fallback.advice.values, assessment, past)
        return checked(rule.advise(assessment, past), rule, len(self.previous_catch)), []
