"""The rules' dynamic B0, against B0 and against the same system run without fishing."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.contracts import Streams
from mse.loop.replicate import run_replicate
from mse.reference.dynamic import dynamic_unfished_ssb
from tests import herring_files, hydra_files
from tests.assessments import M, assessment
from tests.experiments import PERFECT, pairing, replicate, small_model
from tests.hcrs.cod import cod
from tests.mse.reference.watching import Watching
from tests.operating_models.sms.small import small

STEEP = {"curve": "beverton_holt", "steepness": 0.6}


def watched(model, years=4, observations=None, **policy):
    """Dynamic B0 by (year, species), the true never-fished SSB, and B0."""
    policy = {"estimator": "perfect", "rule": "no_fishing"} | policy
    own = pairing(policy, model=model, years=years, observations=observations)
    record = run_replicate(replace(own, rule=(rule := Watching("dynamic B0"))), Streams(1, 1))
    assert not record.failures, record.failures[0].traceback
    return np.array(rule.seen), record.arrays["ssb_never_fished"], own.true_points["B0"]


def early_maturing(first_age, spawn_month, **settings):
    model = cod(spawn_month, **settings)
    model["species"]["Cod"] |= {"first_age": first_age, "t0": -2, "maturity": {"age_50": 1.5}}
    return model


def test_without_a_curve_it_follows_the_recruits():
    given = assessment(5.0, index=[0.0] * 5 + [500.0])
    mean, survival = given.forecast.mean_recruits[0], np.exp(-M)
    expected = 1000 * survival**7 + 500 * survival + mean
    assert dynamic_unfished_ssb(given)[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("unfished", ["B0", "dynamic B0"])
def test_without_noise_40_10_advises_the_same_by_either_b0(unfished):
    policy = PERFECT | {"rule": {"type": "pfmc_40_10", "unfished": unfished}}
    run = replicate(policy, model=cod(history_years=150), years=1)
    assert run["advice"][0, 0] == pytest.approx(10_884, abs=0.5)


@pytest.mark.parametrize(("first_age", "month"), [(0, 0), (1, 0), (1, 8), (3, 12)])
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("estimator", ["perfect", {"type": "shortcut", "log_sd": 0}])
def test_without_noise_it_is_b0_however_short_the_history(first_age, month, lag, estimator):
    model = early_maturing(first_age, month, history_years=12, f=[0.1, 0.6])
    seen, _, b0 = watched(model, estimator=estimator, advice_lag=lag)
    assert_allclose(seen / b0, 1, rtol=1e-7)


def test_a_long_lived_stock_forgets_that_it_was_fished():
    model = cod(history_years=12)
    model["species"]["Cod"]["natural_mortality"] = 0.05
    seen, _, b0 = watched(model, years=1)
    assert_allclose(seen / b0, 1, rtol=1e-6)


LONG = {"history_years": 150, "recruitment": STEEP | {"sd": 0.5, "autocorrelation": 0.5}}
NOISY = {
    "age 0": early_maturing(0, 0, **LONG),
    "age 3, late spawner": early_maturing(3, 8, **LONG),
    "regime shift": cod(changes=[{"of": "recruitment", "factor": 0.5}], **LONG),
    "ceattle": small_model(predation=False, **LONG),
    "ceattle with predation": small_model(**LONG),
    "sms": {"type": "sms"} | small() | LONG,
    "hydra": {"type": "hydra"} | hydra_files.LIFE_HISTORIES | {"temperature": 8.0} | LONG,
}


@pytest.mark.parametrize("name", NOISY)
def test_with_noise_it_is_the_ssb_of_the_system_that_was_never_fished(name):
    """The history is long enough for the deviations before it to be forgotten."""
    seen, never_fished, b0 = watched(NOISY[name])
    assert_allclose(seen, never_fished, rtol=1e-6)
    assert np.abs(seen / b0 - 1).max() > 0.02


def test_herring_forget_their_start_and_follow_the_never_fished_stock(tmp_path):
    herring_files.write_run(tmp_path, "her")
    seen, never_fished, _ = watched({"type": "herring", "data": str(tmp_path)}, years=90)
    assert_allclose(seen[-5:], never_fished[-5:], rtol=1e-6)


def test_an_assessment_replays_deviations_about_the_curve_that_it_is_given():
    exact = {"error_scale": 0.05}
    assessed = {"model": cod(history_years=40), "years": 1, "observations": exact}
    seen, _, b0 = watched(**assessed, estimator="ceattle", reference_points={"recruitment": STEEP})
    assert_allclose(seen / b0, 1, rtol=0.02)
    # The fished stock's own recruits are about 60% of the unfished stock's.
    assert watched(**assessed, estimator="ceattle")[0] < 0.7 * b0
