"""Which policies meet the objectives, and how surely."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from mse.arrays import Ints, Mask
from mse.metrics.scoring import SYSTEM
from mse.metrics.settings import Objective
from mse.reports.run.estimates import Estimate, View
from mse.reports.run.study import Study

_ROUNDING = 1e-9  # 5 in 100 is at most 5%, however it was summed


class Verdict(Enum):
    """From the best to the worst."""

    MEETS = "Meets"
    MAY_MEET = "Meets (uncertain)"
    UNKNOWN = "Cannot be judged"
    MAY_FAIL = "Fails (uncertain)"
    FAILS = "Fails"

    @property
    def rank(self) -> int:
        return list(Verdict).index(self)

    @property
    def met(self) -> bool:
        return self in (Verdict.MEETS, Verdict.MAY_MEET)

    @property
    def failed(self) -> bool:
        return self in (Verdict.FAILS, Verdict.MAY_FAIL)


@dataclass(frozen=True)
class Check:
    """One objective, policy and species. `excess` is how far the value is on the wrong side."""

    verdict: Verdict
    species: str = SYSTEM
    value: float = np.nan
    excess: float = np.nan


@dataclass(frozen=True)
class Decision:
    """`checks` holds the worst species' check, by objective and policy."""

    checks: list[list[Check]]

    @property
    def verdicts(self) -> list[Verdict]:
        return [_worst(list(own)).verdict for own in zip(*self.checks, strict=True)]

    @property
    def meeting(self) -> Mask:
        return np.array([verdict.met for verdict in self.verdicts])


def contenders(study: Study, decision: Decision) -> Mask:
    """The real choices: policies that fish, meet the objectives and need no perfect information.

    Of the last two conditions, one that would leave none is dropped. A policy that raises too many
    errors is never one.
    """
    chosen = (study.estimate("system_yield", study.whole).value > 0) & study.judged(study.basis)
    for wanted in decision.meeting, ~study.perfect:
        chosen = chosen & wanted if (chosen & wanted).any() else chosen
    return chosen


def ranking(study: Study, decision: Decision) -> Ints:
    """Positions of policies: those that meet the objectives by their catch, then the others."""
    catch = study.estimate("system_yield", study.whole)
    ranks = [verdict.rank if not verdict.met else 0 for verdict in decision.verdicts]
    return np.lexsort([-np.nan_to_num(catch.value), np.array(ranks), ~study.judged(study.basis)])


def decide(study: Study, scenario: str) -> Decision:
    return Decision([_checks(study, scenario, objective) for objective in study.objectives])


def _checks(study: Study, scenario: str, objective: Objective) -> list[Check]:
    policies = range(len(study.policies))
    if objective.metric not in study.metrics:
        return [Check(Verdict.UNKNOWN) for _ in policies]
    of_system = study.estimates.has(objective.metric, View(scenario, SYSTEM, objective.window))
    views = [
        View(scenario, own)
        for own in ([SYSTEM] if of_system else objective.species or study.species)
    ]
    checks = [_check_species(study, objective, view) for view in views]
    judged = study.judged(scenario)
    return [
        _worst([own[p] for own in checks]) if judged[p] else Check(Verdict.UNKNOWN)
        for p in policies
    ]


def _check_species(study: Study, objective: Objective, view: View) -> list[Check]:
    view = replace(view, window=study.window_of(objective, view))
    estimate, lacking = (
        study.estimate(objective.metric, view),
        study.lacks_yardstick(objective.metric, view),
    )
    estimate = replace(estimate, value=np.where(lacking, np.nan, estimate.value))
    return _check_all(objective, estimate, view.species)


def _check_all(objective: Objective, estimate: Estimate, species: str) -> list[Check]:
    sign, bound = (1, objective.at_most) if objective.at_least is None else (-1, objective.at_least)
    assert bound is not None
    checks = []
    for value, low, high in zip(estimate.value, *estimate.interval(), strict=True):
        excess, sure = sign * (value - bound), bound < low or bound > high
        if np.isnan(value):
            verdict = Verdict.UNKNOWN
        elif excess <= _ROUNDING * abs(bound):
            verdict = Verdict.MEETS if sure else Verdict.MAY_MEET
        else:
            verdict = Verdict.FAILS if sure else Verdict.MAY_FAIL
        checks.append(Check(verdict, species, value, excess))
    return checks


def _worst(checks: list[Check]) -> Check:
    return max(checks, key=lambda check: (check.verdict.rank, np.nan_to_num(check.excess)))
