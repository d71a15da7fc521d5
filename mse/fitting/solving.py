"""Finding an optimum: from the data alone, or from an earlier one."""

from dataclasses import replace
from typing import Any

from mse.fitting.assessment_model import AssessmentModel, FitInputs, Members
from mse.fitting.fitted import Likelihood, Optimum, descend
from mse.fitting.pilot_curvature import Gain
from mse.fitting.tape import SEARCH_SLACK
from mse.fitting.warm_start import WarmStart

_WARM_ROUNDS = 10  # a warm start that needs more is no better than a cold one


def solve(
    model: AssessmentModel[FitInputs, Likelihood, Any],
    inputs: FitInputs,
    members: Members,
    tolerance: float,
    enough: float = 0.0,
) -> Optimum[Likelihood]:
    """The first cold search whose gradient ends below `tolerance` or `enough`, or the lowest."""
    attempts = []
    for attempt in model.cold_starts(model.likelihood(inputs, members), tolerance):
        if attempt.solution.max_gradient < max(tolerance, enough):
            return attempt
        attempts.append(attempt)
    return min(attempts, key=lambda attempt: attempt.solution.value)


def solve_warm(
    model: AssessmentModel[FitInputs, Likelihood, Any],
    likelihood: Likelihood,
    tolerance: float,
    warm: WarmStart,
    gain: Gain | None = None,
    hold_variances: bool = False,
) -> Optimum[Likelihood]:
    known, inverse_hessian = warm.apply(likelihood.tape.parameters)
    if not known.all():
        likelihood.tape.roughly(SEARCH_SLACK, model.match_catches, likelihood, ~known)
    model.make_feasible(likelihood)
    if gain is not None and inverse_hessian is not None:
        gain.add_to(inverse_hessian, known)
    expansion = warm.expansion_for(likelihood.tape.parameters)
    if expansion and hold_variances:
        expansion = replace(expansion, held=True)
    return descend(likelihood, tolerance, inverse_hessian, _WARM_ROUNDS, expansion, overwrite=True)
