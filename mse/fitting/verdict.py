"""Whether a fit can be believed. A small gradient alone does not show that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Mask
from mse.fitting.curvature import hessian
from mse.fitting.optimiser import Solution
from mse.fitting.tape import Tape

# Below this curvature, a direction's standard error exceeds 100, on a log scale or in years.
LEAST_CURVATURE = 1e-4
# The largest standard error of log stock size: a factor of 20 either way.
LOOSEST_SCALE = 3.0
_MOST_NAMED = 8


@dataclass(frozen=True)
class Verdict:
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    covariance: Array | None = None  # 0 for parameters at a bound; None if there is none

    @property
    def converged(self) -> bool:
        return not self.problems


def quick_verdict(tape: Tape, solution: Solution, tolerance: float) -> Verdict:
    """The gradient, and the curvature along each stock's scale: one evaluation per stock.

    That curvature is at least the profile's, so a fit that fails here fails the full verdict.
    """
    problems = _gradient_problems(tape, solution, tolerance)
    if not problems:
        for stock, direction in tape.parameters.scale_directions().items():
            gradient = tape.evaluate(solution.x + 1e-3 * direction)[1]
            curvature = (gradient - solution.gradient) @ direction / 1e-3
            if not curvature > LOOSEST_SCALE**-2:
                problems.append(_runaway(tape, stock, direction))
    return Verdict(tuple(problems))


def full_verdict(tape: Tape, solution: Solution, tolerance: float) -> Verdict:
    """The gradient, the Hessian's eigenvalues, each stock's scale, and the bounds."""
    problems = _gradient_problems(tape, solution, tolerance)
    if solution.value == np.inf:
        return Verdict(tuple(problems))
    parameters, labels = tape.parameters, tape.parameters.labels()
    bound = (solution.x <= parameters.each("lower")) | (solution.x >= parameters.each("upper"))
    warnings = [f"At a bound: {_named(labels, bound)}."] if bound.any() else []
    inside = np.ix_(~bound, ~bound)
    matrix = hessian(tape.evaluate, solution.x, tape.guesses)[inside]
    if not np.isfinite(matrix).all():
        return Verdict((*problems, "The model breaks down beside this point."), tuple(warnings))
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
    covariance[inside] = (directions / np.maximum(np.abs(curvatures), 1e-12)) @ directions.T
    for stock, direction in parameters.scale_directions().items():
        # Noise in flat directions elsewhere must not be taken for a loose scale.
        lead = direction[~bound] > 0
        weights = (directions[lead] ** 2).max(axis=0)
        if (weights / np.maximum(np.abs(curvatures), 1e-8)).sum() > LOOSEST_SCALE**2:
            problems.append(_runaway(tape, stock, direction))
    return Verdict(tuple(problems), tuple(warnings), None if flat.any() else covariance)


def _gradient_problems(tape: Tape, solution: Solution, tolerance: float) -> list[str]:
    if solution.value == np.inf:
        return ["The objective is not finite at the starting values."]
    if solution.max_gradient < tolerance:
        return []
    size = np.abs(solution.gradient)
    steep = _named(tape.parameters.labels(), size >= tolerance, size)
    return [f"The largest gradient is {solution.max_gradient:.2g}, above {tolerance:g}: {steep}."]


def _runaway(tape: Tape, stock: str, direction: Array) -> str:
    names = _named(tape.parameters.labels(), direction != 0, direction)
    return f"The scale of {stock} runs away: the data do not tell its size ({names})."


def _named(labels: Sequence[str], chosen: Mask, rank: Array | None = None) -> str:
    entries = np.flatnonzero(chosen)
    if rank is not None:
        entries = entries[np.argsort(-rank[entries], kind="stable")]
    rest = f" and {len(entries) - _MOST_NAMED} more" if len(entries) > _MOST_NAMED else ""
    return ", ".join(labels[i] for i in entries[:_MOST_NAMED]) + rest
