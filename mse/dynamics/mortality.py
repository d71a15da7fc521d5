"""The Baranov equation, and its inverse for several species at once."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array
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
    slopes = np.zeros((len(quota), len(quota)))
    last_error = 0.0
    for _ in range(_MOST_STEPS):
        gap = quota - catch
        solving = np.flatnonzero((quota > 0) & ~((f >= max_f) & (gap > 0)))
        error = np.abs(gap[solving] / quota[solving]).max(initial=0.0)
        if error <= _TOLERANCE:
            break
        if error > last_error / 100:  # else the slopes are good enough as they are
            for s in solving:
                nudged = f.copy()
                nudged[s] += 1e-7
                slopes[:, s] = (catch_at(nudged) - catch) / 1e-7
        f[solving] += _newton_step(slopes[np.ix_(solving, solving)], gap[solving])
        f = np.clip(f, 0.0, max_f)
        catch, last_error = catch_at(f), error
    return f


def _newton_step(slopes: Array, gap: Array) -> Array:
    """A species whose own F cannot close its gap goes straight to the limit."""
    own = slopes.diagonal()
    step = np.where(gap > 0, np.inf, -np.inf)
    near = np.abs(gap) < 50 * own
    step[near] = np.linalg.solve(slopes[near][:, near] / own[near, None], gap[near] / own[near])
    return step
