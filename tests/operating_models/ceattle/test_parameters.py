from dataclasses import replace

import numpy as np
import pytest

from mse import InputError
from operating_models.ceattle.options import Growth
from operating_models.ceattle.parameters import growth_curves
from tests.experiments import SPECIES, pairing, small_model
from tests.systems import AGES, N_YEARS, fishery, simulate, survey


def growth_formula(ages, temperature, h=1.1, k=0.9, t0=-0.2, log_d=-0.5, effect=0.02):
    d = np.exp(log_d + effect * np.reshape(temperature, (-1, 1)))
    return (h / k) ** (1 / (1 - d)) * (1 - np.exp(-k * (1 - d) * (ages - t0))) ** (1 / (1 - d))


def test_the_growth_curve_is_recovered_from_weights():
    biology, temperature = (
        simulate(fishery(), survey()).dataset.biology,
        5 + np.sin(np.arange(N_YEARS)),
    )
    stock = replace(biology.stocks[0], weight=growth_formula(AGES, temperature)[:, None])
    biology = replace(biology, stocks=(stock,), covariates={"T": temperature})
    fitted = growth_curves({"Fish": Growth()}, biology)["Fish"].parameters[0]
    np.testing.assert_allclose(fitted, [1.1, 0.9, -0.2, -0.5, 0.02], rtol=1e-6)


def test_projected_weights_and_rations_follow_the_growth_curve():
    growth = {"Hunter": {"H": 1.1, "K": 0.9, "t0": -0.2, "log_d": -0.5, "effect": 0.02}}
    biology = pairing(model=small_model(growth=growth, climate={"temperature": [5, 8]})).biology
    expected = growth_formula(np.arange(1, SPECIES["Hunter"]["last_age"] + 1), [5, 8])
    for weight in biology.stocks[1].weight, biology.fleets[2].weight:
        np.testing.assert_allclose(weight[15:17, 0], expected)
    np.testing.assert_allclose(biology.stocks[1].ration[15, 0], 3 * expected[0] ** 0.8)
    with pytest.raises(InputError, match="d below 1"):
        pairing(model=small_model(growth=growth, climate={"temperature": 30}))
