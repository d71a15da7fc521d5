"""Simulated data keep the real design, follow the likelihood, and lead back to the truth."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.ceattle import CeattleEstimator
from mse import InputError
from mse.contracts import FitStatus, FleetData, FleetModel, Streams
from tests.estimators.ceattle.test_likelihood import CASES
from tests.same import differences
from tests.systems import KNOWN_Q, N_YEARS, F, fishery, simulate, survey

NOISY = {"log_sd": 0.2, "sample_size": 200.0}


def simulator(data, **options):
    return CeattleEstimator.simulator(data, CeattleEstimator.FileOptions(**options))


def trials(own, n, scale=1.0, redraw=False):
    return [own.simulate(Streams(1, r), scale, redraw) for r in range(1, n + 1)]


def assert_recovers(own, redraw):
    [trial] = trials(own, 1, 0.01, redraw)
    recovery = own.refit(replace(trial, truth=None))
    assert recovery.status == FitStatus.CONVERGED
    error = recovery.estimates.series.ssb / trial.truth.series.ssb - 1
    assert np.abs(error[3:-3]).max() < 0.01
    return trial, recovery


@pytest.mark.parametrize(("file", "predation"), [("BS2017SS.xlsx", False), ("BS2017MS.rda", True)])
def test_a_hundredth_of_the_error_recovers_bering_ssb(reference, file, predation):
    own = simulator(reference / "ceattle" / file, predation=predation)
    trial, recovery = assert_recovers(own, redraw=False)
    assert (trial.truth.m2 is not None) == predation
    if predation:
        np.testing.assert_allclose(recovery.estimates.m2[3:-3], trial.truth.m2[3:-3], rtol=0.02)


@pytest.mark.parametrize("name", CASES)
def test_every_option_recovers_a_redrawn_truth(name):
    gears, truth, options = CASES[name]
    coarse = [replace(gear, log_sd=max(gear.log_sd, 0.05), sample_size=200.0) for gear in gears]
    dispersed = any(gear.precision for gear in gears)
    own = simulator(simulate(*(gears if dispersed else coarse), **truth).dataset, **options)
    trial, _ = assert_recovers(own, redraw=True)
    assert not np.allclose(trial.truth.series.recruits, own.truth.series.recruits, rtol=0.2)


def test_the_rows_and_the_design_are_kept():
    closed = np.where(np.arange(N_YEARS) == 9, 0, F)
    real = simulate(fishery(f=closed, **NOISY), survey(**NOISY)).dataset
    catches, index = real.observations.fleets
    sparse = replace(index.totals, fitted=index.totals.year > 1993).where(index.totals.year % 2 > 0)
    fleets = catches, replace(index, totals=sparse)
    real = replace(real, observations=replace(real.observations, fleets=fleets))
    own = simulator(real)
    [trial], [finer] = trials(own, 1), trials(own, 1, 0.5)
    changed = {place.rpartition(".")[2] for place in differences(real, trial.dataset)}
    assert changed == {"value", "shares"}
    assert np.flatnonzero(trial.dataset.observations.fleets[0].totals.value == 0).tolist() == [9]
    assert (finer.dataset.observations.fleets[1].totals.log_sd == 0.1).all()
    assert (finer.dataset.observations.fleets[1].compositions[0].sample_size == 800).all()
    assert not list(differences(trial, trials(own, 1)[0]))


@pytest.mark.parametrize(
    ("form", "stated", "scale"), [("given", 0.4, 0.3), ("estimated", 0.1, 0.3), ("analytic", 1, 1)]
)
def test_indices_are_lognormal_about_their_mean(form, stated, scale):
    model = KNOWN_Q.model_copy(update={"log_sd": form})
    exact = simulate(fishery(), survey()).dataset.observations.fleets[1].totals.value
    noisy = survey(model=model, noise=0.4, log_sd=stated, sexes=())
    own = simulator(simulate(fishery(), survey(), noisy).dataset)
    made = trials(own, 300, scale)
    drawn = [trial.dataset.observations.fleets[2].totals for trial in made]
    ratios = np.array([totals.value / exact for totals in drawn])
    assert ratios.mean() == pytest.approx(1, abs=0.015)
    assert np.log(ratios).std() == pytest.approx(0.4 * scale, rel=0.04)
    assert (drawn[0].log_sd == stated * scale).all()  # the refit is not told the fitted sd
    if form == "estimated":
        true_sd = np.exp(made[0].truth.parameters["log_sd[gear 2]"])
        assert true_sd == pytest.approx(0.4 * scale, rel=0.01)


@pytest.mark.parametrize("weight", [1.0, 0.25, None])
def test_compositions_have_the_variance_of_their_likelihood(weight):
    model = FleetModel(composition="dirichlet_multinomial")
    if weight:
        model = FleetModel(composition_weight=weight)
    sampled = survey(model=model, sample_size=400.0, precision=None if weight else 0.2)
    own = simulator(simulate(fishery(), survey(), sampled).dataset)
    fleets = [trial.dataset.observations.fleets[2] for trial in trials(own, 150)]
    shares = np.array([data.compositions[0].shares for data in fleets])
    mean = shares.mean(axis=0)
    expected = weight and 1 / (400 * weight)
    if not weight:
        alpha = 400 * np.exp(own.truth.parameters["log_precision[gear 2]"])
        expected = (400 + alpha) / (1 + alpha) / 400
    assert (shares.var(axis=0, ddof=1) / (mean * (1 - mean))).mean() == pytest.approx(
        expected, rel=0.05
    )


def test_redrawn_recruitment_follows_its_penalty_and_leaves_f():
    own = simulator(simulate(fishery(), survey()).dataset, recruitment_sd=0.6)
    truths = [trial.truth for trial in trials(own, 100, redraw=True)]
    level = own.truth.parameters["log_mean_recruits[Fish]"]
    deviations = np.log([truth.series.recruits for truth in truths]) - level
    assert deviations.mean() == pytest.approx(0.6**2 / 2, abs=0.03)
    assert deviations.std() == pytest.approx(0.6, abs=0.03)
    last = truths[0].parameters["recruit_dev[Fish, year 2014]"]
    assert last == pytest.approx(deviations[0, -1, 0])
    np.testing.assert_array_equal(truths[0].series.F, own.truth.series.F)


def test_m2_has_standard_errors_that_match_its_spread():
    gears, truth, options = CASES["fixed predator, given ration, yearly diet"]
    own = simulator(simulate(*(replace(g, **NOISY) for g in gears), **truth).dataset, **options)
    recoveries = [own.refit(trial) for trial in trials(own, 12, 0.3)]
    misses = [(r.estimates.m2 - own.truth.m2) / r.standard_errors.m2 for r in recoveries]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=0.3)


def test_a_dataset_is_cut_at_the_last_year_or_refused_with_the_reason():
    dataset = simulate(fishery(), survey()).dataset
    assert simulator(dataset, last_year=2005).truth.series.years[-1] == 2005
    empty = replace(dataset.observations, fleets=(FleetData(), FleetData()))
    for data, options, reason in (
        (dataset, {"last_year": 2030}, "Allowed: 1995 to 2014"),
        (dataset, {"predation": True}, "hold no diet"),
        (dataset.through(1993), {}, "5 years or more"),
        (replace(dataset, observations=empty), {}, "Fish has no catch or index"),
    ):
        with pytest.raises(InputError, match=reason):
            simulator(data, **options)
