import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mse.dynamics.mortality import f_for_catch, mean_numbers
from mse.dynamics.predation import diet_shares, predation_mortality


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


@given(st.integers(0, 10_000))
def test_what_predators_eat_is_what_prey_lose(seed):
    rng = np.random.default_rng(seed)
    demand, biomass, other = rng.uniform(0, 9, 3), rng.uniform(1, 99, 5), rng.uniform(0, 50, 3)
    suitability = rng.uniform(0, 1, (3, 5))
    lost = predation_mortality(demand, biomass, suitability, other) * biomass
    np.testing.assert_allclose(lost, demand @ diet_shares(biomass, suitability, other))
