"""The future as the mean of chosen years, or resampled from them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.contracts import Advice, Streams
from mse.dynamics.equilibria import CALM
from tests import herring_files, sms_files
from tests.imports import assessed
from tests.operating_models.test_recruitment import built, simulated


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    mse.observations(assessed(), root / "ceattle")
    sms_files.write_run(root / "sms")
    herring_files.write_run(root / "herring", "her")
    return root


def rates(model, streams, n_years=8):
    """By year, a figure that only its biology sets, and one that selectivity sets too."""
    state, found, none = model.start(streams), [], 0 * model.history[0].ssb
    for _ in range(n_years):
        year = model.forecast(state)
        found.append([year.ssb_per_recruit(none)[0], year.f_at_age(none + 0.1)[0][1]])
        state = model.advance(state, Advice("catch", none), streams)[1]
    return np.array(found)


@pytest.mark.parametrize("name", ["ceattle", "herring"])
def test_each_year_takes_the_biology_of_one_of_the_chosen_years(root, name):
    last = built(name, {"data": root / name}).history[-1].year

    def model(first, last, **more):
        return built(name, {"data": root / name, "like_years": [first, last]} | more)

    each = np.array([rates(model(y, y), CALM, 1)[0, 0] for y in range(last - 3, last)])
    resampling = model(last - 3, last - 1, resample=["biology"])
    first, second = (rates(resampling, Streams(1, r))[:, 0] for r in (1, 2))
    drawn = np.abs(np.append(first, second)[:, None] / each - 1) < 1e-12
    assert (drawn.sum(axis=1) == 1).all() and drawn.any(axis=0).all()
    assert (first != second).any()
    assert_allclose(rates(resampling, CALM), rates(model(last - 3, last - 1), CALM))


def test_sms_takes_the_weights_and_the_fishing_pattern_of_drawn_years(root):
    plain = built("sms", {"data": root / "sms"})
    past, last = plain.conditioning.history, plain.history[-1].year
    settings = {"like_years": [last - 9, last], "resample": ["biology", "selectivity"]}
    model = built("sms", {"data": root / "sms"} | settings)
    for replicate in range(1, 5):
        state = model.start(Streams(1, replicate))
        y, z = (
            own.drawn[0]
            for own in (state.replicate.forcing.biology, state.replicate.forcing.selectivity)
        )
        assert len(past.f) - 10 <= min(y, z)
        assert_allclose(state.stocks.parameters.weight[0], past.parameters.weight[y])
        assert_allclose(state.stocks.pattern, past.pattern(slice(z, z + 1)))


def test_means_are_of_the_chosen_years(root):
    settings = {"like_years": [2011, 2015], "selectivity_years": [1991, 1992]}
    model, dataset = built("ceattle", {"data": root / "ceattle"} | settings), assessed()
    year, f = model.forecast(model.start(CALM)), dataset.estimates[0].F["Cod trawl"][0, :2, 0]
    weight = dataset.biology.stocks[0].weight[20:25].mean(axis=0)
    assert_allclose(year.ssb_per_fish, weight[0] * dataset.biology.stocks[0].maturity[0])
    assert_allclose(model.biology.stocks[0].weight[-1], weight)
    assert_allclose(year.selectivity, (f / f[:, 2:6].mean(axis=1, keepdims=True)).mean(axis=0))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"like_years": [2015, 2021]}, "like_years: give a first and a last year, 1991 to 2020"),
        ({"resample": ["biology"], "selectivity_years": [2015, 2020]}, "give like_years too"),
    ],
)
def test_years_that_cannot_be_used_are_refused(root, settings, message):
    with pytest.raises(mse.InputError, match=message):
        built("ceattle", {"data": root / "ceattle"} | settings)


def test_resampled_recruits_are_the_historys_own(root):
    model = built("ceattle", {"data": root / "ceattle", "recruitment": {"deviations": "resampled"}})
    past = np.array([truth.recruits[0] for truth in model.history])
    drawn = np.array([model.start(Streams(1, r)).stocks.recruits[-1, 0] for r in range(400)])
    assert_allclose(np.unique(drawn), np.sort(past))
    assert model.start(CALM).stocks.recruits[-1, 0] == pytest.approx(past.mean())


@pytest.mark.parametrize("name", ["sms", "herring"])
def test_a_runs_own_curve_keeps_its_mean_when_deviations_are_resampled(root, name):
    plain, resampled = (
        built(name, {"data": root / name, "recruitment": given}).conditioning.recruitment[0]
        for given in ({}, {"deviations": "resampled", "sd": 0.4})
    )
    assert (resampled.alpha, resampled.beta) == (plain.alpha, plain.beta)
    assert np.mean(resampled.residuals) == pytest.approx(0, abs=1e-12)
    assert np.exp(resampled.residuals).mean() == pytest.approx(np.exp(0.4**2 / 2))


def test_a_made_up_history_has_no_deviations_to_resample():
    with pytest.raises(mse.InputError, match="resampled only from"):
        simulated("ceattle", recruitment={"deviations": "resampled"})
