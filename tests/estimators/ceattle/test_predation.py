"""The estimator's copy of M2, against the shared equation and the operating model."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators.ceattle import CeattleEstimator
from estimators.ceattle.predation.empirical import PREDATION
from mse.dynamics.predation import predation_mortality
from operating_models.ceattle.dynamics import Year
from operating_models.ceattle.options import FitOptions
from tests.predation import predation_mortality_reverse
from tests.systems import N_YEARS, Hunter, fishery, simulate, survey


@given(st.integers(0, 10_000))
def test_m2_and_its_gradient_are_the_shared_ones(seed):
    rng = np.random.default_rng(seed)
    (demand, biomass), stock = rng.uniform(1, 2, (2, 3, 5)), rng.uniform(0.1, 0.5, 5)
    stock[0], linked = 0, (rng.random((5, 5)) < 0.6) & (np.arange(5) > 0)[:, None]  # 0 has no food
    matrix, d_m2 = linked * rng.uniform(0, 0.6, (5, 5)), rng.normal(size=(3, 5))
    inputs, m2 = [demand.T.copy(), biomass.T.copy(), matrix[linked]], np.empty((3, 5))
    arguments = *inputs, np.argwhere(linked).copy(), stock, np.empty((5, 3)), m2
    found = [np.zeros(own.shape) for own in inputs]
    PREDATION.forward(*arguments)
    PREDATION.reverse(*arguments, *found, d_m2)

    (d_demand, d_biomass), d_matrix, d_other = np.zeros((2, 3, 5)), np.zeros((5, 5)), np.zeros(5)
    for y in range(3):
        shared = demand[y], biomass[y], matrix, stock * (1 - matrix.sum(axis=1))
        assert_allclose(m2[y], predation_mortality(*shared), rtol=1e-12)
        predation_mortality_reverse(*shared, d_demand[y], d_biomass[y], d_matrix, d_other, d_m2[y])
    d_links = (d_matrix - (d_other * stock)[:, None])[linked]
    for own, expected in zip(found, [d_demand.T, d_biomass.T, d_links], strict=True):
        assert_allclose(own, expected, rtol=1e-10, atol=1e-12)


def test_the_operating_model_has_the_fitted_m2_when_diets_sum_to_over_1():
    ration = np.tile([1.0, 2.0], (N_YEARS, 1))
    data = simulate(fishery(), survey(), hunter=Hunter(true_ration=ration, ration=ration)).dataset
    stomachs = data.observations.stomachs
    shares = stomachs.shares.copy()
    shares[:, -1] *= 1.004 / shares[:, -1].sum(axis=1, keepdims=True)
    observations = replace(data.observations, stomachs=replace(stomachs, shares=shares))
    dataset = replace(data, observations=observations)
    past = CeattleEstimator.reconstruct(dataset, FitOptions(predation=True)).history
    assert past.parameters.other_food[-1] < 0
    shares, none = np.array([1.0, 0.0]), np.zeros(1)
    year = Year.of(past.parameters, 10, past.numbers[10], shares, none, none)
    assert_allclose(year.deaths(past.fleet_f[10, :1]).m2, past.m2[10], rtol=1e-8)


def test_the_last_start_is_from_the_fit_with_m_fixed():
    ration = np.tile([1.0, 2.0], (N_YEARS, 1))
    predator = Hunter(true_ration=ration, ration=ration)
    dataset = simulate(fishery(), survey(), hunter=predator, assumed_m=0.2).dataset
    model, options = CeattleEstimator.model, FitOptions(predation=True, estimate_m=True)
    inputs = CeattleEstimator(options, dataset.biology).inputs(dataset)
    first, _, last = model.cold_starts(model.likelihood(inputs, inputs.sets[0]), 1e-4)
    assert_allclose(last.solution.value, first.solution.value, atol=1e-6, rtol=0)
    assert_allclose(last.restored().population.m1.value[0, 0], 0.3, rtol=0.02)
