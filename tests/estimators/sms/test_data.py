from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.sms import SmsEstimator
from mse.contracts import Dataset, Evidence, FitStatus, FleetData, Streams
from mse.errors import InputError
from tests.experiments import pairing, replicate, small_model
from tests.operating_models.sms.small import small

POLICY = {"estimator": "sms", "rule": "npfmc_tier3"}
PRECISE = {"error_scale": 0.05}


def without_predators(model):
    del model["species"]["Hunter"]["predator"]
    model["species"]["Hunter"].pop("spawn_month", None)
    for life in model["species"].values():
        life["fishery"] |= {"age_50": 1.5, "width": 0.5}
        life["survey"] |= {"age_50": 1.2, "width": 0.5}
    return model


def test_it_recovers_an_annual_truth_of_another_family():
    result = replicate(
        POLICY, model=without_predators(small_model()), observations=PRECISE, years=3
    )
    assert not result["fit_status"].any()
    # The forecast cannot know the year's recruits, but few of those are mature.
    assert_allclose(result["ssb_estimate"][:, 1], result["ssb"][:, 1], rtol=0.03)


def test_it_assesses_its_own_truth_with_predation():
    estimator = {"type": "sms", "predation": True, "flat_from_age": 4}
    policy = {"estimator": estimator, "rule": {"type": "constant_f", "F": 0.3}}
    result = replicate(policy, model=small(type="sms"), observations=PRECISE, years=2)
    assert not result["fit_status"].any()
    assert_allclose(result["ssb_estimate"], result["ssb"], rtol=0.15)


def test_it_copes_with_a_closure_a_lag_and_years_without_ages():
    sampling = {"fisheries": {"every": 2}} | PRECISE
    own = pairing(POLICY, model=without_predators(small_model()), observations=sampling)
    history = own.observer.history(Streams(1, 1))
    biology = own.biology.through(history.last_year)
    estimator = SmsEstimator(SmsEstimator.Options(), biology)
    usual = estimator.assess(Evidence(observations=history, biology=biology))
    assert_allclose(usual.series.ssb, [truth.ssb for truth in own.model.history], rtol=0.05)

    fleets = list(history.fleets)
    fleets[0] = fleets[0].through(history.last_year - 1)
    totals = fleets[2].totals
    closed = replace(totals, value=totals.value * (totals.year != history.last_year - 1))
    fleets[2] = FleetData(totals=closed, compositions=fleets[2].compositions)
    observations = replace(history, fleets=tuple(fleets))
    later = estimator.assess(
        Evidence(observations=observations, biology=biology, memory=usual.memory)
    )
    assert later.status == FitStatus.CONVERGED
    assert later.series.F[-1, 0] == later.series.F[-2, 0] and later.series.F[-2, 1] == 0
    assert np.isfinite(later.forecast.project(np.array([0.2, 0.2]))).all()


@pytest.mark.parametrize(
    ("fleet", "message"), [("Prey fishery", "catch at age"), ("Prey survey", "index at age")]
)
def test_data_without_ages_are_refused_before_the_run(fleet, message):
    with pytest.raises(InputError, match=f"Prey: SMS needs .*{message}"):
        pairing(POLICY, observations={"fleets": {fleet: {"compositions": []}}})


@pytest.mark.parametrize("known", [True, False])
def test_a_known_catchability_sets_the_scale(known):
    model = without_predators(small_model())
    model["species"]["Hunter"]["survey"]["q_known"] = known
    estimates = [
        replicate(POLICY, model=model, observations={"surveys": {"bias": bias}}, years=1)
        for bias in (1.0, 1.5)
    ]
    change = estimates[1]["ssb_estimate"][0, 1] / estimates[0]["ssb_estimate"][0, 1]
    assert change > 1.2 if known else change == pytest.approx(1, abs=1e-4)


def test_a_stocks_fisheries_are_summed_and_one_without_a_row_took_nothing():
    own = pairing(POLICY, model=without_predators(small_model()))
    history = own.observer.history(Streams(1, 1))
    biology, first = own.biology.through(history.last_year), history.fleets[0]
    second = replace(first, totals=replace(first.totals, value=3 * first.totals.value))
    heavier = replace(biology.fleets[0], name="Other", weight=2 * biology.fleets[0].weight)
    both = Dataset(
        replace(biology, fleets=(*biology.fleets, heavier)),
        replace(history, fleets=(*history.fleets, second.through(history.last_year - 1))),
    )
    one, two = (own.estimator.inputs(data).run for data in (Dataset(biology, history), both))
    has_both = (one.parameters.years < history.last_year)[:, None, None]
    ages = one.parameters.layout.slices[0]
    assert_allclose(two.fisheries[0].catch, one.fisheries[0].catch * np.where(has_both, 2.5, 1))
    weights = (run.parameters.catch_weight[..., ages] for run in (two, one))
    assert_allclose(next(weights), next(weights) * np.where(has_both, 1.75, 1))
