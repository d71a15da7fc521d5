"""A last age that is no plus group."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from estimators.ceattle import CeattleEstimator
from mse.contracts import Evidence
from mse.datasets.files import write_dataset
from tests.gradients import assert_gradient
from tests.operating_models.sms.small import built, small
from tests.systems import fishery, simulate, survey


@pytest.fixture(scope="module")
def system():
    return simulate(fishery(), survey(), plus_group=False)


def assess(dataset, **options):
    estimator = CeattleEstimator(CeattleEstimator.Options(**options), dataset.biology)
    return estimator.assess(Evidence(observations=dataset.observations, biology=dataset.biology))


def test_the_fit_follows_the_biology_unless_told_otherwise(system):
    dataset, found = system.dataset, assess(system.dataset).series.ssb[:, 0]
    assert_allclose(found, system.ssb, rtol=0.02)
    assert np.abs(assess(dataset, plus_group=True).series.ssb[:, 0] / system.ssb - 1).max() > 0.05
    stocks = (replace(dataset.biology.stocks[0], plus_group=True),)
    untold = replace(dataset, biology=replace(dataset.biology, stocks=stocks))
    assert_allclose(assess(untold, plus_group={"Fish": False}).series.ssb[:, 0], found)
    with pytest.raises(mse.InputError, match="Did you mean 'Fish'"):
        assess(dataset, plus_group={"Fsh": False})


def test_the_forecast_and_per_recruit_values_end_at_the_last_age(system):
    year, unfished = assess(system.dataset).forecast, np.zeros(1)
    per_fish = system.dataset.biology.stocks[0].ssb_per_fish()[-1, 0]
    expected = np.exp(-0.3 * np.arange(len(per_fish))) @ per_fish
    assert_allclose(year.ssb_per_recruit(unfished), expected)
    assert_allclose(year.equilibrium(unfished, np.array([5.0])).ssb, 5 * expected)
    assert_allclose(year.advance(unfished, unfished).numbers[1:], year.numbers[:-1] * np.exp(-0.3))


def test_the_gradient_with_m_estimated(system):
    model = CeattleEstimator.model
    inputs = model.read(system.dataset, CeattleEstimator.FileOptions(estimate_m=True))
    tape = model.likelihood(inputs, (0,)).tape
    assert_gradient(tape.evaluate, tape.parameters.x + 0.1)


def test_an_sms_truth_passes_on_its_plus_groups():
    stocks = built(small()).biology.stocks
    assert {stock.name: stock.plus_group for stock in stocks} == {"Prey": False, "Hunter": True}


@pytest.mark.parametrize("name", ["folder", "file.nc"])
def test_it_survives_saved_observations(system, tmp_path, name):
    write_dataset(system.dataset, tmp_path / name)
    assert mse.observations(tmp_path / name).biology.stocks[0].plus_group is False
