"""BFGS within bounds, preconditioned by a Hessian or by the last fit's inverse of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.fitting.curvature import Objective, preconditioner

_LONGEST_STEP = 2.0
_LINE_SEARCH_TRIES = 25
_ROUNDING = 1e-12  # of the objective, relative
# Large samples lose more digits than that, so slopes judge all changes below this share.
_SLIGHT = 1e-9


class Bounds(NamedTuple):
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Solution:
    x: Array
    value: float
    gradient: Array  # projected: 0 where a bound holds the parameter
    inverse_hessian: Array | None  # BFGS's estimate: a preconditioner, not a covariance
    evaluations: int

    @cached_property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0.0))


def minimise(
    objective: Objective,
    start: Array,
    bounds: Bounds,
    *,
    tolerance: float,
    inverse_hessian: Array | None = None,
    rounds: int = 30,
    approximate: Objective | None = None,
    most_iterations: int | None = None,
) -> Solution:
    """Search until the projected gradient is below `tolerance`, or no progress is possible.

    Each of the `rounds` is a run of BFGS. All but a warm first one start from a fresh Hessian.
    A cheaper `approximate` objective guides the steps, but the result is always the exact one's.
    """
    search = _Search(objective, start.clip(*bounds), bounds, tolerance)
    inverse = None if inverse_hessian is None else inverse_hessian.copy()
    for attempt in range(rounds):
        if search.finished():
            break
        fresh = attempt > 0 or inverse is None
        if fresh or inverse is None:
            inverse = preconditioner(search.evaluate, search.x, search.gradient)
        before = search.value, search.max_gradient()
        iterations = most_iterations or max(60, len(start) // 2)
        if approximate is not None:
            iterations = search.descend_by(approximate, inverse, iterations)
        search.descend(inverse, iterations)
        stuck = search.value >= before[0] - search.noise() and search.max_gradient() > before[1] / 2
        if fresh and stuck:
            break
    return Solution(search.x, search.value, search.projected(), inverse, search.evaluations)


class _Search:
    """The best point so far, and the moves from it."""

    def __init__(self, objective: Objective, x: Array, bounds: Bounds, tolerance: float) -> None:
        self._objective, self._bounds, self._tolerance = objective, bounds, tolerance
        self.evaluations = 0
        self.x = x
        self.value, self.gradient = self.evaluate(x)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        self.evaluations += 1
        return self._objective(x)

    def noise(self) -> float:
        return _ROUNDING * (1 + abs(self.value))

    def max_gradient(self) -> float:
        return _largest_projected(self.x, self.gradient, *self._bounds)

    def finished(self) -> bool:
        return self.value == np.inf or self.max_gradient() < self._tolerance

    def projected(self) -> Array:
        if not _touches(self.x, *self._bounds):
            return self.gradient
        return np.where(self._blocked(-self.gradient), 0.0, self.gradient)

    def _blocked(self, direction: Array) -> Mask:
        lower, upper = self._bounds
        return ((self.x <= lower) & (direction < 0)) | ((self.x >= upper) & (direction > 0))

    def descend(self, inverse: Array, iterations: int) -> int:
        """BFGS steps, which update `inverse` in place. Returns the iterations left."""
        for left in range(iterations, 0, -1):
            x, gradient = self.x, self.gradient
            if self.finished() or not self._line_search(self._direction(inverse)):
                return left
            _bfgs_update(inverse, self.x - x, self.gradient - gradient)
        return 0

    def descend_by(self, approximate: Objective, inverse: Array, iterations: int) -> int:
        """The same on an approximate objective. If that misleads, the steps are taken back."""
        before = self.x, self.value, self.gradient
        exact, self._objective = self._objective, approximate
        left = self.descend(inverse, iterations)
        self._objective = exact
        self.value, self.gradient = self.evaluate(self.x)
        if self.value > before[1] + _SLIGHT * (1 + abs(before[1])):
            self.x, self.value, self.gradient = before
            return iterations
        return left

    def _direction(self, inverse: Array) -> Array:
        """The quasi-Newton step, with the parameters that press on a bound held there."""
        unbounded = direction = inverse.dot(-self.gradient)
        if not _touches(self.x, *self._bounds):
            return direction
        held = self._blocked(-self.gradient)
        while True:
            if held.any():
                forces = np.linalg.lstsq(inverse[np.ix_(held, held)], unbounded[held])[0]
                direction = np.where(held, 0.0, unbounded - inverse[:, held] @ forces)
            pressing = self._blocked(direction)
            if not pressing.any():
                return direction
            held = held | pressing

    def _line_search(self, direction: Array) -> bool:
        """Move to a lower point along `direction`. False if there is none."""
        slope = float(self.gradient.dot(direction))
        if not slope < 0:
            return False
        longest = _longest_step(self.x, direction, *self._bounds)
        length = min(1.0, longest)
        for _ in range(_LINE_SEARCH_TRIES):
            x = _stepped(self.x, direction, length, *self._bounds)
            value, gradient = self.evaluate(x)
            if value == np.inf:
                length /= 4
                continue
            change, end_slope = value - self.value, float(gradient.dot(direction))
            if abs(change) <= _SLIGHT * (1 + abs(self.value)):
                # Rounding may hide the change, but the slopes still tell it.
                change = length * (slope + end_slope) / 2
            if change <= 1e-4 * length * slope:
                self.x, self.value, self.gradient = x, value, gradient
                return True
            parabola = -slope * length / (2 * (change - slope * length))
            length *= min(0.5, max(0.1, parabola))
        return False


@kernel
def _largest_projected(x: Array, gradient: Array, lower: Array, upper: Array) -> float:
    largest = 0.0
    for i in range(len(x)):
        if not ((x[i] <= lower[i] and gradient[i] > 0) or (x[i] >= upper[i] and gradient[i] < 0)):
            largest = max(largest, abs(gradient[i]))
    return largest


@kernel
def _touches(x: Array, lower: Array, upper: Array) -> bool:
    touches = False
    for i in range(len(x)):
        touches |= x[i] <= lower[i] or x[i] >= upper[i]
    return touches


@kernel
def _longest_step(x: Array, direction: Array, lower: Array, upper: Array) -> float:
    longest = np.inf
    for i in range(len(x)):
        if direction[i] != 0:
            room = upper[i] - x[i] if direction[i] > 0 else x[i] - lower[i]
            longest = min(longest, min(room, _LONGEST_STEP) / abs(direction[i]))
    return longest


@kernel
def _stepped(x: Array, direction: Array, length: float, lower: Array, upper: Array) -> Array:
    """x + length × direction. A step that all but reaches a bound lands on it."""
    moved = np.empty(len(x))
    for i in range(len(x)):
        moved[i] = x[i] + length * direction[i]
        if direction[i] < 0 and moved[i] < lower[i] + 1e-9:
            moved[i] = lower[i]
        elif direction[i] > 0 and moved[i] > upper[i] - 1e-9:
            moved[i] = upper[i]
    return moved


@kernel
def _bfgs_update(inverse: Array, step: Array, change: Array) -> None:
    """Skipped where the curvature is not positive, which keeps `inverse` positive definite."""
    curvature = np.dot(step, change)
    if not curvature > 1e-10 * np.sqrt(np.dot(step, step) * np.dot(change, change)):
        return
    image = np.dot(inverse, change)
    stretch = (1 + np.dot(change, image) / curvature) / 2
    for i in range(len(step)):
        image[i] = (stretch * step[i] - image[i]) / curvature
    for i in range(len(step)):
        for j in range(len(step)):
            inverse[i, j] += step[i] * image[j] + image[i] * step[j]
