import numpy as np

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
