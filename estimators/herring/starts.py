"""A search from default starts, with enough fish to supply the catches."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from estimators.herring.data import FitInputs
from estimators.herring.likelihood import Likelihood, likelihood_of
from mse.fitting.fitted import SAME_OPTIMUM, Optimum, descend

_EASY_LOG_SD = 0.1
_START_SIZES = (1.0, 4.0)
_MOST_ENLARGEMENTS = 40


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    """The default start that gets lowest, or one that is as low and has converged."""
    attempts = [_from_defaults(likelihood.inputs, size, tolerance) for size in _START_SIZES]
    lowest = min(attempts, key=lambda attempt: attempt.solution.value)
    level = (own for own in attempts if own.solution.value < lowest.solution.value + SAME_OPTIMUM)
    yield next((attempt for attempt in level if attempt.passes_quick_check), lowest)


def _from_defaults(inputs: FitInputs, size: float, tolerance: float) -> Optimum[Likelihood]:
    """Very precise data would bend a poor start out of shape, so they count for less first."""
    data = inputs.data
    less_precise = replace(
        data,
        egg_log_sd=np.maximum(data.egg_log_sd, _EASY_LOG_SD),
        catch_log_sd=np.maximum(data.catch_log_sd, _EASY_LOG_SD),
    )
    rough, likelihood = likelihood_of(replace(inputs, data=less_precise)), likelihood_of(inputs)
    rough.enlarge(size)
    _enlarge_until(rough, rough.supplies_catches)
    make_feasible(rough)
    rough.match_catches()
    descend(rough, tolerance).warm_start.apply(likelihood.tape.parameters)
    make_feasible(likelihood)
    return descend(likelihood, tolerance)


def make_feasible(likelihood: Likelihood) -> None:
    """Within the bounds, and with more fish if the objective has no value there."""
    tape, parameters = likelihood.tape, likelihood.tape.parameters
    parameters.x = np.clip(parameters.x, *parameters.bounds())
    _enlarge_until(likelihood, lambda: tape.evaluate(parameters.x)[0] < np.inf)


def _enlarge_until(likelihood: Likelihood, enough: Callable[[], bool]) -> None:
    for _ in range(_MOST_ENLARGEMENTS):
        if enough():
            return
        likelihood.enlarge(1.3)
