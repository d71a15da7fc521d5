"""Which recruits the estimators that see the truth may know."""

from dataclasses import replace

import numpy as np
import pytest

from mse.contracts import Advice, Streams
from mse.loop.replicate import run_replicate
from tests.experiments import pairing, replicate

MODELS = ["ceattle", "sms", "hydra", "herring"]
EXACT = {"type": "shortcut", "log_sd": 0}
RULE = {"type": "constant_f", "F": 0.2}


def first_advice_to_differ(model_of, name, policy, boom):
    """After five times the recruits in one projected year. Both years count from 0."""
    year = pairing(policy, model=model_of(name)).years[boom]
    change = {"of": "recruitment", "factor": 5, "first_year": year, "last_year": year}
    usual, changed = (
        replicate(policy, model=model_of(name, changes=changes), years=boom + 4)["advice"]
        for changes in ([], [change])
    )
    return int(np.argmax((np.abs(changed / usual - 1) > 1e-9).any(axis=1)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("lag", "boom"), [(1, 0), (1, 2), (2, 0), (2, 2)])
def test_the_shortcut_learns_of_recruits_with_their_years_data(model_of, name, lag, boom):
    policy = {"estimator": EXACT, "rule": RULE, "advice_lag": lag}
    assert first_advice_to_differ(model_of, name, policy, boom) == boom + 1 + lag


@pytest.mark.parametrize(
    ("estimator", "timing", "delay"),
    [
        (EXACT, {}, 0),
        ("perfect", {}, 0),
        ("perfect", {"advice_lag": 1}, 1),
        (EXACT, {"data_lag": {"catch": 1, "index": 1}}, 2),
    ],
)
def test_when_recruits_are_first_known(model_of, estimator, timing, delay):
    policy = {"estimator": estimator, "rule": RULE} | timing
    assert first_advice_to_differ(model_of, "ceattle", policy, 2) == 2 + delay


@pytest.mark.parametrize("name", MODELS)
def test_replacing_recruits_is_advancing_with_the_others(model_of, name):
    model, streams = pairing(model=model_of(name)).model, Streams(1, 1)
    state = model.start(streams)
    year = model.forecast(state)
    f, mean = np.full(len(year.mean_recruits), 0.3), year.mean_recruits
    replaced = year.advance(f, 3 * mean).with_recruits(mean)
    np.testing.assert_allclose(replaced.project(f), year.advance(f, mean).project(f), rtol=1e-10)
    true = model.advance(state, Advice("F", f), streams)[0].recruits
    restored = year.with_recruits(3 * mean).with_recruits(true)
    np.testing.assert_allclose(restored.project(f), year.project(f), rtol=1e-10)


class Plain:
    """A forecast with no optional member."""

    def __init__(self, year):
        self.project, self.advance = year.project, year.advance
        self.mean_recruits = year.mean_recruits


def test_a_model_that_cannot_replace_recruits_is_advanced_from_the_data_year():
    own = pairing({"estimator": EXACT, "rule": RULE, "advice_lag": 1})
    seen, assess, forecast = [], own.estimator.assess, own.model.forecast
    own.estimator.assess = lambda evidence: seen.append(evidence.truth) or assess(evidence)
    own.model.forecast = lambda state: Plain(forecast(state))
    assert not run_replicate(replace(own, years=own.years[:3]), Streams(1, 1)).failures
    year = seen[2].forecast
    recruits = year.numbers[year.classes.is_first_age]
    np.testing.assert_allclose(recruits, seen[2].series.recruits.mean(axis=0))
