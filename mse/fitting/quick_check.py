"""The verdict on a refit, without a Hessian unless something casts doubt on the fit.

A search learns the curvature of every direction that it moves in, and a warm start hands that on.
So its inverse Hessian shows what is loose, except for parameters whose effect has faded out, which
one more evaluation finds. Only the full verdict rejects a fit whose gradient is small.
"""

from functools import cache

import numpy as np

from mse.arrays import Array, Mask
from mse.fitting.optimiser import Bounds, Solution, minimise
from mse.fitting.recruit_penalty import penalty_pull
from mse.fitting.tape import Tape
from mse.fitting.verdict import (
    LARGEST_PULL,
    LEAST_CURVATURE,
    LOOSEST_SCALE,
    Verdict,
    at_bounds,
    full_verdict,
    gradient_problems,
    scale_variance,
)

# Far below the gradient's limit, so that a direction which is only fading out shows as flat.
POLISH = 1e-7
# The search's curvature is rough, so doubt begins at these shares of the full verdict's limits.
_SHARE_OF_VARIANCE, _SHARE_OF_SCALE, _SHARE_OF_PULL = 0.03, 0.2, 0.7
_SLIGHT_CURVATURE, _SHARE_SUPPOSED = 0.03, 0.3
_PROBE = 1e-5


def quick_verdict(tape: Tape, solution: Solution, tolerance: float) -> Verdict:
    if solution.max_gradient < tolerance and not _in_doubt(tape, solution):
        return Verdict()
    return polished_verdict(tape, solution, tolerance)


def polished_verdict(tape: Tape, solution: Solution, tolerance: float) -> Verdict:
    """The full verdict, as strict on a refit that stopped at `tolerance` as on a first fit."""
    if problems := gradient_problems(tape, solution, tolerance):
        return Verdict(tuple(problems))
    polished = minimise(
        tape.evaluate,
        solution.x,
        Bounds(tape.parameters.each("lower"), tape.parameters.each("upper")),
        tolerance=POLISH,
        inverse_hessian=solution.inverse_hessian,
        rounds=2,
    )
    return full_verdict(tape, polished, tolerance=np.inf)


def _in_doubt(tape: Tape, solution: Solution) -> bool:
    if solution.inverse_hessian is None:
        return True
    held = at_bounds(tape, solution)
    covariance = _with_held(solution.inverse_hessian, held)
    scales = tape.parameters.scale_directions().values()
    return (
        # This norm is at least the largest eigenvalue.
        not np.linalg.norm(covariance) < _SHARE_OF_VARIANCE / LEAST_CURVATURE
        or any(scale_variance(s, covariance) > _SHARE_OF_SCALE * LOOSEST_SCALE**2 for s in scales)
        or _has_idle_parameter(tape, solution, covariance, held)
        or any(  # the tape is now beside the optimum
            penalty_pull(tape, deviates, covariance) > _SHARE_OF_PULL * LARGEST_PULL
            for deviates in tape.recruit_deviates.values()
        )
    )


def _with_held(inverse_hessian: Array, held: Mask) -> Array:
    """The covariance, given that the `held` parameters do not move."""
    if not held.any():
        return inverse_hessian
    rows = inverse_hessian[held]
    return inverse_hessian - rows.T @ np.linalg.lstsq(rows[:, held], rows)[0]


def _has_idle_parameter(tape: Tape, solution: Solution, covariance: Array, held: Mask) -> bool:
    """One with little curvature, and far less than the search supposes.

    A step in many parameters at once changes the gradient of each that has any effect. Such changes
    can cancel by chance, so a second step tries the suspects alone.
    """
    suspects, variance = ~held, covariance.diagonal()
    for _ in range(2):
        gradient = tape.evaluate(solution.x + _PROBE * _irregular(len(held)) * suspects)[1]
        curvature = np.abs(gradient - solution.gradient) / _PROBE
        suspects &= ~((curvature > _SLIGHT_CURVATURE) | (curvature * variance > _SHARE_SUPPOSED))
        if not suspects.any():
            return False
    return True


@cache
def _irregular(size: int) -> Array:
    return np.random.default_rng(0).uniform(0.5, 1.5, size) * (-1.0) ** np.arange(size)
