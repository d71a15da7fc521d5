"""The shortcut and the smoothed index."""

import numpy as np
import pytest
from pytest import approx

from estimators.index import smoothed
from mse import InputError
from mse.contracts import Streams, Totals
from tests.experiments import PERFECT, pairing, replicate

INDEX = {"estimator": {"type": "index", "smoothing": 0}, "rule": "index_two_over_three"}


def test_the_shortcuts_error_has_its_bias_spread_and_autocorrelation():
    estimator = {"type": "shortcut", "bias": 1.2, "log_sd": 0.3, "autocorrelation": 0.7}
    own = pairing(PERFECT | {"estimator": estimator}).estimator
    errors = own._errors(Streams(1, 1), 2000, 20_000)[:, 0]
    logs = np.log(errors)
    assert (errors.mean(), logs.std()) == approx((1.2, 0.3), rel=0.03)
    assert np.corrcoef(logs[1:], logs[:-1])[0, 1] == approx(0.7, abs=0.02)
    assert (own._errors(Streams(1, 1), 2000, 10)[:, 0] == errors[:10]).all()


def test_a_shortcut_without_error_gives_the_perfect_advice():
    exact = replicate(PERFECT | {"estimator": {"type": "shortcut", "log_sd": 0}})
    np.testing.assert_allclose(exact["catch"], replicate(PERFECT)["catch"], rtol=1e-8)


def test_a_biased_shortcut_advises_that_much_more():
    rule = {"type": "constant_f", "F": 0.2}
    biased = {"estimator": {"type": "shortcut", "log_sd": 0, "bias": 1.5}, "rule": rule}
    true = replicate(PERFECT | {"rule": rule}, years=1)["catch"]
    np.testing.assert_allclose(replicate(biased, years=1)["catch"], 1.5 * true)


def test_smoothing_weighs_the_past_by_its_age_and_fills_gaps():
    ones = np.ones(3)
    values = np.exp([0.0, 2.0, 5.0])
    totals = Totals(
        year=np.array([1, 2, 4]), value=values, month=ones, log_sd=ones, fitted=ones > 0
    )
    assert np.log(smoothed(totals, np.arange(6), 0.5)) == approx([0, 0, 1, 2.5, 4, 4])


def test_an_index_rule_follows_the_survey():
    policy = INDEX | {"rule": {"type": "index_two_over_three", "cap": 9}}
    own, run = pairing(policy), replicate(policy)
    index = own.observer.history(Streams(1, 1)).fleets[1].totals.value
    change = index[-2:].mean() / index[-5:-2].mean()
    assert run["advice"][0, 0] == approx(own.model.history[-1].catch[0] * change)
    assert np.isnan(run["ssb_estimate"]).all()


def test_a_species_without_a_survey_is_refused():
    with pytest.raises(InputError, match="Prey has no survey index"):
        pairing(INDEX, observations={"fleets": {"Prey survey": {"sampled": False}}})
