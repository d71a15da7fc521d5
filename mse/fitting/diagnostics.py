"""Refits that test a fit: with the last years peeled off, and from jittered starts."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from mse.contracts.fit import Refit
from mse.fitting.assessment_model import AssessmentModel, Inputs
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.fitted import GRADIENT_LIMIT, Likelihood, Optimum, descend
from mse.fitting.solving import solve

JITTER_SD = 0.2


def retrospective(fit: CheckedFit[Any, Any, Any], peels: int) -> tuple[Refit, ...]:
    """Each peel starts from the one before."""
    model, search, optima, refits = fit.model, fit.model.search, fit.optima, []
    for inputs in islice(model.peels(fit.inputs), peels):
        starts = (optimum.warm_start if search.warm_peels else None for optimum in optima)
        optima = tuple(
            solve(model, inputs, members, search.diagnostic_tolerance, warm, enough=GRADIENT_LIMIT)
            for members, warm in zip(fit.sets, starts, strict=True)
        )
        refits.append(_refit(model, inputs, optima))
    return tuple(refits)


def jitter(fit: CheckedFit[Any, Any, Any], restarts: int, seed: int) -> tuple[Refit, ...]:
    """From the estimates plus normal noise."""
    model, search, rng = fit.model, fit.model.search, np.random.default_rng(seed)

    def restarted(optimum: Optimum[Likelihood]) -> Optimum[Likelihood]:
        likelihood, x = optimum.likelihood, optimum.solution.x
        likelihood.tape.parameters.x = x + rng.normal(0, JITTER_SD, len(x))
        model.make_feasible(likelihood)
        curvature = optimum.solution.inverse_hessian if search.jitter_keeps_curvature else None
        return descend(likelihood, search.diagnostic_tolerance, curvature)

    refits = [_refit(model, fit.inputs, list(map(restarted, fit.optima))) for _ in range(restarts)]
    for optimum in fit.optima:
        optimum.restored()
    return tuple(refits)


def lower_optimum(objective: float, restarts: Sequence[Refit], same: float) -> list[str]:
    """A warning, if a restart did better by more than `same`."""
    gain = objective - min((refit.objective for refit in restarts), default=np.inf)
    warning = f"A jittered restart got {gain:.3g} lower: this is a local optimum."
    return [warning] if gain > same else []


def _refit(
    model: AssessmentModel[Inputs, Likelihood, Any],
    inputs: Inputs,
    optima: Sequence[Optimum[Likelihood]],
) -> Refit:
    converged = all(optimum.passes_quick_check for optimum in optima)
    history = model.history(inputs, [optimum.restored() for optimum in optima])
    return Refit(
        objective=sum(optimum.solution.value for optimum in optima),
        converged=converged,
        series=model.reported_series(history),
    )
