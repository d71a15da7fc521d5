"""A search from the priors, with enough fish to supply the catches."""

from collections.abc import Iterator

import numpy as np

from estimators.production.likelihood import Likelihood
from mse.arrays import Mask
from mse.fitting.fitted import SAME_OPTIMUM, Optimum, descend

_START_SIZES = (1.0, 4.0)
_MOST_ENLARGEMENTS = 60


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    """A small productive stock and a large idle one can both fit, so each is tried."""
    parameters, attempts = likelihood.tape.parameters, []
    priors = parameters.x
    for size in _START_SIZES:
        parameters.x = priors
        make_feasible(likelihood)
        likelihood.log_k.value[0] += np.log(size)
        match_catchability(likelihood, np.ones(len(priors), dtype=bool))
        attempts.append(descend(likelihood, tolerance))
    lowest = min(attempt.solution.value for attempt in attempts)
    level = [own for own in attempts if own.solution.value <= lowest + SAME_OPTIMUM]
    yield min(level, key=lambda attempt: attempt.solution.max_gradient)


def make_feasible(likelihood: Likelihood) -> None:
    parameters = likelihood.tape.parameters
    parameters.x = np.clip(parameters.x, *parameters.bounds())
    for _ in range(_MOST_ENLARGEMENTS):
        likelihood.tape.forward()
        if likelihood.supplies_catches:
            return
        likelihood.log_k.value[0] += 0.1


def match_catchability(likelihood: Likelihood, new: Mask) -> None:
    """Of the surveys whose catchability is among the `new` entries of x."""
    likelihood.tape.forward()
    positions, fleets = (
        likelihood.tape.parameters.positions(),
        likelihood.inputs.dataset.biology.fleets,
    )
    for i, rows in likelihood.indices.items():
        (position,) = positions["log_q", fleets[i].name]
        if position >= 0 and new[position]:
            likelihood.log_q[i].value[0] += np.log(
                rows.value / likelihood.predicted(i, rows)
            ).mean()
