import numpy as np
import pytest

from mse.fitting.pilot_curvature import measure_gain

SIZE = 60
KNOWN = np.ones(SIZE, dtype=bool)


def curvature(seed, rank=2 * SIZE):
    root = np.random.default_rng(seed).normal(size=(rank, SIZE))
    return root.T @ root


def measured(hessian, before, known=KNOWN):
    return measure_gain(lambda x: (x @ hessian @ x / 2, hessian @ x), np.ones(SIZE), before, known)


def test_what_one_fit_gains_carries_over_to_another():
    pilot, other, added = curvature(1), curvature(2), 50 * curvature(3, rank=4)
    gain, inverse = measured(pilot + added, np.linalg.inv(pilot))
    assert len(gain.factor) == 4
    np.testing.assert_allclose(inverse @ (pilot + added), np.eye(SIZE), atol=1e-5)
    gain.add_to(carried := np.linalg.inv(other), KNOWN)
    np.testing.assert_allclose(carried @ (other + added), np.eye(SIZE), atol=1e-5)


def test_a_fit_with_other_parameters_is_left_alone():
    gain, _ = measured(curvature(1) + curvature(3, rank=4), np.linalg.inv(curvature(1)))
    gain.add_to(other := np.eye(SIZE - 1), KNOWN[1:])
    np.testing.assert_array_equal(other, np.eye(SIZE - 1))


@pytest.mark.parametrize("factor", [-1.0, np.nan])
def test_no_gain_is_measured_away_from_a_minimum(factor):
    assert measured(factor * curvature(1), np.eye(SIZE)) is None
