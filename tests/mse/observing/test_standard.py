from dataclasses import replace

import numpy as np
import pytest

from mse.contracts import Advice, Streams
from mse.observing import StandardObserver
from tests.experiments import pairing

SURVEY = 1


@pytest.fixture(scope="module")
def model():
    return pairing().model


def observer(model, **settings):
    return StandardObserver(StandardObserver.Options(**settings), model)


def surveys(model, n=3000, **settings):
    """The last year's survey in n replicates, and its truth."""
    own, truth = observer(model, surveys=settings, stomachs={"sampled": False}), model.history[-1]
    sampler = own._samplers[SURVEY]
    return [sampler.sample([truth], Streams(1, r)) for r in range(n)], truth.fleets[SURVEY]


@pytest.mark.parametrize("bias", [1.0, 1.3])
def test_indices_are_lognormal_around_the_truth(model, bias):
    samples, truth = surveys(model, log_sd=0.5, bias=bias, compositions=[])
    factors = np.array([data.totals.value[0] for data in samples]) / truth.total
    assert factors.mean() == pytest.approx(bias, rel=0.03)
    assert np.log(factors).std() == pytest.approx(0.5, rel=0.04)


def test_index_errors_can_be_autocorrelated(model):
    sampler = observer(model, surveys={"autocorrelation": 0.8, "compositions": []})._samplers[
        SURVEY
    ]
    truths = model.history[:2]
    values = np.array([sampler.sample(truths, Streams(1, r)).totals.value for r in range(2000)])
    assert np.corrcoef(np.log(values).T)[0, 1] == pytest.approx(0.8, abs=0.03)
    np.testing.assert_allclose(np.log(values).std(axis=0), 0.2, rtol=0.05)


@pytest.mark.parametrize(
    ("settings", "inflation"),
    [({}, 1), ({"composition_error": "dirichlet_multinomial", "dispersion": 0.25}, 125 / 26)],
)
def test_compositions_have_the_true_mean_and_the_stated_variance(model, settings, inflation):
    samples, truth = surveys(model, **settings)
    shares, p = np.array([d.compositions[0].shares[0] for d in samples]), truth.at_age[0]
    p = p / p.sum()
    np.testing.assert_allclose(shares.mean(axis=0), p, atol=0.006)
    np.testing.assert_allclose(shares.var(axis=0), inflation * p * (1 - p) / 100, rtol=0.15)


def test_logistic_normal_log_ratios_have_the_stated_spread(model):
    samples, truth = surveys(model, composition_error="logistic_normal", composition_log_sd=0.4)
    logs = np.log([data.compositions[0].shares[0] / truth.at_age[0] for data in samples])
    ratios = logs[:, 0] - logs[:, 3]
    assert (ratios.mean(), ratios.std()) == pytest.approx((0, 0.4 * np.sqrt(2)), abs=0.03)


def test_ages_are_misread_as_the_ageing_error_says(model):
    one_older = np.eye(5, k=1) + np.diag([0, 0, 0, 0, 1.0])
    stocks = replace(model.biology.stocks[0], ageing_error=one_older), model.biology.stocks[1]
    misread = pairing().model
    misread.biology = replace(model.biology, stocks=stocks)
    [sample], truth = surveys(misread, n=1, sample_size=1e12)
    true = truth.at_age[0] / truth.at_age.sum()
    np.testing.assert_allclose(sample.compositions[0].shares[0], true @ one_older, atol=1e-5)


@pytest.mark.parametrize(
    ("schedule", "years"),
    [
        ({"every": 6}, [2013, 2019, 2025]),
        ({"every": 2, "first_year": 2022}, [2022, 2024]),
        ({"years": [2012, 2020]}, [2012, 2020]),
    ],
)
def test_a_schedule_picks_years_and_leaves_their_noise_alone(model, schedule, years):
    every = observer(model).history(Streams(1, 1)).fleets[SURVEY].totals
    own = observer(model, fleets={"Prey survey": schedule}, fisheries=schedule).history(
        Streams(1, 1)
    )
    assert own.fleets[SURVEY].totals.year.tolist() == years
    assert (
        own.fleets[SURVEY].totals.value.tolist() == every.value[np.isin(every.year, years)].tolist()
    )
    assert own.fleets[0].compositions[0].year.tolist() == years
    assert len(own.fleets[0].totals.year) == 15


def test_stomachs_are_dirichlet_around_the_true_diet(model):
    own, truth = observer(model, stomachs={"sample_size": 30}), model.history[-1]
    shares = np.array([own._sample_stomachs([truth], Streams(1, r)).shares[0] for r in range(2000)])
    np.testing.assert_allclose(shares.mean(axis=0), truth.diet, atol=0.004)
    p = truth.diet.max()
    assert shares[:, truth.diet == p].var() == pytest.approx(p * (1 - p) / 31, rel=0.15)


def test_catchability_drifts_from_the_first_projected_year():
    def indices(**surveys):
        own, streams = pairing(observations={"surveys": surveys}), Streams(1, 1)
        state, data = own.model.start(streams), own.observer.history(streams)
        for _ in range(2):
            truth, state = own.model.advance(state, Advice("F", np.zeros(2)), streams)
            data = data.followed_by(own.observer.observe(truth, streams))
        return data.fleets[1].totals.value

    np.testing.assert_allclose((indices(drift=0.1) / indices())[-4:], [1, 1, 1.1, 1.21])


def test_surveys_can_be_cut_for_the_projection_alone():
    own = pairing(observations={"history": "customary", "surveys": {"every": 2}})
    streams = Streams(1, 1)
    truth, _ = own.model.advance(own.model.start(streams), Advice("F", np.zeros(2)), streams)
    assert len(own.observer.history(streams).fleets[1].totals.year) == 15
    assert len(own.observer.observe(truth, streams).fleets[1].totals.year) == 0
