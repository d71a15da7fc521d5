"""BFGS's estimate of the inverse Hessian, and the direction of descent that it gives."""

import numpy as np
from scipy.linalg import blas

from mse.arrays import Array
from mse.compiled import kernel

_MOST_UPDATES = 16  # that are kept beside the matrix before they are added to it


class InverseHessian:
    """A matrix plus Σ (a b' + b a') over pairs of vectors, one pair for each recent update.

    So a step reads the matrix once, where adding its update at once would take three passes.
    The matrix given is never changed.
    """

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._count = np.ascontiguousarray(matrix), 0
        self._pairs = np.empty((2 * _MOST_UPDATES, len(matrix)))

    def matrix(self) -> Array:
        if self._count:
            pairs = self._pairs[: self._count]
            partners = pairs[np.arange(self._count) ^ 1]
            # BLAS sees a C array as its transpose.
            added = blas.dgemm(1.0, pairs.T, partners.T, 1.0, self._matrix.T, trans_b=True)
            self._matrix, self._count = added.T, 0
        return self._matrix

    def descent(self, gradient: Array) -> Array:
        return self.matrix().dot(-gradient)

    def update(self, step: Array, before: Array, gradient: Array, descent: Array) -> None:
        """For a step that changed the gradient from `before`. Brings `descent` up to date."""
        if self._count == len(self._pairs):
            self.matrix()
        self._count = _update(
            self._matrix, self._pairs, self._count, step, before, gradient, descent
        )

    def within(
        self, lower: Array, upper: Array, x: Array, gradient: Array, descent: Array
    ) -> Array:
        """The descent, with the parameters that press on a bound held there."""
        direction, pairs = descent.copy(), self._pairs[: self._count]
        _hold_at_bounds(self._matrix, pairs, lower, upper, x, gradient, direction)
        return direction


@kernel
def _update(
    matrix: Array,
    pairs: Array,
    count: int,
    step: Array,
    before: Array,
    gradient: Array,
    descent: Array,
) -> int:
    """Returns the rows of `pairs` in use. Where the curvature is not positive there is no update,
    which keeps the estimate positive definite."""
    size, ascent = len(step), np.dot(matrix, gradient)
    for k in range(count):
        overlap = 0.0
        for i in range(size):
            overlap += pairs[k ^ 1, i] * gradient[i]
        for i in range(size):
            ascent[i] += overlap * pairs[k, i]
    curvature = step_size = change_size = supposed = 0.0
    for i in range(size):
        change = gradient[i] - before[i]
        pairs[count, i] = ascent[i] + descent[i]  # the estimate times the change
        curvature += step[i] * change
        supposed += pairs[count, i] * change
        step_size += step[i] * step[i]
        change_size += change * change
        descent[i] = -ascent[i]
    if not curvature > 1e-10 * np.sqrt(step_size * change_size):
        return count
    stretch, along_step, along_image = (1 + supposed / curvature) / 2, 0.0, 0.0
    for i in range(size):
        pairs[count, i] = (stretch * step[i] - pairs[count, i]) / curvature
        pairs[count + 1, i] = step[i]
        along_step += step[i] * gradient[i]
        along_image += pairs[count, i] * gradient[i]
    for i in range(size):
        descent[i] -= along_step * pairs[count, i] + along_image * step[i]
    return count + 2


@kernel
def _hold_at_bounds(
    matrix: Array,
    pairs: Array,
    lower: Array,
    upper: Array,
    x: Array,
    gradient: Array,
    direction: Array,
) -> None:
    """Hold those that the gradient presses on a bound, then any that the direction does.

    Each is a step of Gaussian elimination. `rows` are the estimate's, given the earlier ones.
    """
    size, count, first = len(x), 0, True
    rows, held = np.empty((size, size)), np.empty(size, np.int64)
    while True:
        done = count
        for i in range(size):
            push = -gradient[i] if first else direction[i]
            if (x[i] <= lower[i] and push < 0) or (x[i] >= upper[i] and push > 0):
                held[count], count = i, count + 1
        if count == done and not first:
            return
        first = False
        for h in range(done, count):
            own = held[h]
            for i in range(size):
                rows[h, i] = matrix[own, i]
            for k in range(len(pairs)):
                for i in range(size):
                    rows[h, i] += pairs[k ^ 1, own] * pairs[k, i]
            variance = rows[h, own]
            for earlier in range(h):
                overlap = rows[earlier, own]
                for i in range(size):
                    rows[h, i] -= overlap * rows[earlier, i]
            # The earlier ones may leave it no freedom.
            scale = 1 / np.sqrt(rows[h, own]) if rows[h, own] > 1e-14 * abs(variance) else 0.0
            force = direction[own] * scale
            for i in range(size):
                rows[h, i] *= scale
                direction[i] -= force * rows[h, i]
        for h in range(count):
            direction[held[h]] = 0.0
