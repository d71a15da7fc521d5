"""Whose fault an error is, and which stocks fall back (pitfalls 25 and 26)."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from estimators.ceattle import CeattleEstimator
from estimators.perfect import Perfect
from estimators.shortcut import Shortcut
from mse.contracts import Advice, FitStatus, Streams
from mse.contracts.truth import QUANTITIES
from mse.loop.replicate import run_replicate
from tests.experiments import PERFECT, pairing, replicate, small_model

CURVE = {"recruitment": {"curve": "beverton_holt", "steepness": 0.7}}
HALF = {"type": "constant_f", "F": 0.5}
FALLBACKS = ["last_advice", "last_assessment", "no_fishing"]


def apart():
    model = small_model()
    del model["species"]["Hunter"]["predator"]
    return model


def spoilt(assessment, s, garbage):
    factor = np.where(np.arange(assessment.series.ssb.shape[1]) == s, garbage, 1.0)
    series, year = assessment.series, assessment.forecast
    by_class = factor[year.classes.species]
    return replace(
        assessment,
        series=replace(series, **{name: getattr(series, name) * factor for name in QUANTITIES}),
        forecast=replace(
            year,
            numbers=year.numbers * by_class,
            selectivity=year.selectivity * by_class,
            mean_recruits=year.mean_recruits * factor,
        ),
        status=FitStatus.NOT_CONVERGED,
        species_status=tuple(FitStatus(2 * (k == s)) for k in range(len(factor))),
    )


def failing(years, s=0, garbage=np.nan, base=Perfect):
    """An estimator whose fit of one stock fails with the data of these years."""

    class Failing(base):
        def assess(self, evidence):
            assessment = super().assess(evidence)
            failed = evidence.observations.last_year in years
            return spoilt(assessment, s, garbage) if failed else assessment

    return Failing


def failing_for_all(years):
    class Failing(Perfect):
        def assess(self, evidence):
            failed = evidence.observations.last_year in years
            return replace(evidence.truth, status=FitStatus(2 * failed))

    return Failing


@pytest.mark.parametrize("fallback", FALLBACKS)
@pytest.mark.parametrize(
    "policy",
    [
        {},
        {"rule": "pfmc_40_10", "max_increase": 0.1, "min_catch": 500},
        {"rule": "index_slope", "fallback_factor": 0.8},
        {"rule": {"type": "ices_escapement", "escapement": "B30%"}, "advice_lag": 1},
        {"rule": HALF, "max_decrease": 0.1, "suspend_limits_below": "B40%", "f_ages": [2, 4]},
        {"rule": HALF, "assessment_interval": 2},
        {"assessment_interval": 2, "between_assessments": "last_assessment"},
        {"species_rules": {"Prey": "pfmc_40_10"}},
        {"species_rules": {"Hunter": "sessf_tier1"}},
    ],
)
@pytest.mark.parametrize(("years", "s"), [((2027, 2028), 0), ((2024, 2025, 2026, 2029), 1)])
def test_only_the_failed_stock_falls_back(policy, fallback, years, s):
    """Stocks that do not interact fare as if all fits, or none, had failed."""
    policy = PERFECT | policy | {"fallback": fallback}
    one, none, every = (
        replicate(policy | {"estimator": estimator}, model=apart(), years=6)
        for estimator in (failing(years, s), Perfect, failing_for_all(years))
    )
    assert (one["fit_status"][:, s] == FitStatus.NOT_CONVERGED).any()
    for name in "advice", "ssb_estimate", "overfishing_limit", "fit_status":
        np.testing.assert_allclose(one[name][:, s], every[name][:, s], rtol=1e-7, err_msg=name)
        np.testing.assert_allclose(one[name][:, 1 - s], none[name][:, 1 - s], rtol=1e-7)


@pytest.mark.parametrize("garbage", [np.nan, np.inf, 0.0, 1e30])
@pytest.mark.parametrize("point", ["Fmsy", "FB40%"])
def test_a_failed_fit_does_not_reach_the_others_reference_points(garbage, point):
    rule = {"type": "hockey_stick", "F": point, "trigger": "0.9 dynamic B0"}
    one, none = (
        replicate(
            {"estimator": estimator, "rule": rule, "reference_points": CURVE},
            model=apart(),
            years=1,
        )
        for estimator in (failing([2025], 0, garbage, CeattleEstimator), CeattleEstimator)
    )
    assert one["advice"][0, 1] == approx(none["advice"][0, 1], rel=1e-3)  # Fmsy's own precision
    assert one["advice"][0, 0] == pairing(model=apart()).model.history[-1].catch[0]
    assert np.isnan(one["ssb_estimate"][0]).tolist() == [True, False]


def test_the_cap_cuts_advice_and_fallback_by_the_same_share():
    policy = PERFECT | {"estimator": failing([2025])}
    free = replicate(policy, model=apart(), years=1)["advice"][0]
    capped = replicate(policy | {"catch_cap": free.sum() / 4}, model=apart(), years=1)
    assert capped["advice"][0] == approx(free / 4)


class Pooled:
    advises = "catch"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        return Advice("catch", np.full(2, 0.01 * assessment.series.biomass[-1].sum()))


@pytest.mark.parametrize("fallback", FALLBACKS)
def test_a_rule_that_pools_the_stocks_falls_back_for_all(fallback):
    one, every = (
        replicate({"estimator": own, "rule": Pooled, "fallback": fallback}, model=apart())
        for own in (failing([2027]), failing_for_all([2027]))
    )
    for name in "advice", "fit_status":
        np.testing.assert_array_equal(one[name], every[name])


def test_effort_falls_back_for_all(model_of):
    class SecondFails(Shortcut):
        def assess(self, evidence):
            assessment, n = super().assess(evidence), len(evidence.biology.stocks)
            if evidence.memory is None:
                return replace(assessment, memory="seen")
            each = (FitStatus.NOT_CONVERGED, *[FitStatus.CONVERGED] * (n - 1))
            return replace(assessment, status=each[0], species_status=each)

    policy = {"estimator": SecondFails, "rule": "guild_ramp", "fallback": "no_fishing"}
    run = replicate(policy, model=model_of("hydra"), years=2)
    assert run["catch"][0].any() and not run["catch"][1].any()
    assert (run["fit_status"][1] == FitStatus.NOT_CONVERGED).all()


class Raises:
    advises = "F"

    def __init__(self, options, species):
        self.n_species = len(species)

    def advise(self, assessment, past):
        if len(past) == 2:
            raise ZeroDivisionError("no fish")
        return Advice("F", np.full(self.n_species, 0.2))


def recorded(policy, **settings):
    record = run_replicate(pairing(PERFECT | policy, **settings), Streams(1, 1))
    return record.arrays, [(failure.year, failure.stage) for failure in record.failures]


def test_a_rules_error_is_not_a_failed_assessment():
    run, failures = recorded({"rule": Raises})
    assert (run["fit_status"].T == [0, 0, FitStatus.RULE_ERROR, 0, 0]).all()
    assert failures == [(2028, "rule")]


def test_a_rules_error_after_a_failed_fit_counts_as_both():
    policy = {"rule": Raises, "estimator": failing_for_all([2027]), "fallback": "last_assessment"}
    assert (recorded(policy)[0]["fit_status"][2] == FitStatus.ERROR).all()


@pytest.mark.parametrize("lag", [0, 1])
def test_a_broken_forecast_is_the_estimators_error(lag):
    class Broken(Perfect):
        def assess(self, evidence):
            year = evidence.truth.forecast
            broken = replace(year, yield_weight=year.yield_weight * np.nan)
            return replace(evidence.truth, forecast=replace(broken, m1=None) if lag else broken)

    policy = {"estimator": Broken, "rule": HALF, "advice_lag": lag}
    run, failures = recorded(policy, years=2)
    assert (run["fit_status"][1] == FitStatus.ERROR).all()
    assert failures[-1] == (2027, "estimator")


@pytest.mark.parametrize(("fallback", "share"), [("last_advice", 1), ("no_fishing", 0)])
def test_one_species_rule_takes_only_its_own_species_with_it(fallback, share):
    """The others' F still holds, given that the predator takes its fallback catch."""
    policy = {"rule": HALF, "species_rules": {"Hunter": Raises}, "fallback": fallback}
    run, failures = recorded(policy)
    assert failures == [(2028, "rule")]
    assert run["fit_status"][2].tolist() == [FitStatus.CONVERGED, FitStatus.RULE_ERROR]
    assert run["advice"][2, 1] == share * run["advice"][1, 1]
    assert np.isnan(run["ssb_estimate"][2]).tolist() == [False, True]
    np.testing.assert_allclose(run["F"][:, 0], 0.5, rtol=1e-8)
