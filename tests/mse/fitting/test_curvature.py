import numpy as np
from numpy.testing import assert_allclose

from mse.fitting import curvature
from mse.fitting.curvature import hessian


def test_hessian_starts_each_step_back_from_the_mirror_image_of_the_step_forth():
    matrix, guess, errors = np.array([[2.0, 1.0], [1.0, 3.0]]), np.zeros(2), []

    def objective(x):
        errors.append(np.abs(guess - matrix @ x).max())
        guess[:] = matrix @ x
        return x @ guess / 2, guess.copy()

    np.testing.assert_allclose(
        hessian(objective, np.array([1.0, -2.0]), [guess]), matrix, rtol=1e-9
    )
    assert max(errors[2::2]) < 1e-14 < min(errors[1::2])


def test_a_large_hessian_is_exact_enough_to_show_a_flat_direction(monkeypatch):
    monkeypatch.setattr(curvature, "LARGE", 1)
    rows = np.random.default_rng(0).normal(size=(40, 6))
    rows[:, 0] = rows[:, 1] - rows[:, 2]

    def objective(x):
        terms = 1e3 * np.exp(rows @ x)
        return terms.sum(), terms @ rows

    free = np.arange(6) < 5
    found = curvature.hessian(objective, np.zeros(6), free=free)
    assert_allclose(found, 1e3 * (rows.T @ rows)[:5, :5], rtol=1e-5, atol=0.05)
    assert abs(np.linalg.eigvalsh(found)[0]) < 1e-5
