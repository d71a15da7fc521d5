"""The Baranov equation, and its inverse for several species at once."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from mse.arrays import Array, Mask
from mse.compiled import kernel

_TOLERANCE = 1e-11
_MOST_STEPS = 60
_NUDGE = 1e-7


@kernel
def mean_numbers(numbers: Array, z: Array) -> Array:
    """Average numbers over a step with total mortality z. Times F, they are the catch."""
    mean = np.empty(len(numbers))
    for k in range(len(numbers)):
        mean[k] = numbers[k] * (-np.expm1(-z[k]) / z[k] if z[k] != 0 else 1.0)
    return mean


def f_for_catch(catch_at: Callable[[Array], Array], quota: Array, max_f: Array | float) -> Array:
    """The F of each species at which `catch_at` gives its quota, or `max_f` if that falls short.

    All species are solved together, because through predation the catch of one depends on the F
    of the others.
    """
    zeros = np.zeros(len(quota))
    quota, limit = zeros + quota, zeros + max_f
    f = _by_secants(catch_at, quota, limit)
    return _by_newton(catch_at, quota, limit) if f is None else f


def _by_secants(catch_at: Callable[[Array], Array], quota: Array, limit: Array) -> Array | None:
    """Broyden's method, which needs few catches. None unless it keeps converging."""
    f: Array = np.where((quota > 0) & (limit > _NUDGE), _NUDGE, 0.0)
    if not f.any():
        return f
    (linear_f, gap), inverse, errors = np.zeros((2, len(f))), np.eye(len(f)), [np.inf] * 2
    for steps in range(_MOST_STEPS):
        after, catch = f.copy(), np.array(catch_at(f), dtype=float)
        error = _secant_step(after, catch, quota, limit, linear_f, gap, inverse, steps)
        if error <= _TOLERANCE:
            return f
        if not error < errors[-2] / 2:
            break
        f = after
        errors.append(error)
    return None


@kernel
def _secant_step(
    f: Array,
    catch: Array,
    quota: Array,
    limit: Array,
    linear_f: Array,
    gap: Array,
    inverse: Array,
    steps: int,
) -> float:
    """Moves `f` on. Returns its largest error before that, or NaN if a catch is missing.

    `linear_f` would take the quota if fishing did not thin the stock. The gap, quota / catch − 1,
    then rises almost one for one with linear_f / F. `inverse` is that of those slopes.
    """
    change, error, size, along = np.zeros(len(f)), 0.0, 1e-300, 0.0
    for s in range(len(f)):
        if f[s] > 0:
            if not catch[s] > 0:
                return np.nan
            now = quota[s] / catch[s] - 1
            if f[s] >= limit[s] and now > 0:
                now = gap[s] = 0.0
            change[s], gap[s], error = (now - gap[s]) * (steps > 1), now, max(error, abs(now))
            size, along = size + change[s] ** 2, along + change[s] * now
    for s in range(len(f)):
        if f[s] > 0 and (f[s] < limit[s] or gap[s] < 0):
            step = 0.0
            for other in range(len(f)):
                step += inverse[s, other] * gap[other]
            for other in range(len(f)):
                inverse[s, other] -= step * change[other] / size
            if steps == 0:
                f[s] = linear_f[s] = f[s] * quota[s] / catch[s]
            else:
                f[s] = linear_f[s] / (linear_f[s] / f[s] - step * (1 - along / size))
            if not 0 < f[s] <= limit[s]:
                f[s] = limit[s]
    return error


def _by_newton(catch_at: Callable[[Array], Array], quota: Array, limit: Array) -> Array:
    """Catch is concave in F, so the steps rise to the answer from 0."""
    f, catch = np.zeros((2, len(quota)))
    slopes, last_error = np.zeros((len(quota), len(quota))), 0.0
    for _ in range(_MOST_STEPS):
        gap = quota - catch
        solving = (quota > 0) & ~((f >= limit) & (gap > 0))
        error = np.abs(gap[solving] / quota[solving]).max(initial=0.0)
        if error <= _TOLERANCE:
            break
        if error > last_error / 100:  # else the slopes are good enough as they are
            for s in solving.nonzero()[0]:
                nudged = f.copy()
                nudged[s] += _NUDGE
                slopes[:, s] = (catch_at(nudged) - catch) / _NUDGE
        f = np.minimum(np.maximum(f + _newton_step(slopes, gap, solving), 0.0), limit)
        catch, last_error = catch_at(f), error
    return f


def _newton_step(slopes: Array, gap: Array, solving: Mask) -> Array:
    """A species whose own F cannot close its gap jumps straight to the limit."""
    own = slopes.diagonal()
    step = np.where(solving, np.where(gap > 0, np.inf, -np.inf), 0.0)
    if (near := solving & (np.abs(gap) < 50 * own)).any():
        scaled = slopes[near][:, near] / own[near, None]
        *_, step[near], singular = lapack.dgesv(scaled, gap[near] / own[near])
        if singular:
            raise np.linalg.LinAlgError("The catches do not respond to each F on its own.")
    return step
