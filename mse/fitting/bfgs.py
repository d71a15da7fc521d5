"""BFGS's estimate of the inverse Hessian, and the direction of descent that it gives."""

import numpy as np
from scipy.linalg import blas

from mse.arrays import Array
from mse.compiled import kernel
from mse.fitting.vectors import copy, dot, times

_MOST_UPDATES = 16  # that are kept beside the matrix before they are added to it
# Of two steps, as correlations under the Hessian. With little left of one, rounding would rule it.
_ASYMMETRY, _MOST_ALIKE = 0.05, 0.9
_PARTNERS = np.arange(2 * _MOST_UPDATES) ^ 1


class InverseHessian:
    """A matrix plus Σ (a b' + b a') over pairs of vectors, one pair for each recent update.

    So a step reads the matrix once, where adding its update at once would take three passes.
    The matrix given is changed only with `overwrite`.
    """

    def __init__(self, matrix: Array, overwrite: bool = False) -> None:
        self._overwrite = overwrite
        self.base, self.count = np.ascontiguousarray(matrix), 0  # rows of `pairs` in use
        self.pairs = np.empty((2 * _MOST_UPDATES, len(matrix)))

    def matrix(self) -> Array:
        if count := self.count:
            pairs, partners = self.pairs[:count], self.pairs.take(_PARTNERS[:count], axis=0)
            # BLAS sees a C array as its transpose.
            added = blas.dgemm(1.0, pairs.T, partners.T, 1.0, self.base.T, 0, 1, self._overwrite)
            self.base, self.count, self._overwrite = added.T, 0, True
        return self.base

    def make_room(self) -> int:
        """Returns the number of updates that `pairs` can take."""
        if self.count == len(self.pairs):
            self.matrix()
        return (len(self.pairs) - self.count) // 2


@kernel
def estimate_times(base: Array, pairs: Array, count: int, vector: Array, image: Array) -> None:
    times(base, vector, image)
    for k in range(count):
        overlap = dot(pairs[k ^ 1], vector)
        for i in range(len(vector)):
            image[i] += overlap * pairs[k, i]


@kernel
def update(
    base: Array,
    pairs: Array,
    count: int,
    step: Array,
    before: Array,
    gradient: Array,
    ascent: Array,
) -> int:
    """For a step that changed the gradient from `before`. Returns the rows of `pairs` in use.

    `ascent`, the estimate × the gradient, is brought up to date. Where the curvature is not
    positive there is no update, which keeps the estimate positive definite.
    """
    size, image = len(step), pairs[count]
    copy(ascent, image)
    estimate_times(base, pairs, count, gradient, ascent)
    curvature = change_size = supposed = 0.0
    for i in range(size):
        change = gradient[i] - before[i]
        image[i] = ascent[i] - image[i]  # the estimate times the change
        curvature += step[i] * change
        supposed += image[i] * change
        change_size += change * change
    if not curvature > 1e-10 * np.sqrt(dot(step, step) * change_size):
        return count
    stretch = (1 + supposed / curvature) / 2
    for i in range(size):
        image[i] = (stretch * step[i] - image[i]) / curvature
    copy(step, pairs[count + 1])
    along_step, along_image = dot(step, gradient), dot(image, gradient)
    for i in range(size):
        ascent[i] += along_step * image[i] + along_image * step[i]
    return count + 2


@kernel
def conjugate(
    last_step: Array, last_change: Array, step: Array, before: Array, gradient: Array, ascent: Array
) -> None:
    """Move a step's start along the last update's step, so that the two are conjugate.

    Its `update` then keeps what the last one learnt, as after an exact line search. The gradient
    `before` and its `ascent` move too. That needs a quadratic, which shows as symmetry.
    """
    last = dot(last_step, last_change)
    forth, back = dot(last_step, gradient) - dot(last_step, before), dot(step, last_change)
    curvature = dot(step, gradient) - dot(step, before)
    both = last * curvature
    if (forth - back) ** 2 < _ASYMMETRY**2 * both and forth * back < _MOST_ALIKE * both:
        share = forth / last
        for i in range(len(step)):
            step[i] -= share * last_step[i]
            before[i] += share * last_change[i]
            ascent[i] += share * last_step[i]


@kernel
def hold_at_bounds(
    base: Array,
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
                rows[h, i] = base[own, i]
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
