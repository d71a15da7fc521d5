"""Values against scipy, and gradients against finite differences."""

import numpy as np
import pytest
from scipy import stats

from mse.fitting.likelihoods import dirichlet, normal, random_walk
from tests.tapes import checked_term

VALUES = np.random.default_rng(1).normal(size=(5, 2))


def test_the_normal_penalty_with_its_sd_estimated():
    expected = -stats.norm.logpdf(VALUES, 0.3, 0.7).sum()
    assert checked_term(normal, [VALUES, [0.7]], 0.3) == pytest.approx(expected, rel=1e-13)


def test_the_random_walk_with_its_sd_estimated():
    expected = -stats.norm.logpdf(np.diff(VALUES, axis=0), 0, 0.7).sum()
    assert checked_term(random_walk, [VALUES, [0.7]]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("precision", [0.3, 20.0, 500.0])
def test_dirichlet_samples_of_unequal_length(precision):
    shares, seen = np.array([0.2, 0.8, 0.05, 0.3, 0.65]), np.array([0.3, 0.7, 0.02, 0.31, 0.67])
    constants = np.array([0, 2, 5]), np.log(seen), np.zeros(5)
    found = checked_term(dirichlet, [shares, [precision, 7.0]], *constants)
    first = stats.dirichlet.logpdf(seen[:2], precision * shares[:2])
    assert found == pytest.approx(-first - stats.dirichlet.logpdf(seen[2:], 7 * shares[2:]), 1e-12)
