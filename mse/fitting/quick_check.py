"""Whether a refit converged, without a Hessian unless something casts doubt on the fit.

A search learns the curvature of every direction that it moves in, and a warm start hands that on.
So its inverse Hessian shows what is loose, except for flat directions that it never moved in, which
a few more evaluations find. Only the full check rejects a fit whose gradient is small.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.convergence import (
    LARGEST_PULL,
    LEAST_CURVATURE,
    LOOSEST_SCALE,
    Convergence,
    at_bounds,
    full_check,
    gradient_problems,
    scale_variance,
)
from mse.fitting.marginal import minimise_marginal
from mse.fitting.optimiser import Solution, minimise
from mse.fitting.playing import PlayedObjective, play
from mse.fitting.recruit_penalty import penalty_pull
from mse.fitting.tape import Tape
from mse.fitting.vectors import dot, times

# Far below the gradient's limit, so that a direction which is only fading out shows as flat.
POLISH = 1e-7
# The search's curvature is rough, so doubt begins at these shares of the full check's limits.
_SHARE_OF_VARIANCE, _SHARE_OF_SCALE, _SHARE_OF_PULL = 0.03, 0.2, 0.7
_SHARE_OF_CURVATURE = 0.02  # of what the search supposes
_PROBE = 1e-4  # in standard errors
_PROBE_SLACK = 1e-3  # its change in the gradient needs only two digits
_RETURNED = 0.05  # in squared standard errors
_YEARLY_WEIGHT = 0.3  # yearly parameters are many, and nearly all have a penalty or their own data
_MOST_STEPS = 30


def quick_check(tape: Tape, solution: Solution, tolerance: float) -> Convergence:
    if solution.max_gradient < tolerance and not _in_doubt(tape, solution):
        return Convergence()
    return polished_check(tape, solution, tolerance)


def polished_check(tape: Tape, solution: Solution, tolerance: float) -> Convergence:
    """The full check, as strict on a refit that stopped at `tolerance` as on a first fit."""
    if problems := gradient_problems(tape, solution, tolerance):
        return Convergence(tuple(problems))
    bounds, inverse = tape.parameters.bounds(), solution.inverse_hessian
    if solution.expansion is None:
        polished = minimise(
            tape.evaluate, solution.x, bounds, tolerance=POLISH, inverse_hessian=inverse, rounds=2
        )
    else:
        expansion = replace(solution.expansion, held=False)
        polished = minimise_marginal(tape, solution.x, POLISH, inverse, 4, expansion)
    # On a curved ridge the search creeps on, and its gradient grows past the limit again.
    return full_check(tape, polished, tolerance)


def _in_doubt(tape: Tape, solution: Solution) -> bool:
    # A search that cost more than a Hessian had a poor grasp of the curvature.
    if solution.inverse_hessian is None or solution.evaluations > 2 * len(solution.x):
        return True
    held = at_bounds(tape, solution)
    covariance = _with_held(solution.inverse_hessian, held)
    scales = tape.parameters.scale_entries().values()
    return (
        # The root of this sum is at least the largest eigenvalue.
        not np.vdot(covariance, covariance) < (_SHARE_OF_VARIANCE / LEAST_CURVATURE) ** 2
        or any(scale_variance(s, covariance) > _SHARE_OF_SCALE * LOOSEST_SCALE**2 for s in scales)
        or _hides_flat_direction(tape, solution, covariance, held)
        or any(  # the tape is now beside the optimum
            penalty_pull(tape, deviates, covariance) > _SHARE_OF_PULL * LARGEST_PULL
            for deviates in tape.recruit_deviates.values()
        )
    )


def _with_held(inverse_hessian: Array, held: Mask) -> Array:
    """The covariance, given that the `held` parameters do not move."""
    if not np.count_nonzero(held):
        return inverse_hessian
    rows = inverse_hessian[held]
    return inverse_hessian - rows.T @ np.linalg.lstsq(rows[:, held], rows)[0]


def _hides_flat_direction(tape: Tape, solution: Solution, covariance: Array, held: Mask) -> bool:
    """Whether some direction has far less curvature than `covariance` supposes."""
    centres = [(guess, guess.copy()) for guess in tape.guesses]

    def from_centres(x: Array) -> tuple[float, Array]:
        evaluated = tape.approximate(x, _PROBE_SLACK)
        for guess, centre in centres:
            guess[:] = centre
        return evaluated

    size, yearly = len(held), tape.parameters.each("yearly")
    nearly = PlayedObjective.of(
        solution.objective(from_centres if centres else tape.evaluate), size
    )
    function, point = (nearly.calls, nearly.x, nearly.gradient), (solution.x, solution.gradient)
    return not _comes_back(*function, *point, covariance, held, _weights(size), yearly)


@kernel
def _comes_back(
    objective: Ints,
    probe: Array,
    probe_gradient: Array,
    x: Array,
    gradient_at_x: Array,
    covariance: Array,
    held: Mask,
    weights: Array,
    yearly: Array,
) -> bool:
    """Displace the parameters by a few standard errors, and descend on the local quadratic by
    conjugate gradients. All of the displacement comes back but its part in a flat direction.

    Each vector is `covariance` times a force, and their product is its squared length.
    """
    n, work = len(x), np.zeros((7, len(x)))
    offset, force, direction, push = work[0], work[1], work[2], work[3]
    gradient, change, ascent = work[4], work[5], work[6]
    for i in range(n):
        weight = weights[i] * (_YEARLY_WEIGHT if yearly[i] else 1.0)
        push[i] = 0.0 if held[i] else weight / np.sqrt(covariance[i, i])
    times(covariance, push, direction)
    size = np.inf
    for steps in range(_MOST_STEPS):  # the first is the displacement
        step = _PROBE / np.sqrt(dot(direction, push))
        for i in range(n):
            probe[i] = x[i] + step * direction[i]
        if not np.isfinite(play(objective)):
            break
        for i in range(n):
            change[i] = 0.0 if held[i] else (probe_gradient[i] - gradient_at_x[i]) / step
        length = size / dot(direction, change) if steps else 1.0
        for i in range(n):
            offset[i] += length * direction[i]
            force[i] += length * push[i]
            gradient[i] += length * change[i]
        if not dot(offset, gradient) > _SHARE_OF_CURVATURE * dot(offset, force):
            break
        times(covariance, gradient, ascent)
        last_size, size, left = size, dot(gradient, ascent), 0.0
        for i in range(n):
            push[i] = size / last_size * push[i] - gradient[i]
            direction[i] = size / last_size * direction[i] - ascent[i]
            left += (offset[i] + direction[i]) * (force[i] + push[i])
        # Where `covariance` is right, a whole step ends the descent, and needs no evaluation.
        if left < _RETURNED:
            return True
    return False


@cache
def _weights(size: int) -> Array:
    """Unequal for neighbours, which are often confounded and must not cancel."""
    return np.random.default_rng(0).choice([-1.0, 1.0], size) * np.resize([1.0, 2.5], size)
