"""A search from default starts, with enough fish to supply the catches."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from estimators.herring.data import FitInputs
from estimators.herring.likelihood import Likelihood, likelihood_of
from mse.fitting.fitted import SAME_OPTIMUM, Optimum, descend
from operating_models.herring.parameters import HerControls

_EASY_LOG_SD = 0.1
_START_SIZES = (1.0, 4.0)
_MOST_ENLARGEMENTS = 40


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    """The default start that gets lowest, or one that is as low and has converged."""
    inputs = likelihood.inputs
    attempts = [
        _from_defaults(inputs, easier, size, tolerance)
        for easier in _easier(inputs)
        for size in _START_SIZES
    ]
    lowest = min(attempts, key=lambda attempt: attempt.solution.value)
    level = (own for own in attempts if own.solution.value < lowest.solution.value + SAME_OPTIMUM)
    yield next((attempt for attempt in level if attempt.passes_quick_check), lowest)


def _easier(inputs: FitInputs) -> Iterator[FitInputs]:
    """Very precise data would bend a poor start out of shape, so they count for less first."""
    data, controls = inputs.data, inputs.structure.controls
    data = replace(
        data,
        egg_log_sd=np.maximum(data.egg_log_sd, _EASY_LOG_SD),
        catch_log_sd=np.maximum(data.catch_log_sd, _EASY_LOG_SD),
    )
    yield replace(inputs, data=data)
    # With F free from the start, maturity can stick at a knife edge.
    if isinstance(controls, HerControls) and controls.estimates_f:
        structure = replace(inputs.structure, controls=replace(controls, estimates_f=False))
        data = replace(data, catch=np.nan_to_num(data.catch))
        yield replace(inputs, data=data, structure=structure)


def _from_defaults(
    inputs: FitInputs, easier: FitInputs, size: float, tolerance: float
) -> Optimum[Likelihood]:
    rough, likelihood = likelihood_of(easier), likelihood_of(inputs)
    rough.enlarge(size)
    _enlarge_until(rough, rough.supplies_catches)
    make_feasible(rough)
    rough.match_catches()
    descend(rough, tolerance).warm_start.apply(likelihood.tape.parameters)
    make_feasible(likelihood)
    likelihood.match_catches()
    return descend(likelihood, tolerance)


def make_feasible(likelihood: Likelihood) -> None:
    """Within the bounds, and with more fish if the objective has no value there."""
    tape, parameters = likelihood.tape, likelihood.tape.parameters
    lower, upper = parameters.bounds()
    parameters.x = np.minimum(np.maximum(parameters.x, lower), upper)
    if not likelihood.supplies_catches():  # or else more fish would not help
        _enlarge_until(likelihood, lambda: tape.evaluate(parameters.x)[0] < np.inf)


def _enlarge_until(likelihood: Likelihood, enough: Callable[[], bool]) -> None:
    for _ in range(_MOST_ENLARGEMENTS):
        if enough():
            return
        likelihood.enlarge(1.3)
