from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimators.ceattle import CeattleEstimator
from mse import InputError
from mse.contracts import Advice, Evidence, Series, Streams
from operating_models.ceattle import Ceattle
from operating_models.ceattle.bioenergetics import Bioenergetics
from operating_models.ceattle.growth import Growth, growth_curves
from tests.experiments import SPECIES, pairing, replicate, small_model
from tests.systems import AGES, N_YEARS, fishery, simulate, survey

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


def test_warming_raises_rations_by_their_q10():
    warm = pairing(model=small_model(climate={"temperature": 15.0})).biology.stocks[1].ration
    np.testing.assert_allclose(warm[-1], 2 * warm[0])
    np.testing.assert_allclose(warm[0], 3 * pairing().biology.stocks[1].weight[0] ** 0.8)
    eaten = replicate(model=small_model(climate={"temperature": 15.0}))["eaten"][0, 0]
    assert 1.5 < eaten / replicate()["eaten"][0, 0] < 2


def test_the_dome_response_peaks_at_its_optimum_and_ends_at_its_maximum():
    feeding = Bioenergetics(
        response="dome",
        foraging=np.ones((1, 1, 1)),
        q10=2.6,
        optimum_temperature=10,
        maximum_temperature=15,
    )
    below, peak, above, hot = feeding.scaling(np.array([9.9, 10, 10.1, 16]))
    assert (peak, hot) == (1, 0)
    assert max(below, above) < 1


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
