"""Refits: where one starts, and keeping one stock's failure from the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.contracts import FitStatus
from mse.fitting.assessment_model import AssessmentModel, FitInputs, Members
from mse.fitting.curvature import preconditioner
from mse.fitting.fitted import SAME_OPTIMUM, Optimum
from mse.fitting.pilot_curvature import Gain, measure_gain
from mse.fitting.quick_check import polished_check, quick_check
from mse.fitting.solving import solve, solve_warm
from mse.fitting.spares import Spares
from mse.fitting.warm_start import WarmStart


class Memory(NamedTuple):
    """An independent set of species' last converged fit. Only the pilot measures its `gain`."""

    start: WarmStart | None = None
    gain: Gain | None = None
    n_held: int = 0  # how many fits running have kept the variances of random effects as they were

    def with_pilots(self, lent: "Memory") -> "Memory":
        """The replicate's last fit with the pilot's gain since then, or else the pilot's fit."""
        return self._replace(gain=lent.gain) if self.start else Memory(lent.start)


class Outcome(NamedTuple):
    """Of one set of species. The `optimum` has its tape there, and is None if the fit raised."""

    optimum: Optimum[Any] | None
    status: FitStatus

    @property
    def max_gradient(self) -> float:
        return self.optimum.solution.max_gradient if self.optimum else np.nan

    def remembered(self, earlier: Memory, measure: bool) -> Memory:
        if self.optimum is None or self.status != FitStatus.CONVERGED:
            return earlier._replace(gain=None)
        start, expansion = self.optimum.warm_start, self.optimum.solution.expansion
        memory = _measured(self.optimum, earlier.start) if measure else Memory(start)
        return (
            memory._replace(n_held=earlier.n_held + 1) if expansion and expansion.held else memory
        )


def refit(
    model: AssessmentModel[FitInputs, Any, Any],
    inputs: FitInputs,
    members: Members,
    memory: Memory,
    limit: float,
    quick: bool = True,
    spares: Spares | None = None,
    hold_variances: bool = False,
) -> Outcome:
    """From the warm start, and from the data alone if that fails. The lower optimum counts.

    The quick check relies on the curvature of an earlier fit, so a cold one gets the full.
    """
    tolerance, warm = min(limit, model.largest_gradient), None
    if memory.start is not None:
        likelihood = (
            spares.likelihood(model, inputs, members, memory.start)
            if spares
            else model.likelihood(inputs, members)
        )
        optimum = solve_warm(
            model, likelihood, tolerance, memory.start, memory.gain, hold_variances
        )
        warm = _checked(optimum, limit, quick)
        if warm.status == FitStatus.CONVERGED:
            return warm
        if hold_variances and memory.start.expansion:
            return refit(model, inputs, members, memory, limit, quick, spares)
    cold = solve(model, inputs, members, tolerance, enough=limit)
    if warm is not None and optimum.solution.value < cold.solution.value - SAME_OPTIMUM:
        return warm
    return _checked(cold, limit, quick=False)


def _checked(optimum: Optimum[Any], limit: float, quick: bool) -> Outcome:
    check = quick_check if quick else polished_check
    sound = check(optimum.likelihood.tape, optimum.solution, limit).converged
    if optimum.solution.value < np.inf:
        optimum.restored()  # now, while its arrays are in the processor's cache
    return Outcome(optimum, FitStatus.CONVERGED if sound else FitStatus.NOT_CONVERGED)


def _measured(optimum: Optimum[Any], earlier: WarmStart | None) -> Memory:
    """A warm start with the Hessian itself, and what that has gained since the `earlier` fit."""
    tape, x = optimum.likelihood.tape, optimum.solution.x
    if tape.rough_inverse is not None:  # so large that a gain costs what it saves
        return Memory(optimum.warm_start)
    exact, rough = map(optimum.solution.objective, (tape.evaluate, tape.approximate))
    known, before = earlier.apply(tape.parameters) if earlier else (None, None)
    if known is None or before is None:
        gain, inverse = None, preconditioner(rough, x, exact(x)[1])
    elif measured := measure_gain(exact, x, before, known):
        gain, inverse = measured
    else:
        return Memory(optimum.warm_start)
    return Memory(replace(optimum.warm_start, inverse_hessian=inverse), gain)


def fit_apart(fit: Callable[[int], Outcome], n_sets: int) -> list[Outcome]:
    """An error is its own set's status, unless every set raises one."""
    outcomes, errors = list[Outcome](), []
    for position in range(n_sets):
        try:
            outcomes.append(fit(position))
        except Exception as error:
            errors.append(error)
            outcomes.append(Outcome(None, FitStatus.ERROR))
    if len(errors) == n_sets:
        raise errors[0]
    return outcomes


def by_species(sets: Sequence[Members], outcomes: Sequence[Outcome]) -> list[Outcome]:
    of = {s: outcome for members, outcome in zip(sets, outcomes, strict=True) for s in members}
    return [of[s] for s in range(len(of))]
