import numpy as np
import pytest

from mse.fitting.bfgs import InverseHessian, conjugate, hold_at_bounds, update

SIZE = 12


def updated(n_steps):
    """With the textbook's matrix, after the same steps on a quadratic."""
    rng = np.random.default_rng(1)
    root = rng.normal(size=(2 * SIZE, SIZE))
    start, gradient = np.eye(SIZE), rng.normal(size=SIZE)
    estimate, textbook = InverseHessian(start), np.eye(SIZE)
    ascent = gradient.copy()
    for step in rng.normal(size=(n_steps, SIZE)):
        change = root.T @ root @ step
        estimate.make_room()
        moved = step, gradient, (gradient := gradient + change), ascent
        estimate.count = update(estimate.base, estimate.pairs, estimate.count, *moved)
        turn = np.eye(SIZE) - np.outer(step, change) / (step @ change)
        textbook = turn @ textbook @ turn.T + np.outer(step, step) / (step @ change)
    np.testing.assert_array_equal(start, np.eye(SIZE))
    return estimate, textbook, gradient, -ascent


def test_updates_are_the_textbooks():
    estimate, textbook, gradient, descent = updated(40)
    np.testing.assert_allclose(descent, -textbook @ gradient, rtol=1e-9)
    np.testing.assert_allclose(estimate.matrix(), textbook, atol=1e-12)


@pytest.mark.parametrize("bent", [False, True])
def test_conjugate_steps_on_a_quadratic_keep_both_curvatures(bent):
    """Where the second step meets another Hessian, its update is the plain one."""
    rng = np.random.default_rng(2)
    root, (first, second, gradient) = rng.normal(size=(2 * SIZE, SIZE)), rng.normal(size=(3, SIZE))
    changes = np.array([first, second + bent * first]) @ root.T @ root
    estimate, ascent, step = InverseHessian(np.eye(SIZE)), gradient.copy(), second.copy()
    before, after = gradient + changes.cumsum(axis=0)
    count = update(estimate.base, estimate.pairs, 0, first, gradient, before, ascent)
    conjugate(first, changes[0], step, before, after, ascent)
    estimate.count = update(estimate.base, estimate.pairs, count, step, before, after, ascent)
    np.testing.assert_allclose(estimate.matrix() @ changes[1], second, rtol=1e-9)
    np.testing.assert_allclose(estimate.matrix() @ after, ascent, rtol=1e-9)
    assert np.allclose(estimate.matrix() @ changes[0], first, rtol=1e-9) != bent


def test_with_parameters_held_the_rest_take_their_own_newton_step():
    estimate, textbook, gradient, descent = updated(5)
    held = np.arange(SIZE) % 3 == 0
    lower = np.where(held & (gradient > 0), 0.0, -np.inf)
    upper = np.where(held & (gradient < 0), 0.0, np.inf)
    expected = np.zeros(SIZE)
    hessian = np.linalg.inv(textbook)[np.ix_(~held, ~held)]
    expected[~held] = np.linalg.solve(hessian, -gradient[~held])
    pairs = estimate.pairs[: estimate.count]
    hold_at_bounds(estimate.base, pairs, lower, upper, np.zeros(SIZE), gradient, descent)
    np.testing.assert_allclose(descent, expected, rtol=1e-9)
