"""A search from default starts, with enough fish to supply the catches."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from estimators.herring.likelihood import model_of
from estimators.herring.model import Model, Setup
from mse.fitting.fitted import Optimum, descend

SAME_OPTIMUM = 1e-4
_EASY_LOG_SD = 0.1
_START_SIZES = (1.0, 4.0)
_MOST_ENLARGEMENTS = 40


def cold_starts(model: Model, tolerance: float) -> Iterator[Optimum[Model]]:
    """The default start that gets lowest, or one that is as low and has converged."""
    attempts = [_from_defaults(model.setup, size, tolerance) for size in _START_SIZES]
    lowest = min(attempts, key=lambda attempt: attempt.solution.value)
    level = (own for own in attempts if own.solution.value < lowest.solution.value + SAME_OPTIMUM)
    yield next((attempt for attempt in level if attempt.passes_quick_check), lowest)


def _from_defaults(setup: Setup, size: float, tolerance: float) -> Optimum[Model]:
    """Very precise surveys would bend a poor start out of shape, so they count for less first."""
    data = setup.run.data
    eased = replace(data, egg_log_sd=np.maximum(data.egg_log_sd, _EASY_LOG_SD))
    rough, model = model_of(replace(setup, run=replace(setup.run, data=eased))), model_of(setup)
    rough.enlarge(size)
    _enlarge_until(rough, rough.supplies_catches)
    make_feasible(rough)
    descend(rough, tolerance).warm_start.apply(model.tape.parameters)
    make_feasible(model)
    return descend(model, tolerance)


def make_feasible(model: Model) -> None:
    """Within the bounds, and with more fish if the objective has no value there."""
    tape, parameters = model.tape, model.tape.parameters
    parameters.x = np.clip(parameters.x, *parameters.bounds())
    _enlarge_until(model, lambda: tape.evaluate(parameters.x)[0] < np.inf)


def _enlarge_until(model: Model, enough: Callable[[], bool]) -> None:
    for _ in range(_MOST_ENLARGEMENTS):
        if enough():
            return
        model.enlarge(1.3)
