"""Second derivatives, by differences of the analytic gradient."""

from collections.abc import Callable, Sequence

import numpy as np

from mse.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]

# Parameters are logarithms or ages, so one step size suits them all.
STEP = 1e-5


def jacobian(function: Callable[[Array], Array], x: Array, guesses: Sequence[Array] = ()) -> Array:
    """(parameter, output): derivatives by central differences.

    `guesses` are where the function's iterations start and end, as solved at x. A step back
    moves them by the mirror image of the step forth, so it starts there.
    """
    centres, rows = [(guess, guess.copy()) for guess in guesses], []
    for i in range(len(x)):
        step = np.zeros_like(x)
        step[i] = STEP
        forth = function(x + step)
        for guess, centre in centres:
            guess[:] = 2 * centre - guess
        rows.append((forth - function(x - step)) / (2 * STEP))
        for guess, centre in centres:
            guess[:] = centre
    return np.array(rows)


def hessian(objective: Objective, x: Array, guesses: Sequence[Array] = ()) -> Array:
    objective(x)  # solves the guesses
    result = jacobian(lambda point: objective(point)[1], x, guesses)
    return (result + result.T) / 2


def preconditioner(objective: Objective, x: Array, gradient: Array) -> Array:
    """A positive definite stand-in for the inverse Hessian, from one-sided differences.

    Far from the optimum, flat directions get no more trust than the gradient warrants.
    """
    rough = np.empty((len(x), len(x)))
    for i in range(len(x)):
        moved = x.copy()
        moved[i] += STEP / 10
        rough[i] = (objective(moved)[1] - gradient) / (STEP / 10)
    rough = np.nan_to_num(rough)
    curvatures, directions = np.linalg.eigh((rough + rough.T) / 2)
    least = np.clip(np.abs(gradient @ directions), 1e-7, None)
    return np.ascontiguousarray((directions / np.maximum(np.abs(curvatures), least)) @ directions.T)
