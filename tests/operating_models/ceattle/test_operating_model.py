import numpy as np
import pandas as pd
import pytest

from estimators.ceattle import CeattleEstimator
from mse.contracts import Advice, Evidence, Series, Streams
from operating_models.ceattle import Ceattle
from tests.experiments import pairing, replicate, small_model

CALM = Streams(1, 1, calm=True)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("bering_multi", {"data": "BS2017MS.rda", "predation": True}),
        ("bering_estimated_m", {"data": "BS2017SS.xlsx", "estimate_m": True}),
        ("goa_arrowtooth", {"data": "GOAatf.rda"}),
        ("goa_pollock", {"data": "GOApollock.rda"}),
    ],
)
def test_the_replayed_history_is_the_fit_and_quotas_are_caught(reference, name, settings):
    folder = reference / "ceattle"
    model = Ceattle(Ceattle.Options(**settings | {"data": folder / settings["data"]}), 3)
    replayed, fitted = Series.of(model.history), model.conditioning.history
    expected = pd.read_csv(folder / name / "series.csv")
    for quantity in "ssb", "biomass", "recruits", "F":
        own = getattr(replayed, quantity)
        np.testing.assert_allclose(own, getattr(fitted.series, quantity), rtol=1e-10)
        np.testing.assert_allclose(own.T.ravel(), expected[quantity], rtol=1e-5)
    index = pd.read_csv(folder / name / "index.csv")
    last = index[index["fleet"] == index["fleet"].min()].iloc[-1]
    first_survey = [fleet.kind for fleet in model.biology.fleets].index("survey")
    truth = next(truth for truth in model.history if truth.year == last["year"])
    assert truth.fleets[first_survey].total == pytest.approx(last["predicted"], rel=1e-5)
    quota = 1.5 * model.history[-1].catch
    truth, _ = model.advance(model.start(CALM), Advice("catch", quota), CALM)
    np.testing.assert_allclose(truth.catch, quota, rtol=1e-10)
    np.testing.assert_allclose(truth.recruits, replayed.recruits.mean(axis=0))


def test_without_noise_a_stock_settles_at_its_per_recruit_values():
    recruitment = {"curve": "beverton_holt", "steepness": 0.6}
    model = pairing(model=small_model(predation=False, recruitment=recruitment)).model
    state, f = model.start(CALM), np.array([0.3, 0.15])
    forecast = model.forecast(state)
    for _ in range(400):
        truth, state = model.advance(state, Advice("F", f), CALM)
    m, ages = 0.3, np.arange(1, 6)
    z = m + 0.3 / (1 + 19 ** (-(ages - 2.5) / 1.5))
    alive = np.exp(-np.append(0, np.cumsum(z[:-1]))) / np.append(np.ones(4), 1 - np.exp(-z[-1]))
    weight = 1e-5 * (30 * (1 - np.exp(-0.5 * (ages + 0.5)))) ** 3
    by_hand = alive @ (0.5 * weight / (1 + 19 ** (-(ages - 2) / 1.5)))
    assert forecast.ssb_per_recruit(f)[0] == pytest.approx(by_hand)
    spr = forecast.ssb_per_recruit(f) / forecast.ssb_per_recruit(0 * f)
    recruits = np.array([2e6, 3e4]) * (4 * 0.6 * spr - 0.4) / (spr * (5 * 0.6 - 1))
    np.testing.assert_allclose(truth.ssb, recruits * forecast.ssb_per_recruit(f), rtol=1e-4)
    np.testing.assert_allclose(truth.catch, recruits * forecast.yield_per_recruit(f), rtol=1e-4)


def test_deaths_by_cause_sum_to_the_fall_in_numbers():
    model, f = pairing().model, np.array([0.3, 0.2])
    year = model.forecast(model.start(CALM))
    deaths, later = year.deaths(f), year.advance(f, np.zeros(2))
    caught = model.advance(model.start(CALM), Advice("F", f), CALM)[0].fleets[0].at_age.sum()
    natural = year.by_species(deaths.mean_numbers * (year.m1 + deaths.m2))[0]
    assert deaths.m2[0] > 0.01
    assert year.by_species(year.numbers - later.numbers)[0] == pytest.approx(caught + natural)


def test_an_assessment_with_predation_recovers_this_truth_from_precise_data():
    own = pairing(observations={"error_scale": 0.01})
    biology = own.biology.through(2025)
    estimator = CeattleEstimator(CeattleEstimator.Options(predation=True), biology)
    observations = own.observer.history(Streams(1, 1))
    assessment = estimator.assess(Evidence(observations=observations, biology=biology))
    assert assessment.status == 0
    np.testing.assert_allclose(assessment.series.ssb, Series.of(own.model.history).ssb, rtol=0.01)


def test_recruitment_follows_its_covariate():
    warm = {"climate": {"temperature": 7}, "recruitment": {"covariates": {"temperature": -0.25}}}
    ratio = replicate(model=small_model(**warm))["recruits"] / replicate()["recruits"]
    np.testing.assert_allclose(ratio, np.exp(-0.5))


def test_each_replicate_draws_its_own_parameters(reference):
    data = reference / "ceattle" / "BS2017SS.xlsx"
    model = Ceattle(Ceattle.Options(data=data, parameter_uncertainty=True), 1)
    last_ssb = [model.history_of(model.start(Streams(1, r)))[-1].ssb for r in (*range(60), 0)]
    assert (last_ssb[0] == last_ssb[-1]).all()
    assert model.history_of(model.start(CALM)) is model.history
    errors = pd.read_csv(reference / "ceattle" / "bering_single" / "ssb_se.csv")
    published = errors[errors["year"] == 2017].iloc[:, -1]
    # The standard deviation of 60 draws has an error of 9%.
    np.testing.assert_allclose(np.std(last_ssb[:-1], axis=0), published, rtol=0.3)


@pytest.mark.parametrize("f", [[0.0, 0.3], [0.4, 1e-9], [2.5, 0.2], [40.0, 60.0]])
def test_a_years_quotas_give_back_the_f_that_takes_them(f):
    model = pairing().model
    year, f = model.forecast(model.start(Streams(1, 1))), np.array(f)
    quota = year.project(f).catch
    found, deaths = year.taking(quota, np.full(2, 100.0))
    np.testing.assert_allclose(found, f, rtol=1e-8)
    np.testing.assert_allclose(deaths.z, year.deaths(f).z, rtol=1e-8)
    assert (year.taking(1e6 * quota + 1e12, np.array([3.0, 0.0]))[0] == [3, 0]).all()
