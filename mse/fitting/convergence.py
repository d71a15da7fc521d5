"""Whether a fit can be believed. A small gradient alone does not show that."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.fitting.curvature import ROUGH_SLACK, hessian, least_hessian
from mse.fitting.laplace import with_laplace_curvature
from mse.fitting.marginal import STEEP
from mse.fitting.optimiser import Solution
from mse.fitting.recruit_penalty import RECENT_YEARS, penalty_pull
from mse.fitting.tape import Tape
from mse.fitting.variances import collapsed

# Below this curvature, a direction's standard error exceeds 100, on a log scale or in years.
LEAST_CURVATURE = 1e-4
# The largest standard error of log stock size: a factor of 20 either way.
LOOSEST_SCALE = 3.0
# The most that a penalty may move recent log recruitment against the data.
LARGEST_PULL = float(np.log(1.5))
_MOST_NAMED = 8


@dataclass(frozen=True)
class Convergence:
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    covariance: Array | None = None  # 0 for parameters at a bound; None if there is none

    @property
    def converged(self) -> bool:
        return not self.problems


def full_check(tape: Tape, solution: Solution, tolerance: float) -> Convergence:
    """The gradient, the Hessian's eigenvalues, each stock's scale and recruitment, the bounds."""
    problems = gradient_problems(tape, solution, tolerance)
    if solution.value == np.inf:
        return Convergence(tuple(problems))
    labels, bound = tape.parameters.labels(), at_bounds(tape, solution)
    warnings = _bound_warnings(tape, solution, bound)
    stalled = solution.expansion is not None and solution.max_gradient > STEEP
    if stalled:  # the term's curvature then means nothing, so the covariance is a penalised fit's
        bound |= tape.parameters.variances()
    inside = np.ix_(~bound, ~bound)
    matrix = hessian(tape.evaluate, solution.x, tape.guesses, ~bound)
    if solution.expansion and np.isfinite(matrix).all():
        if stalled:
            problems.append(_breakdown(tape, matrix, ~bound))
        else:
            matrix = with_laplace_curvature(tape, solution.x, matrix, ~bound, solution.expansion)
    if not np.isfinite(matrix).all():
        return Convergence((*problems, "The model breaks down beside this point."), tuple(warnings))
    curvatures, directions = np.linalg.eigh(matrix)
    flat = curvatures < LEAST_CURVATURE
    if flat.any():
        loading = np.zeros(len(bound))
        loading[~bound] = (directions[:, flat] ** 2).sum(axis=1)
        problems.append(
            f"The Hessian is singular or indefinite (least eigenvalue {curvatures[0]:.2g}). The "
            f"data do not determine {_named(labels, loading > loading.max() / 10, loading)}."
        )
    covariance = np.zeros((len(bound), len(bound)))
    # The floor keeps noise in flat directions from being taken for a loose scale.
    covariance[inside] = (directions / np.maximum(np.abs(curvatures), 1e-8)) @ directions.T
    tape.move_to(solution.x)
    problems += _scale_problems(tape, covariance) + _recruitment_problems(tape, covariance)
    return Convergence(tuple(problems), tuple(warnings), None if flat.any() else covariance)


def verdict(tape: Tape, solution: Solution, tolerance: float) -> Convergence:
    """As `full_check`, where no covariance is needed. A clear pass takes a third of the time."""
    bound = at_bounds(tape, solution)
    if solution.max_gradient < tolerance and _clearly_passes(tape, solution, ~bound):
        return Convergence((), tuple(_bound_warnings(tape, solution, bound)))
    return full_check(tape, solution, tolerance)


def _clearly_passes(tape: Tape, solution: Solution, free: Mask) -> bool:
    """Even with the least curvature that a rough Hessian leaves possible."""
    if solution.expansion is not None or solution.inverse_hessian is None:
        return False
    x, nearly = solution.x, partial(tape.approximate, slack=ROUGH_SLACK)
    gradient = tape.evaluate(x)[1]
    matrix = least_hessian(nearly, x, gradient, solution.inverse_hessian, free, tape.guesses)
    if matrix is None:
        return False
    try:
        np.linalg.cholesky(matrix - LEAST_CURVATURE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    covariance = np.zeros((len(x), len(x)))
    covariance[np.ix_(free, free)] = np.linalg.inv(matrix)
    tape.move_to(x)
    # A pull need not grow with the covariance, so any at all is left to the full check.
    pulls = (penalty_pull(tape, own, covariance) for own in tape.recruit_deviates.values())
    return not _scale_problems(tape, covariance) and not any(pulls)


def _bound_warnings(tape: Tape, solution: Solution, bound: Mask) -> list[str]:
    told = bound & ~collapsed(tape.parameters, solution.x)  # those get a caution of their own
    return [f"At a bound: {_named(tape.parameters.labels(), told)}."] if told.any() else []


def _breakdown(tape: Tape, matrix: Array, free: Mask) -> str:
    """Where a mode of the effects splits or vanishes, det H is 0 and draws the search in."""
    effects = tape.parameters.effects()
    curvatures, directions = np.linalg.eigh(matrix[np.ix_(effects[free], effects[free])])
    loading = np.zeros(len(free))
    loading[effects & free] = directions[:, 0] ** 2
    named = _named(tape.parameters.labels(), loading > loading.max() / 10, loading)
    return (
        "The search stalled, as it does where random effects have two modes and Laplace's "
        f"approximation fails. The least determined are {named} (curvature {curvatures[0]:.2g}). "
        "Take their process out of random, and give its sd."
    )


def at_bounds(tape: Tape, solution: Solution) -> Mask:
    """With the variances that were held, or that have collapsed."""
    lower, upper = tape.parameters.bounds()
    held = (solution.x <= lower) | (solution.x >= upper)
    if solution.expansion is None:
        return held
    kept = tape.parameters.variances() & solution.expansion.held
    return held | kept | collapsed(tape.parameters, solution.x)


def scale_variance(entries: Ints, covariance: Array) -> float:
    """Of a stock's log size, as the mean of its `scale_entries`."""
    return float(covariance.take(entries, 0).take(entries, 1).sum()) / max(len(entries), 1) ** 2


def gradient_problems(tape: Tape, solution: Solution, tolerance: float) -> list[str]:
    if solution.value == np.inf:
        return ["The objective is not finite at the starting values."]
    if solution.max_gradient < tolerance:
        return []
    size = np.abs(solution.gradient)
    steep = _named(tape.parameters.labels(), size >= tolerance, size)
    return [f"The largest gradient is {solution.max_gradient:.2g}, above {tolerance:g}: {steep}."]


def _scale_problems(tape: Tape, covariance: Array) -> list[str]:
    return [
        f"The scale of {stock} runs away: the data do not tell its size "
        f"({_named(tape.parameters.labels(), direction != 0, direction)})."
        for stock, direction in tape.parameters.scale_directions().items()
        if scale_variance(tape.parameters.scale_entries()[stock], covariance) > LOOSEST_SCALE**2
    ]


def _recruitment_problems(tape: Tape, covariance: Array) -> list[str]:
    remedy = " Give it a larger recruitment sd." * ("recruitment" not in tape.parameters.random)
    return [
        f"The recruitment of {stock} in the last {RECENT_YEARS} years is set by the penalty on its "
        f"deviates, over 1.5-fold from what the data say.{remedy}"
        for stock, deviates in tape.recruit_deviates.items()
        if penalty_pull(tape, deviates, covariance) > LARGEST_PULL
    ]


def _named(labels: Sequence[str], chosen: Mask, rank: Array | None = None) -> str:
    entries = np.flatnonzero(chosen)
    if rank is not None:
        entries = entries[np.argsort(-rank[entries], kind="stable")]
    rest = f" and {len(entries) - _MOST_NAMED} more" if len(entries) > _MOST_NAMED else ""
    return ", ".join(labels[i] for i in entries[:_MOST_NAMED]) + rest
