"""A policy's F as the mean over the ages that it states."""

import numpy as np
import pytest

from mse import InputError
from mse.contracts import Advice, Streams
from mse.loop.replicate import run_replicate
from tests.experiments import ASSESSED, PERFECT, pairing, replicate, small_model

AGES = {"ceattle": [2, 4], "sms": [1, 3], "herring": [4, 6]}
TARGET = {"type": "constant_f", "F": 0.31}
CURVE = {"recruitment": {"curve": "beverton_holt", "steepness": 0.7}}


def true_mean_f(policy, ages, **settings):
    """By (year, species), from the deaths of a CEATTLE system's cohorts."""
    own, streams = pairing(policy, **settings), Streams(1, 1)
    state, means = own.model.start(streams), []
    for catch, f in zip(*map(replicate(policy, **settings).get, ("catch", "F")), strict=True):
        year = own.model.forecast(state)
        deaths = year.deaths(f)
        fishing = deaths.z - deaths.m2 - year.m1
        stocks = zip(own.biology.stocks, year.classes.slices, strict=True)
        means.append([fishing[k][np.isin(stock.ages, ages)].mean() for stock, k in stocks])
        state = own.model.advance(state, Advice("catch", catch), streams)[1]
    return np.array(means)


@pytest.mark.parametrize("estimator", ["perfect", {"type": "shortcut", "log_sd": 0}])
def test_the_target_is_the_true_mean_f(estimator):
    policy = {"estimator": estimator, "rule": TARGET, "f_ages": [2, 4]}
    np.testing.assert_allclose(true_mean_f(policy, [2, 3, 4]), 0.31, rtol=1e-8)


def test_an_assessment_of_nearly_exact_data_reaches_the_target():
    settings = {"years": 1, "observations": {"error_scale": 0.02}}
    policy = ASSESSED | {"rule": TARGET, "f_ages": [3, 5]}
    settings["model"] = small_model()
    del settings["model"]["species"]["Hunter"]["predator"]
    # The fit cannot know the advice year's recruits, which are barely fished.
    np.testing.assert_allclose(true_mean_f(policy, [3, 4, 5], **settings), 0.31, rtol=0.05)


def test_species_left_out_keep_the_estimators_scale():
    run = replicate(PERFECT | {"rule": TARGET, "f_ages": {"Hunter": [2, 4]}})
    np.testing.assert_allclose(run["F"][:, 0], 0.31)
    assert (run["F"][:, 1] > 0.4).all()


def test_a_harvest_rate_is_converted_exactly(model_of):
    own = pairing(PERFECT | {"rule": TARGET, "f_ages": [4, 6]}, model=model_of("herring"))
    f = run_replicate(own, Streams(1, 1)).arrays["F"][0, 0]
    season = own.model.forecast(own.model.start(Streams(1, 1))).at_f(f)
    chosen = np.isin(own.biology.stocks[0].ages, [4, 5, 6])
    assert -np.log(1 - season.caught / season.numbers)[chosen].mean() == pytest.approx(0.31)


@pytest.mark.parametrize("name", AGES)
@pytest.mark.parametrize("point", ["F40%", "Fmsy"])
def test_a_reference_point_advises_the_same_catch(model_of, name, point):
    policy = PERFECT | {"rule": {"type": "constant_f", "F": point}}
    plain, scaled = (
        replicate(policy | more, model=model_of(name), years=2)
        for more in ({}, {"f_ages": AGES[name]})
    )
    np.testing.assert_allclose(scaled["advice"], plain["advice"], rtol=1e-8)


@pytest.mark.parametrize(
    "policy",
    [
        {"rule": "npfmc_tier3", "advice_lag": 1, "intermediate_year": "F"},
        {"rule": "sessf_tier1", "species_rules": {"Prey": "pfmc_40_10"}},
        {"rule": {"type": "constant_f", "F": "0.8 Fmsy"}, "reference_points": CURVE},
    ],
)
def test_rules_by_assessed_points_advise_the_same_catch(policy):
    plain, scaled = (
        replicate(ASSESSED | policy | more, years=2) for more in ({}, {"f_ages": [2, 4]})
    )
    for name in "advice", "overfishing_limit", "ssb_estimate":
        np.testing.assert_allclose(scaled[name], plain[name], rtol=1e-6)


class Creeping:
    advises = "F"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        if past:
            np.testing.assert_allclose(assessment.series.F[-1], past[-1].values)
        return Advice("F", past[-1].values + 0.1 if past else np.full(2, 0.1))


def test_past_advice_and_the_series_are_on_the_policys_scale():
    means = true_mean_f(PERFECT | {"rule": Creeping, "f_ages": [2, 4]}, [2, 3, 4], years=3)
    np.testing.assert_allclose(means, [[0.1] * 2, [0.2] * 2, [0.3] * 2])


@pytest.mark.parametrize(
    ("name", "policy", "message"),
    [
        ("ceattle", {"f_ages": [3, 6]}, "Prey has ages 1 to 5, so 3 to 6"),
        ("ceattle", {"f_ages": {"Hunter": [0, 3]}}, "Hunter has ages 1 to 8"),
        ("ceattle", {"f_ages": [4, 2]}, "Give the first and the last age"),
        ("ceattle", {"f_ages": [2, 3, 4]}, "Give the first and the last age"),
        ("ceattle", {"f_ages": {"Pray": [2, 3]}}, "Did you mean 'Prey'"),
        ("ceattle", {"estimator": "index", "rule": "index_slope"}, "estimator index has no F at"),
        ("hydra", {}, "the operating model has no F at age"),
        ("hydra", {"estimator": "hydra"}, "estimator hydra has no F at age"),
    ],
)
def test_ages_that_cannot_work_are_refused(model_of, name, policy, message):
    with pytest.raises(InputError, match=message):
        pairing(PERFECT | {"f_ages": [2, 3]} | policy, model=model_of(name))


def test_unfished_ages_are_refused():
    model = small_model()
    model["species"]["Hunter"]["fishery"] |= {"age_50": 6, "width": 0.2}
    with pytest.raises(InputError, match="Hunter is not fished at these ages"):
        pairing(PERFECT | {"f_ages": [1, 2]}, model=model)


def test_baltic_sprats_own_ages_give_its_own_f(reference):
    model = {"type": "sms", "data": str(reference / "sms_baltic")}
    own_ages = PERFECT | {"rule": TARGET, "f_ages": {"Herring": [3, 6], "Sprat": [3, 5]}}
    np.testing.assert_allclose(replicate(own_ages, model=model, years=2)["F"], 0.31, rtol=1e-12)
