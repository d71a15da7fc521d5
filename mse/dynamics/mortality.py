"""The Baranov equation, and its inverse for several species at once."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from mse.arrays import Array, Mask
from mse.compiled import kernel

_TOLERANCE = 1e-11
_MOST_STEPS = 60


@kernel
def mean_numbers(numbers: Array, z: Array) -> Array:
    """Average numbers over a step with total mortality z. Times F, they are the catch."""
    mean = np.empty(len(numbers))
    for k in range(len(numbers)):
        mean[k] = numbers[k] * (-np.expm1(-z[k]) / z[k] if z[k] != 0 else 1.0)
    return mean


def f_for_catch(catch_at: Callable[[Array], Array], quota: Array, max_f: Array | float) -> Array:
    """The F of each species at which `catch_at` gives its quota, or `max_f` if that falls short.

    Newton's method on all species together, because through predation the catch of one depends
    on the F of the others. Catch is concave in F, so the steps rise to the answer from 0.
    """
    f, catch = np.zeros(len(quota)), np.zeros(len(quota))
    slopes, limit = np.zeros((len(quota), len(quota))), f + max_f
    quota, last_error = f + quota, 0.0
    for _ in range(_MOST_STEPS):
        solving, error = _unsolved(f, catch, quota, limit)
        if error <= _TOLERANCE:
            break
        if error > last_error / 100:  # else the slopes are good enough as they are
            for s in solving.nonzero()[0]:
                nudged = f.copy()
                nudged[s] += 1e-7
                slopes[:, s] = (catch_at(nudged) - catch) / 1e-7
        matrix, gap, jump = _newton_system(slopes, quota - catch, solving)
        *_, step, singular = lapack.dgesv(matrix, gap)
        if singular:
            raise np.linalg.LinAlgError("The catches do not respond to each F on its own.")
        f = np.minimum(np.maximum(f + step + jump, 0.0), limit)
        catch, last_error = catch_at(f), error
    return f


@kernel
def _unsolved(f: Array, catch: Array, quota: Array, limit: Array) -> tuple[Mask, float]:
    """The species with a quota that their limit on F does not bar, and their largest error."""
    solving, error = np.empty(len(f), dtype=np.bool_), 0.0
    for s in range(len(f)):
        solving[s] = quota[s] > 0 and not (f[s] >= limit[s] and catch[s] < quota[s])
        if solving[s]:
            error = np.maximum(error, abs(quota[s] - catch[s]) / quota[s])
    return solving, error


@kernel
def _newton_system(slopes: Array, gap: Array, solving: Mask) -> tuple[Array, Array, Array]:
    """The equations for the step in F, each scaled by its own slope, and steps taken outside them.

    A species whose own F cannot close its gap jumps straight to the limit.
    """
    matrix, scaled, jump = np.zeros(slopes.shape), np.zeros(len(gap)), np.zeros(len(gap))
    for s in range(len(gap)):
        if solving[s] and abs(gap[s]) < 50 * slopes[s, s]:
            scaled[s] = gap[s] / slopes[s, s]
            for other in range(len(gap)):
                matrix[s, other] = slopes[s, other] / slopes[s, s]
        elif solving[s]:
            jump[s] = np.inf if gap[s] > 0 else -np.inf
    for s in range(len(gap)):
        if jump[s] != 0 or not solving[s]:
            matrix[:, s] = 0.0
            matrix[s, s] = 1.0
    return matrix, scaled, jump
