"""F at age is what fishing adds to each age's mortality, at the ages of the Biology."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.sms import SmsEstimator
from mse.contracts import Evidence, Streams
from mse.observing.standard import StandardObserver
from operating_models.ceattle import Ceattle
from operating_models.herring import Herring
from tests import herring_files
from tests.experiments import SPECIES
from tests.operating_models.sms.small import built, small

STREAMS, F = Streams(1, 1), np.array([0.3, 0.2])


def ogive(ages, age_50):
    return 1 / (1 + 19 ** (-(ages - age_50) / 1.5))


def test_in_ceattle_it_is_f_times_selectivity():
    model = Ceattle(Ceattle.Options(species=SPECIES), 1)
    prey, hunter = model.forecast(model.start(STREAMS)).f_at_age(F)
    assert_allclose(prey, 0.3 * ogive(np.arange(1, 6), 2.5))
    assert_allclose(hunter, 0.2 * ogive(np.arange(1, 9), 3))


def test_in_sms_it_starts_at_age_1_and_its_customary_mean_is_f():
    model = built(small())
    prey, hunter = model.forecast(model.start(STREAMS)).advance(F, F).f_at_age(F)
    for found, stock, f, age_50 in zip(
        (prey, hunter), model.biology.stocks, F, (2.5, 3), strict=True
    ):
        selectivity = ogive(stock.ages, age_50)
        assert_allclose(found, f * selectivity / selectivity[stock.ages >= 3].mean())


def test_an_sms_assessment_keeps_age_0_where_the_biology_has_it():
    prey = copy.deepcopy(SPECIES["Prey"]) | {"first_age": 0}
    model = Ceattle(Ceattle.Options(species={"Prey": prey}, history_years=15), 1)
    observations = StandardObserver(StandardObserver.Options(), model).history(STREAMS)
    biology = model.biology.through(observations.last_year)
    estimator = SmsEstimator(SmsEstimator.Options(), biology)
    forecast = estimator.assess(Evidence(observations=observations, biology=biology)).forecast
    (at_age,) = forecast.f_at_age(F[:1])
    assert len(at_age) == 6
    assert_allclose(at_age[2:5].mean(), 0.3)


@pytest.mark.parametrize("kind", ["ls", "her"])
def test_in_herring_it_gives_the_fishery_s_survivors(tmp_path, kind):
    model = Herring(Herring.Options(data=herring_files.write_run(tmp_path, kind)), 1)
    year, none = model.forecast(model.start(STREAMS)), np.zeros(1)
    (at_age,) = year.f_at_age(F[:1])
    survivors = year.advance(F[:1], none).numbers[1:-1] / year.advance(none, none).numbers[1:-1]
    assert_allclose(np.exp(-at_age[:-2]), survivors)
    caught = year.numbers * -np.expm1(-at_age)
    assert_allclose(caught @ year.catch_weight, year.project(F[:1]).catch)
