import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.dynamics.mortality import f_for_catch, mean_numbers
from mse.dynamics.predation import diet_shares, predation_mortality, solve_m2
from mse.fitting.tape import Stage
from tests.predation import predation_mortality_reverse
from tests.tapes import checked_stage


@given(st.integers(0, 10_000))
def test_quotas_are_met_where_they_can_be_and_capped_where_not(seed):
    rng = np.random.default_rng(seed)
    biomass, coupling = 10 ** rng.uniform(-3, 9, 4), rng.uniform(0, 0.1, (4, 4))

    def catch_at(f):
        return f * mean_numbers(biomass, f + 0.2 + coupling @ np.exp(-f))

    quota = biomass * rng.choice([0, 1e-9, 0.1, 0.5, 0.8, 2, 1e9], 4)
    f = f_for_catch(catch_at, quota, 3.0)
    np.testing.assert_allclose(catch_at(f)[f < 3], quota[f < 3], rtol=1e-10)
    assert (catch_at(f)[f == 3] < quota[f == 3]).all()
    assert ((f >= 0) & (f <= 3)).all()


def test_many_species_quotas_need_few_catches_even_where_a_limit_binds():
    coupling, trials = np.random.default_rng(1).uniform(0, 0.02, (10, 10)), []

    def catch_at(f):
        trials.append(f)
        return f * mean_numbers(np.ones(10), f + 0.2 + coupling @ np.exp(-f))

    expected = np.linspace(0, 0.9, 10)
    quota = catch_at(expected) * np.where(expected > 0.85, 5, 1)
    np.testing.assert_allclose(f_for_catch(catch_at, quota, 0.9), expected, rtol=1e-9)
    assert len(trials) < 15


def test_a_quota_is_met_where_catch_is_far_from_baranovs():
    f = f_for_catch(lambda f: np.sqrt(f + 1e-6) - 1e-3, np.array([0.999]), 3.0)
    assert f == pytest.approx(1 - 1e-6)


@given(st.integers(0, 10_000))
def test_what_predators_eat_is_what_prey_lose(seed):
    rng = np.random.default_rng(seed)
    demand, biomass, other = rng.uniform(0, 9, 3), rng.uniform(1, 99, 5), rng.uniform(0, 50, 3)
    suitability = rng.uniform(0, 1, (3, 5))
    lost = predation_mortality(demand, biomass, suitability, other) * biomass
    np.testing.assert_allclose(lost, demand @ diet_shares(biomass, suitability, other))


@pytest.mark.parametrize("seed", range(5))
def test_the_reverse_of_m2_against_finite_differences(seed):
    def forward(*arrays):
        arrays[4][:] = predation_mortality(*arrays[:4])

    def reverse(*arrays):
        predation_mortality_reverse(*arrays[:4], *arrays[5:])

    rng = np.random.default_rng(seed)
    inputs = [rng.uniform(0.1, 2, shape) for shape in (3, 5, (3, 5), 3)]
    checked_stage(Stage(forward, reverse), inputs, [], (5,))


@given(st.integers(0, 10_000))
def test_m2_is_solved_in_mean_numbers(seed):
    rng = np.random.default_rng(seed)
    numbers, z, ration, weight = rng.uniform(0.5, 2, (4, 6))
    predators, prey, m2 = np.array([2, 5]), np.array([0, 2, 3]), np.zeros(6)
    suitability, other = rng.uniform(0, 1, (2, 3)), rng.uniform(0.5, 2, 2)
    solve_m2(m2, numbers, z, predators, prey, ration, weight, suitability, other, True)
    mean, expected = numbers * (1 - np.exp(-z - m2)) / (z + m2), np.zeros(6)
    food = suitability @ (mean * weight)[prey] + other
    expected[prey] = (mean * ration)[predators] / food @ suitability
    np.testing.assert_allclose(m2, expected, rtol=1e-12)


@pytest.mark.parametrize(("ration", "other_food"), [(5.0, 0.0), (0.1, -2.0)])
def test_m2_has_no_solution_without_enough_food(ration, other_food):
    classes, food = (np.array([1]), np.array([0])), (np.ones((1, 1)), np.array([other_food]))
    by_fish = np.full(2, ration), np.ones(2)
    with pytest.raises(ArithmeticError, match="predators need more than exists"):
        solve_m2(np.zeros(2), np.ones(2), np.zeros(2), *classes, *by_fish, *food, True)
