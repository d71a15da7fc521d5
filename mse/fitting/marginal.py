"""The search for the optimum of the marginal objective, with the random effects integrated out.

The Laplace term's slope costs three evaluations an effect, but changes slowly. So each step
minimises the joint objective plus a quadratic expansion of the term, over parameters and effects
together and within a trust region. Only then is the term measured again.
"""

from dataclasses import replace

import numpy as np

from mse.arrays import Array, Mask
from mse.fitting.expansion import Expansion
from mse.fitting.laplace import Point, laplace, slope_change
from mse.fitting.optimiser import Bounds, Solution, minimise
from mse.fitting.tape import Tape

FINEST_TOLERANCE = 1e-5  # third derivatives by differences have no more digits
_ROUGH = 1e-2
_RADIUS, _WIDEST = 1.0, 2.0
# Of the radius. The joint objective and the term all but cancel in these, so errors tell sooner.
_REACH = {"sd": 0.5, "correlation": 0.25}
_STEPS_A_ROUND = 6
# Slight steps without progress. Each still teaches the curvature, so a steep fit gets more of them.
_PATIENCE, _PATIENCE_IF_STEEP = 5, 20
# A search has stalled if the region is this narrow, and the gradient still this steep.
_NARROW, STEEP = 3e-3, 1.0
_SLIGHT = 1e-4  # a change in the objective that slopes tell better than values do
_RESHAPING = 0.2  # a step in a log sd after which the search's curvature is no longer of use


def minimise_marginal(
    tape: Tape,
    start: Array,
    tolerance: float,
    inverse_hessian: Array | None = None,
    rounds: int = 30,
    expansion: Expansion | None = None,
) -> Solution:
    """As `minimise`. Without an earlier fit's `expansion`, it begins with the penalised fit.

    The gradient is the marginal objective's in the fixed parameters, and the joint one's in the
    effects. If the expansion is `held`, the search only minimises the sum with it.
    """
    search = _Search(tape, max(tolerance, FINEST_TOLERANCE), inverse_hessian)
    first = search.approach(start, expansion, rounds)
    if first.value == np.inf or (expansion and expansion.held):
        return first
    point = laplace(tape, first.x)
    if point is None:
        return replace(first, value=np.inf)
    assert first.expansion is not None
    curvature = first.expansion.curvature
    if expansion is None:
        search.inverse_hessian, curvature = None, search.with_variance_rows(curvature, point)
    return search.descend(point, curvature, _STEPS_A_ROUND * rounds)


class _Search:
    def __init__(self, tape: Tape, tolerance: float, inverse_hessian: Array | None) -> None:
        self._tape, self._tolerance, self._evaluations = tape, tolerance, 0
        self._bounds, self._effects = tape.parameters.bounds(), tape.parameters.effects()
        self._fixed, self._variances = np.flatnonzero(~self._effects), tape.parameters.variances()
        self._reach = np.where(self._effects, np.inf, 1.0)
        for kind, share in _REACH.items():
            self._reach[tape.parameters.variances(kind)] = share
        self.inverse_hessian = inverse_hessian

    def approach(self, start: Array, earlier: Expansion | None, rounds: int) -> Solution:
        """The optimum if the term's slope were as in the `earlier` fit, or else 0."""
        start = start.clip(*self._bounds)
        expansion = earlier or Expansion.flat(start, self._fixed)
        radius = np.full(len(start), np.inf)
        radius[self._fixed[expansion.slope != 0]] = _RADIUS
        radius[self._variances] = (
            self._reach[self._variances] if earlier and not earlier.held else 0.0
        )
        tolerance = self._tolerance if expansion.held else max(self._tolerance, _ROUGH)
        found = self._within(radius, start, expansion, tolerance, rounds)
        if expansion.held and found.value < np.inf:
            # The edge of the region is no bound, so what presses on it has not converged.
            edge = (np.abs(found.x - start) > 0.999 * radius) & ~self._variances
            found = replace(found, gradient=np.where(edge, np.inf, found.gradient))
        return replace(found, expansion=expansion.about(found.x))

    def _within(
        self, radius: Array, x: Array, expansion: Expansion, tolerance: float, rounds: int
    ) -> Solution:
        tape, (lower, upper) = self._tape, self._bounds
        found = minimise(
            expansion.added_to(tape.evaluate),
            x,
            Bounds(np.maximum(lower, x - radius), np.minimum(upper, x + radius)),
            tolerance=tolerance,
            inverse_hessian=self.inverse_hessian,
            rounds=rounds,
            approximate=expansion.added_to(tape.approximate) if tape.guesses else None,
        )
        self.inverse_hessian = found.inverse_hessian
        self._evaluations += found.evaluations
        return found

    def with_variance_rows(self, curvature: Array, point: Point) -> Array:
        """Measured, since the joint objective alone has no minimum in the variances."""
        curvature, own = curvature.copy(), self._variances[self._fixed]
        for i in np.flatnonzero(own):
            step = _ROUGH * (np.arange(len(own)) == i)
            curvature[i] = curvature[:, i] = slope_change(self._tape, point, step) / _ROUGH
        return np.nan_to_num(curvature)

    def descend(self, point: Point, curvature: Array, most_steps: int) -> Solution:
        best = here = self._solution(point, curvature)
        radius, idle, measured = _RADIUS, 0, None
        for _ in range(most_steps):
            stalled = radius < _NARROW and here.max_gradient > STEEP
            is_close = best.max_gradient < 10 * FINEST_TOLERANCE
            patience = _PATIENCE if is_close else _PATIENCE_IF_STEEP
            if best.max_gradient < self._tolerance or idle >= patience or stalled:
                break
            tolerance = min(max(self._tolerance / 4, here.max_gradient / 1000), _ROUGH)
            expansion = self._expansion(point, curvature)
            trial = self._within(radius * self._reach, point.x, expansion, tolerance, 3)
            step, promised = trial.x - point.x, point.value - trial.value
            moved = laplace(self._tape, trial.x, point.factor)
            gain = -np.inf if moved is None else self._gain(point, moved, promised)
            length = float(np.abs(step / self._reach).max())
            settling = length < 0.99 * radius and abs(gain - promised) < promised / 4
            # A step that went far astray says little about the curvature here.
            if moved and gain > -max(promised, _SLIGHT):
                curvature = self._updated(curvature, point, moved, settling)
            if moved and gain > 0:
                point = moved
            reshaped = np.abs(step[self._variances]).max(initial=0.0) > _RESHAPING
            if gain < promised / 10:
                radius = (length or radius) / 2
                if reshaped and measured is not point:
                    curvature, measured = self.with_variance_rows(curvature, point), point
            elif gain > promised / 2 and length > radius / 2:
                radius = min(2 * radius, _WIDEST)
            if reshaped:
                self.inverse_hessian = None
            idle, here = idle + (promised < _SLIGHT), self._solution(point, curvature)
            if here.max_gradient < best.max_gradient or here.value < best.value - _SLIGHT:
                best, idle = here, 0
        return replace(best, inverse_hessian=self.inverse_hessian, evaluations=self._evaluations)

    def _gain(self, point: Point, moved: Point, promised: float) -> float:
        if max(promised, abs(point.value - moved.value)) > _SLIGHT:
            return point.value - moved.value
        return float((self._gradient(point) + self._gradient(moved)) @ (point.x - moved.x)) / 2

    def _expansion(self, point: Point, curvature: Array) -> Expansion:
        return Expansion(self._fixed, point.x[self._fixed], point.term, point.slope, curvature)

    def _gradient(self, point: Point) -> Array:
        gradient = point.joint_gradient.copy()
        gradient[self._fixed] += point.slope
        return gradient

    def _solution(self, point: Point, curvature: Array) -> Solution:
        x, gradient, (lower, upper) = point.x, self._gradient(point), self._bounds
        held: Mask = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        expansion = self._expansion(point, curvature)
        return Solution(x, point.value, np.where(held, 0.0, gradient), None, 0, expansion)

    def _updated(self, curvature: Array, point: Point, moved: Point, settling: bool) -> Array:
        """The least change that matches the step's change in slope.

        Near the optimum, least is in the objective's own metric (Dennis, Gay and Welsch 1981).
        Elsewhere that may be all but singular, so it is in the parameters' units (Powell 1970).
        """
        step = (moved.x - point.x)[self._fixed]
        miss = moved.slope - point.slope - curvature @ step
        if np.abs(miss).max() < FINEST_TOLERANCE or not step.any():
            return curvature
        weights = step / self._reach[self._fixed] ** 2
        change = (self._gradient(moved) - self._gradient(point))[self._fixed]
        weights = change if settling and change @ step > 0 else weights
        weights = weights / (weights @ step)
        half = np.outer(miss - (miss @ step) * weights / 2, weights)
        return np.asarray(curvature + half + half.T)
