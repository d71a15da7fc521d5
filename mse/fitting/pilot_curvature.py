"""The curvature that a refit's new data add, which is much the same in every replicate.

A pilot replicate measures it. The others add it to the curvature of their own last fit, and so
start close to their own Hessian without computing it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.fitting.curvature import Objective, lanczos
from mse.fitting.vectors import dot, times

_LEAST_RISE = 1.1  # directions whose curvature grows by less are left to the optimiser
_VAGUE = 100.0  # widens the guessed variance of new parameters, since the gain holds the real one
_PROBE = 1e-4  # in standard errors


@dataclass(frozen=True)
class Gain:
    """The Hessian grows by factor' factor. `known` marks the parameters of the earlier fit."""

    factor: Array
    known: Mask

    def add_to(self, inverse: Array, known: Mask) -> None:
        """In place. This leaves alone a fit whose parameters are not the pilot's."""
        if not len(self.factor) or known.tobytes() != self.known.tobytes():
            return
        images = np.empty(self.factor.shape)
        _one_by_one(self.factor, _vague(inverse, known), images)
        # Subtract images' images. BLAS sees a C array as its transpose.
        blas.dgemm(-1.0, images.T, images.T, 1.0, inverse.T, trans_b=True, overwrite_c=True)


@kernel
def _one_by_one(factor: Array, inverse: Array, images: Array) -> None:
    """Fills in the vectors of Sherman and Morrison's formula for each row of `factor`."""
    size = factor.shape[1]
    for i in range(len(factor)):
        times(inverse, factor[i], images[i])
        for earlier in range(i):
            overlap = dot(images[earlier], factor[i])
            for k in range(size):
                images[i, k] -= overlap * images[earlier, k]
        scale = 1 / np.sqrt(1 + abs(dot(images[i], factor[i])))
        for k in range(size):
            images[i, k] *= scale


def measure_gain(
    objective: Objective, x: Array, before: Array, known: Mask
) -> tuple[Gain, Array] | None:
    """The gain at the optimum x, and the inverse Hessian that it makes of the padded one `before`.

    None where the objective is not convex or not finite beside x.
    """
    root, failed = lapack.dpotrf(_vague(before.copy(), known), lower=True)
    if failed:
        return None
    gradient = objective(x)[1]

    def curvature(direction: Array) -> Array:
        """In units that make `before` the identity."""
        return (objective(x + root @ (_PROBE * direction))[1] - gradient) @ root / _PROBE

    basis, projected = lanczos(curvature, len(x), min(len(x), 8 + len(x) // 9))
    if not np.isfinite(projected).all():
        return None
    rises, mix = np.linalg.eigh(projected)
    if not rises[0] > 0:
        return None
    directions, large = basis.T @ mix, rises > _LEAST_RISE
    factor = solve_triangular(root.T, directions[:, large]) * np.sqrt(rises[large] - 1)
    moved = root @ directions
    return Gain(factor.T.copy(), known), root @ root.T + (moved * (1 / rises - 1)) @ moved.T


def _vague(inverse: Array, known: Mask) -> Array:
    """Changes `inverse`, and returns it."""
    new = (~known).nonzero()[0]
    inverse[new, new] *= _VAGUE
    return inverse
