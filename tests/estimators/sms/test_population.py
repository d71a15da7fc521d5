import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators.sms.population import NUMBERS, Cohorts, FoodWeb
from mse.dynamics.predation import predation_mortality
from tests.predation import predation_mortality_reverse


@given(st.integers(0, 10_000))
def test_m2_and_its_gradient_are_the_shared_ones(seed):
    """In one step without other deaths, Z is M2."""
    rng, feeders = np.random.default_rng(seed), np.array([1, 3, 4])
    (n, weight), (ration, other) = rng.uniform(0.5, 2, (2, 5)), rng.uniform(0.5, 2, (2, 3))
    linked, d_m2, none = rng.random((3, 5)) < 0.6, rng.normal(size=5), np.zeros((1, 5))
    matrix, first = linked * rng.random((3, 5)), np.append(0, linked.sum(axis=1).cumsum())
    prey = linked.nonzero()[1].copy()
    web = FoodWeb(np.array([0, 3]), feeders, ration, first, prey, prey, weight[None])
    filled = np.empty((1, 5)), np.empty(3), np.zeros((1, 5))
    cohorts = Cohorts(none, none, np.full((1, 5), -1), np.ones(5, bool), np.ones(5), *filled)
    inputs, outputs = [n[None], none, matrix[linked], other], [np.zeros((i, 5)) for i in (2, 2, 1)]
    d_n, _, d_suit, d_other, _, d_z, _ = adjoints = [0.0 * own for own in inputs + outputs]
    d_z[0] = d_m2
    NUMBERS.forward(*inputs, web, cohorts, *outputs)
    NUMBERS.reverse(*inputs, web, cohorts, *outputs, *adjoints)

    shared = n[feeders] * ration, n * weight, matrix, other
    d_demand, d_biomass, d_matrix, d_food = expected = [0.0 * own for own in shared]
    predation_mortality_reverse(*shared, *expected, d_m2)
    by_class = d_biomass * weight + np.bincount(feeders, d_demand * ration)
    assert_allclose(outputs[1][0], predation_mortality(*shared), rtol=1e-12)
    for found, own in (d_n[0], by_class), (d_suit, d_matrix[linked]), (d_other, d_food):
        assert_allclose(found, own, rtol=1e-10, atol=1e-12)
