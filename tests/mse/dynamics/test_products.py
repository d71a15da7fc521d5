import numpy as np
import pytest

from mse.dynamics.products import matrix_times, times_matrix


@pytest.mark.parametrize("n_rows", [0, 1, 4, 9, 10, 11, 23, 30])
@pytest.mark.parametrize("n_columns", [0, 3, 50])
def test_they_are_numpys_products(n_rows, n_columns):
    rng = np.random.default_rng(n_rows)
    matrix, left, right = map(rng.random, [(n_rows, n_columns), n_rows, n_columns])
    by_row, by_column = np.full(n_rows, np.nan), np.full(n_columns, np.nan)
    matrix_times(matrix, right, by_row)
    times_matrix(left, matrix, by_column)
    np.testing.assert_allclose(by_row, matrix @ right, rtol=1e-14)
    np.testing.assert_allclose(by_column, left @ matrix, rtol=1e-14)
