"""Fits that cannot be believed say so, and gaps in the data are bridged as documented."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.ceattle import CeattleEstimator
from mse import InputError
from mse.contracts import Evidence, FitStatus, FleetModel, Selectivity
from tests.systems import YEARS, fishery, logistic, simulate, survey


def reconstruct(dataset, **options):
    return CeattleEstimator.reconstruct(dataset, CeattleEstimator.Options(**options))


def assess(dataset, memory=None, **options):
    estimator = CeattleEstimator(CeattleEstimator.Options(**options), dataset.biology)
    evidence = Evidence(observations=dataset.observations, biology=dataset.biology, memory=memory)
    return estimator.assess(evidence)


def with_totals(dataset, fleet, totals):
    fleets = list(dataset.observations.fleets)
    fleets[fleet] = replace(fleets[fleet], totals=totals)
    return replace(dataset, observations=replace(dataset.observations, fleets=tuple(fleets)))


@pytest.fixture(scope="module")
def runaway():
    """Catches that leave no mark on the stock, whose M is set too high, and no known q."""
    gears = fishery(f=1e-4 * (1 + np.arange(len(YEARS)))), survey(model=FleetModel())
    return simulate(*gears, m=0.25, assumed_m=0.3).dataset


def test_a_runaway_scale_is_not_converged_though_the_gradient_is_small(runaway):
    fit = reconstruct(runaway)
    assert fit.optima[0].solution.max_gradient < 1e-4
    assert any(
        "scale of Fish" in text and "log_mean_recruits[Fish]" in text for text in fit.problems
    )


def test_the_loops_quick_verdict_also_catches_a_runaway_scale(runaway):
    assessment = assess(runaway)
    assert assessment.max_gradient < 1e-4
    assert assessment.status == FitStatus.NOT_CONVERGED


def test_a_singular_hessian_names_its_parameters():
    only_age_two = np.array([0, 1.0, 0, 0, 0, 0, 0])
    model = FleetModel(selectivity=Selectivity(first_age=7))
    blind = survey(selectivity=only_age_two[::-1], model=model, sexes=(), log_sd=1.0)
    dataset = simulate(fishery(), survey(), blind).dataset
    fit = reconstruct(dataset)
    [problem] = fit.problems
    assert "singular" in problem
    assert "midpoint_up[gear 2, sex 1]" in problem
    assert "gear 0" not in problem
    assert fit.covariance is None
    assert assess(dataset, verdict="full").status == FitStatus.NOT_CONVERGED


def test_a_parameter_at_its_bound_is_only_a_warning():
    dataset = simulate(fishery(), survey(), m=2.3, assumed_m=1.5).dataset
    fit = reconstruct(dataset, estimate_m=True)
    assert fit.problems == ()
    assert fit.warnings == ("At a bound: log_M1[Fish].",)
    assert fit.history.parameters.m1[0, 0] == pytest.approx(2.0)


def test_a_gap_in_the_catch_takes_the_nearest_years_f():
    dataset = simulate(fishery(), survey()).dataset
    totals = dataset.observations.fleets[0].totals
    gapped = with_totals(dataset, 0, totals.where((YEARS[1] < YEARS) & (YEARS[10] != YEARS)))
    f = reconstruct(gapped).history.fleet_f[:, 0]
    assert f[0] == f[1] == f[2] > 0
    assert f[10] == f[9] != f[11]


def test_every_refit_keeps_the_configured_options():
    """Pitfall 7: settings lost after the first fit."""
    dataset = simulate(fishery(), survey(), m=0.2, assumed_m=0.35).dataset
    memory = assess(dataset.through(YEARS[-3]), estimate_m=True).memory
    memory = assess(dataset.through(YEARS[-2]), memory, estimate_m=True).memory
    refit = assess(dataset, memory, estimate_m=True)
    assert refit.status == FitStatus.CONVERGED
    assert refit.forecast.m1[0] == pytest.approx(0.2, rel=0.01)
    np.testing.assert_allclose(refit.series.ssb, assess(dataset, estimate_m=True).series.ssb, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate_m": ["Fsh"]}, "Did you mean 'Fish'"),
        ({"m_prior_sd": 0.2}, "Set estimate_m too"),
        ({"predation": True}, "no species of this system has a ration"),
        ({"fleets": {"gear 0": {"log_sd": "analytic"}}}, "Estimate_catch_sd 2"),
        ({"fleets": {"gear 0": {"selectivity": {"form": "logistik"}}}}, "Did you mean 'logistic'"),
    ],
)
def test_settings_that_do_not_suit_the_system_are_refused(options, message):
    biology = simulate(fishery(selectivity=logistic(1, 3)), survey()).dataset.biology
    with pytest.raises(InputError, match=message):
        CeattleEstimator(CeattleEstimator.Options(**options), biology)
