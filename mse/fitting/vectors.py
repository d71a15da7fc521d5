"""Loops over vectors, for kernels. They compile far more quickly than numpy's functions."""

from mse.arrays import Array
from mse.compiled import kernel


@kernel
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def times(matrix: Array, vector: Array, image: Array) -> None:
    """For a symmetric matrix, of which it reads the lower half, four rows at a time."""
    first = len(vector) % 4
    for i in range(first):
        image[i] = dot(matrix[i, :first], vector)
    for i in range(first, len(vector), 4):
        p, q, r, s = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        at_p, at_q, at_r, at_s = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        of_p = of_q = of_r = of_s = 0.0
        for j in range(i + 4):  # the last four entries of `image` are then replaced
            image[j] += at_p * p[j] + at_q * q[j] + at_r * r[j] + at_s * s[j]
            of_p, of_q = of_p + p[j] * vector[j], of_q + q[j] * vector[j]
            of_r, of_s = of_r + r[j] * vector[j], of_s + s[j] * vector[j]
        image[i], image[i + 1], image[i + 2], image[i + 3] = of_p, of_q, of_r, of_s
