"""Products of a small matrix and a vector, for kernels that take thousands of them.

With rows of a few dozen entries, starting a loop costs as much as running it. So each loop here
serves several rows. That is about twice as fast as a row at a time, or as BLAS.
"""

from mse.arrays import Array
from mse.compiled import kernel


@kernel
def matrix_times(matrix: Array, vector: Array, out: Array) -> None:
    """out = matrix @ vector."""
    n = len(out)
    if n < 10:
        for i in range(n):
            total = 0.0
            for k in range(len(vector)):
                total += matrix[i, k] * vector[k]
            out[i] = total
        return
    for start in range(0, n, 10):
        i = min(start, n - 10)  # the last ten may overlap those before
        a = b = c = d = e = f = g = h = u = v = 0.0
        for k in range(len(vector)):
            x = vector[k]
            a, b, c = a + matrix[i, k] * x, b + matrix[i + 1, k] * x, c + matrix[i + 2, k] * x
            d, e, f = d + matrix[i + 3, k] * x, e + matrix[i + 4, k] * x, f + matrix[i + 5, k] * x
            g, h = g + matrix[i + 6, k] * x, h + matrix[i + 7, k] * x
            u, v = u + matrix[i + 8, k] * x, v + matrix[i + 9, k] * x
        out[i], out[i + 1], out[i + 2], out[i + 3], out[i + 4] = a, b, c, d, e
        out[i + 5], out[i + 6], out[i + 7], out[i + 8], out[i + 9] = f, g, h, u, v


@kernel
def times_matrix(vector: Array, matrix: Array, out: Array) -> None:
    """out = vector @ matrix."""
    n = len(vector)
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(n % 5):
        for k in range(len(out)):
            out[k] += vector[i] * matrix[i, k]
    for i in range(n % 5, n, 5):
        a, b, c, d, e = vector[i], vector[i + 1], vector[i + 2], vector[i + 3], vector[i + 4]
        for k in range(len(out)):
            some = a * matrix[i, k] + b * matrix[i + 1, k] + c * matrix[i + 2, k]
            out[k] += some + d * matrix[i + 3, k] + e * matrix[i + 4, k]
