import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der
from scipy.special import digamma

from mse.fitting import likelihoods
from mse.fitting.optimiser import Bounds, minimise


def unbounded(n):
    return Bounds(np.full(n, -np.inf), np.full(n, np.inf))


def test_rosenbrocks_valley():
    solution = minimise(
        lambda x: (rosen(x), rosen_der(x)), np.zeros(8), unbounded(8), tolerance=1e-9
    )
    np.testing.assert_allclose(solution.x, 1, atol=1e-8)


@given(st.integers(0, 10_000))
def test_bounded_least_squares_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(12, 6)) * np.logspace(-1, 2, 6), rng.normal(size=12) * 3
    bounds = Bounds(np.full(6, -0.2), np.full(6, 0.3))

    def objective(x):
        return (a @ x - b) @ (a @ x - b) / 2, a.T @ (a @ x - b)

    solution = minimise(objective, np.zeros(6), bounds, tolerance=1e-8)
    assert solution.max_gradient < 1e-8
    np.testing.assert_allclose(solution.x, lsq_linear(a, b, bounds, "bvls").x, atol=1e-6)


def test_steps_back_from_where_the_objective_breaks_down():
    def objective(x):
        return (x[0] - np.log(x[0]) / 100, 1 - 0.01 / x) if x[0] > 0 else (np.inf, np.nan * x)

    assert minimise(objective, np.ones(1), unbounded(1), tolerance=1e-9).x == pytest.approx(0.01)


@given(st.floats(1e-6, 1e6))
def test_digamma(x):
    assert likelihoods.digamma(x) == pytest.approx(digamma(x), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("shift", [1e-3, 50.0])
def test_a_misleading_approximation_does_not_move_the_result(shift):
    def exact(x):
        return rosen(x), rosen_der(x)

    solution = minimise(
        exact, np.zeros(4), unbounded(4), tolerance=1e-9, approximate=lambda x: exact(x - shift)
    )
    np.testing.assert_allclose(solution.x, 1, atol=1e-8)
    np.testing.assert_array_equal(solution.gradient, rosen_der(solution.x))
