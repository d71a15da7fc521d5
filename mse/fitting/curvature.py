"""Second derivatives, by differences of the analytic gradient."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import scipy.linalg

from mse.arrays import Array, Mask

Objective = Callable[[Array], tuple[float, Array]]

# Parameters are logarithms or ages, so one step size suits them all.
STEP = 1e-5
LARGE = 1000  # parameters, from which a Hessian takes many seconds
# One-sided differences can err by a tenth of this curvature, so flatter directions are done again.
_FIRM = 0.01
ROUGH_SLACK = 0.004
_SAFETY = 4.0  # a rough Hessian's error is up to twice its asymmetry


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


def hessian(
    objective: Objective, x: Array, guesses: Sequence[Array] = (), free: Mask | None = None
) -> Array:
    """Of the `free` entries. A large one is one-sided, except in its flattest directions."""
    gradient = objective(x)[1]  # also solves the guesses
    free = np.ones(len(x), dtype=bool) if free is None else free
    if len(x) < LARGE or guesses:
        result = jacobian(lambda point: objective(point)[1], x, guesses)[np.ix_(free, free)]
        return (result + result.T) / 2
    result = _one_sided(objective, x, gradient, STEP / 100)[np.ix_(free, free)]
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(np.nan_to_num(result) - _FIRM * np.eye(len(result)))
        return result
    if not np.isfinite(result).all():
        return result
    flat = scipy.linalg.eigh(result, subset_by_value=(-np.inf, 10 * _FIRM))[1]
    steps = np.zeros((len(x), flat.shape[1]))
    steps[free] = flat
    images = jacobian(lambda t: objective(x + steps @ t)[1][free], np.zeros(flat.shape[1])).T
    error = images - result @ flat
    half = (error - flat @ (flat.T @ error) / 2) @ flat.T
    return np.asarray(result + half + half.T)


def _one_sided(objective: Objective, x: Array, gradient: Array, step: float) -> Array:
    rough = np.empty((len(x), len(x)))
    for i in range(len(x)):
        moved = x.copy()
        moved[i] += step
        rough[i] = (objective(moved)[1] - gradient) / step
    return (rough + rough.T) / 2


def least_hessian(
    nearly: Objective,
    x: Array,
    gradient: Array,
    inverse: Array,
    free: Mask,
    guesses: Sequence[Array],
) -> Array | None:
    """Of the `free` entries: a rough Hessian less a bound on its error, if that is still convex.

    `nearly` solves its iterations only to ROUGH_SLACK. The steps are one-sided, along the axes of
    a search's `inverse` Hessian, where errors are alike in all directions. Asymmetry shows them.
    """
    try:
        axes = np.linalg.cholesky(inverse[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        return None
    centres, changes = [(guess, guess.copy()) for guess in guesses], np.empty_like(axes)
    for i, axis in enumerate(axes.T):
        moved = x.copy()
        moved[free] += STEP * axis
        changes[i] = (nearly(moved)[1] - gradient)[free] / STEP
        for guess, centre in centres:
            guess[:] = centre
    rough = changes @ axes
    if not (rough.size and np.isfinite(rough).all()):
        return None
    error = _SAFETY * max(_largest_singular_value((rough - rough.T) / 2), ROUGH_SLACK)
    try:
        root = np.linalg.cholesky((rough + rough.T) / 2 - error * np.eye(len(rough)))
    except np.linalg.LinAlgError:
        return None
    half = scipy.linalg.solve_triangular(axes.T, root)
    return np.asarray(half @ half.T)


def _largest_singular_value(matrix: Array) -> float:
    last = [len(matrix) - 1] * 2
    return float(np.sqrt(scipy.linalg.eigvalsh(matrix.T @ matrix, subset_by_index=last)[0]))


def preconditioner(objective: Objective, x: Array, gradient: Array) -> Array:
    """A positive definite stand-in for the inverse Hessian, from one-sided differences.

    Far from the optimum, flat directions get no more trust than the gradient warrants.
    """
    rough = np.nan_to_num(_one_sided(objective, x, gradient, STEP / 10))
    curvatures, directions = np.linalg.eigh(rough)
    least = np.clip(np.abs(gradient @ directions), 1e-7, None)
    return np.ascontiguousarray((directions / np.maximum(np.abs(curvatures), least)) @ directions.T)


def lanczos(
    times: Callable[[Array], Array], size: int, steps: int, negligible: float = 0.0
) -> tuple[Array, Array]:
    """Orthonormal rows that span a matrix's outlying eigenvectors, and the matrix in that basis.

    It ends early once the images of three rows running are `negligible`.
    """
    basis, images = np.zeros((2, steps, size))
    vector, small = np.ones(size), 0
    for i in range(steps):
        for _ in range(2):  # the second pass removes the first one's rounding
            vector = vector - (basis @ vector) @ basis
        basis[i] = vector / np.linalg.norm(vector)
        vector = images[i] = times(basis[i])
        small = small + 1 if np.linalg.norm(vector) < negligible else 0
        if small == 3 or not vector.any():
            basis, images = basis[: i + 1], images[: i + 1]
            break
    projected = basis @ images.T
    return basis, (projected + projected.T) / 2
