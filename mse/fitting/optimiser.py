"""BFGS within bounds, preconditioned by a Hessian or by the last fit's inverse of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.bfgs import InverseHessian, conjugate, estimate_times, hold_at_bounds, update
from mse.fitting.curvature import Objective, preconditioner
from mse.fitting.expansion import Expansion
from mse.fitting.playing import PlayedObjective, play
from mse.fitting.vectors import dot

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
    expansion: Expansion | None = None  # of the Laplace term, which the value and gradient include

    def objective(self, joint: Objective) -> Objective:
        """That which this is the optimum of."""
        return joint if self.expansion is None else self.expansion.added_to(joint)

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
    overwrite: bool = False,
) -> Solution:
    """Search until the projected gradient is below `tolerance`, or no progress is possible.

    Each of the `rounds` is a run of BFGS. All but a warm first one start from a fresh Hessian.
    A cheaper `approximate` objective guides the steps, but the result is always the exact one's.
    With `overwrite`, `inverse_hessian` may be changed.
    """
    search, inverse = _Search(objective, bounds, tolerance), inverse_hessian
    x = np.minimum(np.maximum(start, bounds.lower), bounds.upper)
    rough_start = approximate if inverse is not None else None  # a Hessian needs the exact one
    search.move_to(x, rough_start or objective)
    if rough_start and search.finished():
        search.move_to(x, objective)
    for attempt in range(rounds):
        if search.finished():
            break
        fresh = attempt > 0 or inverse is None
        if fresh or inverse is None:
            inverse = preconditioner(search.evaluate, search.x, search.gradient)
        before = search.value, search.max_gradient
        iterations = most_iterations or max(60, len(start) // 2)
        estimate = InverseHessian(inverse, overwrite or fresh)
        if approximate is not None:
            iterations = search.descend_by(approximate, estimate, iterations)
        search.descend(objective, estimate, iterations)
        inverse = estimate.matrix()
        stuck = search.value >= before[0] - search.noise() and search.max_gradient > before[1] / 2
        if fresh and stuck:
            break
    return Solution(search.x, search.value, search.projected(), inverse, search.evaluations)


class _Search:
    """The best point so far, and the moves from it."""

    def __init__(self, objective: Objective, bounds: Bounds, tolerance: float) -> None:
        self._objective, self._tolerance = objective, tolerance
        self._lower, self._upper = bounds
        self.evaluations = 0

    def evaluate(self, x: Array) -> tuple[float, Array]:
        self.evaluations += 1
        return self._objective(x)

    def move_to(self, x: Array, objective: Objective) -> None:
        self.evaluations += 1
        self._accept(x, *objective(x))

    def _accept(self, x: Array, value: float, gradient: Array) -> None:
        self.x, self.value, self.gradient = x, value, gradient
        self.max_gradient, self._touches = _largest_projected(x, gradient, self._lower, self._upper)

    def noise(self) -> float:
        return _ROUNDING * (1 + abs(self.value))

    def finished(self) -> bool:
        return self.value == np.inf or self.max_gradient < self._tolerance

    def projected(self) -> Array:
        x, gradient = self.x, self.gradient
        if not self._touches:
            return gradient
        held = ((x <= self._lower) & (gradient > 0)) | ((x >= self._upper) & (gradient < 0))
        return np.where(held, 0.0, gradient)

    def descend(self, objective: Objective, inverse: InverseHessian, iterations: int) -> int:
        """BFGS steps, which update `inverse`. Returns the iterations left."""
        played = PlayedObjective.of(objective, len(self.x))
        while iterations and not self.finished():
            allowed = min(iterations, inverse.make_room())
            x, gradient = self.x.copy(), self.gradient.copy()
            point = x, float(self.value), gradient, self._lower, self._upper
            room = inverse.base, inverse.pairs, inverse.count, self._tolerance, allowed
            value, taken, evaluations, inverse.count = _descend(
                played.calls, played.x, played.gradient, *point, *room
            )
            self._accept(x, value, gradient)
            self.evaluations, iterations = self.evaluations + evaluations, iterations - taken
            if taken < allowed:
                break
        return iterations

    def descend_by(self, approximate: Objective, inverse: InverseHessian, iterations: int) -> int:
        """The same on an approximate objective. If that misleads, the steps are taken back."""
        x, value = self.x, self.value
        left = self.descend(approximate, inverse, iterations)
        self.move_to(self.x, self._objective)
        if self.value > value + _SLIGHT * (1 + abs(value)):
            self.move_to(x, self._objective)
            return iterations
        return left


@kernel
def _descend(
    objective: Ints,
    trial: Array,
    trial_gradient: Array,
    x: Array,
    value: float,
    gradient: Array,
    lower: Array,
    upper: Array,
    base: Array,
    pairs: Array,
    count: int,
    tolerance: float,
    allowed: int,
) -> tuple[float, int, int, int]:
    """Moves x and its gradient. Returns its value, the steps, the evaluations and the new count.

    The first three arguments are a PlayedObjective's, and `base` to `count` an InverseHessian's.
    """
    ascent, direction, last_change = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    was_updated = False
    estimate_times(base, pairs, count, gradient, ascent)
    taken = evaluations = 0
    largest, touches = _largest_projected(x, gradient, lower, upper)
    while taken < allowed and not largest < tolerance:
        for i in range(len(x)):
            direction[i] = -ascent[i]
        if touches:
            hold_at_bounds(base, pairs[:count], lower, upper, x, gradient, direction)
        lowered, tries = _line_search(
            objective, trial, trial_gradient, x, value, gradient, lower, upper, direction
        )
        evaluations += tries
        if lowered == np.inf:
            break
        for i in range(len(x)):
            direction[i], x[i] = trial[i] - x[i], trial[i]
        if was_updated:
            conjugate(pairs[count - 1], last_change, direction, gradient, trial_gradient, ascent)
        in_use = update(base, pairs, count, direction, gradient, trial_gradient, ascent)
        was_updated, count = in_use > count, in_use
        for i in range(len(x)):
            last_change[i], gradient[i] = trial_gradient[i] - gradient[i], trial_gradient[i]
        value, taken = lowered, taken + 1
        largest, touches = _largest_projected(x, gradient, lower, upper)
    return value, taken, evaluations, count


@kernel
def _line_search(
    objective: Ints,
    trial: Array,
    trial_gradient: Array,
    x: Array,
    value: float,
    gradient: Array,
    lower: Array,
    upper: Array,
    direction: Array,
) -> tuple[float, int]:
    """The value at a lower `trial` along `direction`, or inf if there is none, and the tries.

    The first length is 1, unless that passes a bound or moves a parameter too far.
    """
    slope, length, tries = dot(gradient, direction), 1.0, 0
    for i in range(len(x)):
        room = min(upper[i] - x[i] if direction[i] > 0 else x[i] - lower[i], _LONGEST_STEP)
        if length * abs(direction[i]) > room:
            length = room / abs(direction[i])
    while slope < 0 and tries < _LINE_SEARCH_TRIES:
        for i in range(len(x)):
            trial[i] = x[i] + length * direction[i]
            # A step that all but reaches a bound lands on it.
            if direction[i] < 0 and trial[i] < lower[i] + 1e-9:
                trial[i] = lower[i]
            elif direction[i] > 0 and trial[i] > upper[i] - 1e-9:
                trial[i] = upper[i]
        tried, tries = play(objective), tries + 1
        if not np.isfinite(tried):
            length /= 4
            continue
        change = tried - value
        if abs(change) <= _SLIGHT * (1 + abs(value)):
            # Rounding may hide the change, but the slopes still tell it.
            change = length * (slope + dot(trial_gradient, direction)) / 2
        if change <= 1e-4 * length * slope:
            return tried, tries
        parabola = -slope * length / (2 * (change - slope * length))
        length *= min(0.5, max(0.1, parabola))
    return np.inf, tries


@kernel
def _largest_projected(x: Array, gradient: Array, lower: Array, upper: Array) -> tuple[float, bool]:
    """Also whether any parameter is at a bound."""
    largest, touches = 0.0, False
    for i in range(len(x)):
        touches |= x[i] <= lower[i] or x[i] >= upper[i]
        if not ((x[i] <= lower[i] and gradient[i] > 0) or (x[i] >= upper[i] and gradient[i] < 0)):
            largest = max(largest, abs(gradient[i]))
    return largest, touches
