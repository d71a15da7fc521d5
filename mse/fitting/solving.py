"""Finding an optimum: from the last one if there is one, else from the data."""

from typing import Any

from mse.fitting.assessment_model import AssessmentModel, Inputs, Members
from mse.fitting.fitted import Likelihood, Optimum, descend
from mse.fitting.pilot_curvature import Gain
from mse.fitting.warm_start import WarmStart


def solve(
    model: AssessmentModel[Inputs, Likelihood, Any],
    inputs: Inputs,
    members: Members,
    tolerance: float,
    warm: WarmStart | None = None,
    *,
    gain: Gain | None = None,
    enough: float = 0.0,
) -> Optimum[Likelihood]:
    """A start that misses `tolerance` has not failed if its gradient is below `enough`."""
    search, enough = model.search, max(tolerance, enough)
    likelihood = model.likelihood(inputs, members)
    attempts = []
    if warm is not None:
        defaults = likelihood.tape.parameters.x
        first = _from_warm(model, likelihood, warm, gain, tolerance)
        by_gradient = search.retry_after == "gradient"
        if first.solution.max_gradient < enough if by_gradient else first.passes_quick_check:
            return first
        if search.retry_keeps != "cold":
            attempts.append(first)
        if search.retry_rebuilds:
            likelihood = model.likelihood(inputs, members)
        likelihood.tape.parameters.x = defaults
    for attempt in model.cold_starts(likelihood, tolerance):
        if search.retry_keeps == "first converged" and attempt.solution.max_gradient < enough:
            return attempt
        attempts.append(attempt)
    return min(attempts, key=lambda attempt: attempt.solution.value)


def _from_warm(
    model: AssessmentModel[Any, Likelihood, Any],
    likelihood: Likelihood,
    warm: WarmStart,
    gain: Gain | None,
    tolerance: float,
) -> Optimum[Likelihood]:
    known, inverse_hessian = warm.apply(likelihood.tape.parameters)
    if not known.all():
        model.match_new_years(likelihood, ~known)
    model.make_feasible(likelihood)
    if gain is not None and inverse_hessian is not None:
        inverse_hessian = gain.added_to(inverse_hessian, known)
    return descend(likelihood, tolerance, inverse_hessian, model.search.warm_rounds)
