import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import mse
from estimators.sms import SmsEstimator
from estimators.sms.data import FitInputs, run_of
from estimators.sms.options import with_year_effects
from mse.contracts import FitStatus, Streams
from mse.errors import InputError
from mse.fitting import solving
from mse.fitting.convergence import full_check
from operating_models.sms import Sms
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read
from tests.gradients import assert_gradient
from tests.operating_models.sms import made_up as m
from tests.sms_files import write_run

QUICK = {"model": "sms", "retrospective": 0, "jitter": 0}


def solve(run, tolerance):
    stocks = tuple(range(len(run.species)))
    return solving.solve(SmsEstimator.model, FitInputs(run), stocks, tolerance)


def values_of(optimum):
    return optimum.restored().effects.values()


def test_the_baltic_key_run_is_reached_from_default_starts(reference):
    folder = reference / "sms_baltic"
    fit = mse.fit(folder, **QUICK)
    assert fit.converged and fit.objective == pytest.approx(-1646.498875, abs=1e-5)
    assert_allclose(fit.series.ssb.T.ravel(), mse.hindcast(folder, model="sms")["ssb"], rtol=1e-5)
    errors = pd.read_csv(folder / "output" / "sms.std", sep=r"\s+").groupby("name")["std.dev"]
    assert_allclose(
        fit.standard_errors.ssb.T, errors.get_group("hist_SSB").values.reshape(2, -1)[:, :48], 1e-3
    )
    recruits = [row["se"] for row in fit.parameters if row["name"] == "log_recruits"]
    assert_allclose(recruits, errors.get_group("log_rec"), rtol=1e-3)


def test_the_baltic_single_species_stage(reference):
    solution = solve(read(reference / "sms_baltic").without_predation(), 1e-5).solution
    assert solution.value == pytest.approx(-1329.962427, abs=1e-6)


def test_a_fit_needs_no_estimates_and_writes_its_residuals(tmp_path):
    folder, out = write_run(tmp_path / "run", {"sms.par": None}), tmp_path / "out"
    fit = mse.fit(folder, out, model="sms", retrospective=1, jitter=1)
    assert json.loads((out / "fit.json").read_text())["converged"]
    assert fit.objective < m.made_up().objective
    misses = (fit.series.ssb - m.made_up().ssb[m.OTHERS :].T) / fit.standard_errors.ssb
    assert np.abs(misses).max() < 4
    assert fit.retrospective[0].converged and fit.retrospective[0].series.years[-1] == 2015
    assert fit.jitter[0].objective == pytest.approx(fit.objective, abs=1e-6)
    for name in "residuals", "stomach_residuals":
        residuals = pd.read_csv(out / f"{name}.csv")["residual"].dropna()
        assert abs(residuals.mean()) < 0.15 and 0.85 < residuals.std() < 1.1
    assert "Stomachs" in (out / "report.html").read_text()


def year_effects(folder, **settings):
    run = with_year_effects(read(folder).without_predation(), SmsEstimator.FileOptions(**settings))
    fitted = solve(run, 1e-4)
    assert fitted.solution.max_gradient < 1e-4
    return replay(run, values_of(fitted)).series.F, fitted


def test_effort_stands_in_for_the_year_effect(made_up_folder, tmp_path):
    effort = m.made_up().f[3, :, 0, 3]
    pd.DataFrame({"year": m.YEARS, "Saithe": effort}).to_csv(tmp_path / "effort.csv", index=False)
    f, _ = year_effects(made_up_folder, effort={"Saithe": list(50 * effort)})
    assert_allclose(f[:, 1] / f[0, 1], effort / effort[0])
    assert_allclose(f[:, 1], m.made_up().f[3, :, :, 3].sum(axis=1), rtol=0.1)
    from_file, _ = year_effects(made_up_folder, effort={"Saithe": tmp_path / "effort.csv"})
    assert_allclose(from_file, f, rtol=1e-4)


def test_a_spline_of_the_year_effect(made_up_folder):
    f, _ = year_effects(made_up_folder, spline={"Saithe": [2005, 2011]})
    knots, log_f = np.array([2001, 2005, 2011, 2016]), np.log(f[:, 1])
    assert_allclose(CubicSpline(knots, log_f[knots - 2001], bc_type="natural")(m.YEARS), log_f)
    every_year, free = (year_effects(made_up_folder, spline=own)[1] for own in ({"Saithe": 16}, {}))
    assert every_year.solution.value == pytest.approx(free.solution.value, abs=1e-6)


def test_the_common_schema_can_be_fitted(made_up_folder):
    fit = mse.fit(Sms.read(made_up_folder), last_year=2015, **QUICK)
    assert fit.converged and fit.series.years[-1] == 2015
    assert_allclose(fit.series.ssb[:, 1], m.made_up().ssb[3, :-1], rtol=0.2)


def test_cohorts_that_are_gone_before_any_ages_are_sampled_do_not_stop_a_fit(made_up_folder):
    data = Sms.read(made_up_folder)
    fleets = [
        replace(own, compositions=tuple(ages.where(ages.year > 2002) for ages in own.compositions))
        for own in data.observations.fleets
    ]
    late = replace(data, observations=replace(data.observations, fleets=tuple(fleets)))
    run = run_of(late, SmsEstimator.FileOptions(), predation=False).only(1)
    assert run.recruitment[0].unseen == (3, 4)  # ages 4 and 5 join age 3 in the plus group
    fitted = solve(run, 1e-6)
    assert full_check(fitted.likelihood.tape, fitted.solution, 1e-4).converged
    assert_allclose(
        replay(run, values_of(fitted)).series.ssb[2:, 0], m.made_up().ssb[3, 2:], rtol=0.25
    )
    assert_gradient(fitted.likelihood.tape.evaluate, fitted.solution.x + 0.1)
    assert not run_of(data, SmsEstimator.FileOptions(), predation=False).recruitment[1].unseen


def test_stocks_fitted_one_by_one_are_at_the_joint_optimum(made_up_folder):
    run = read(made_up_folder).without_predation()
    whole, parts = solve(run, 1e-6).solution, [solve(run.only(s), 1e-6) for s in range(4)]
    assert whole.max_gradient < 1e-6
    assert whole.value == pytest.approx(sum(part.solution.value for part in parts), abs=1e-9)


def hockey_stick(run, breakpoint):
    term = replace(run.recruitment[0], curve="hockey_stick", breakpoint=breakpoint, weight=1.0)
    return solve(replace(run, recruitment=(term,)), 1e-6)


def test_an_estimated_breakpoint_beats_given_ones_and_corners_converge(made_up_folder):
    run = read(made_up_folder).only(1)  # saithe's optimum lies on a corner
    best = hockey_stick(run, None)
    ssb = replay(run, values_of(best)).series.ssb[:, 0]
    given = [hockey_stick(run, float(own)).solution for own in ssb]
    assert max(own.max_gradient for own in (best.solution, *given)) < 1e-6
    assert best.solution.value < min(own.value for own in given) + 1e-6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimate_m": True}, "estimate_m is not supported"),
        ({"last_year": 2030}, "Give a year from 2005 to 2016"),
        ({"spline": {"Coda": 4}}, "Did you mean 'Cod'"),
        ({"spline": {"Cod": [1990]}}, "spline.Cod: 1990 is before"),
        ({"effort": {"Cod": [1, 2]}}, "effort.Cod: give 16 values"),
        ({"effort": {"Cod": [0] + [1] * 15}}, "above 0 for 2001"),
        ({"flat_from_age": 3}, "option file gives these ages"),
    ],
)
def test_settings_that_cannot_work_are_refused(made_up_folder, settings, message):
    with pytest.raises(InputError, match=message):
        mse.fit(made_up_folder, **QUICK, **settings)


@pytest.fixture(scope="module")
def simulator(made_up_folder):
    return SmsEstimator.simulator(made_up_folder, SmsEstimator.FileOptions())


def test_precise_data_recover_ssb(simulator):
    trial = simulator.simulate(Streams(1, 1), 0.01, redraw_recruitment=True)
    assert np.abs(trial.truth.series.recruits / simulator.truth.series.recruits - 1).max() > 0.5
    recovery = simulator.refit(trial)
    assert recovery.status == FitStatus.CONVERGED
    assert_allclose(recovery.estimates.series.ssb[3:-3], trial.truth.series.ssb[3:-3], rtol=0.01)
    assert recovery.estimates.parameters.keys() == simulator.truth.parameters.keys()


def test_a_trial_depends_only_on_its_streams(simulator):
    trials = [simulator.simulate(Streams(1, n), 1.0, False) for n in (1, 2, 1)]
    first, other, again = (trial.dataset.observations.fleets[0].totals.value for trial in trials)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert_allclose(trials[1].truth.series.ssb, simulator.truth.series.ssb)
