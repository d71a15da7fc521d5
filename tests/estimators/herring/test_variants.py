"""HER's mode that estimates F, six controls, retrospective runs and the later program."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import mse
from estimators.herring import HerringEstimator
from estimators.herring.likelihood import likelihood_of
from mse.contracts import Evidence
from mse.errors import InputError
from operating_models.herring import Herring
from operating_models.herring.reader import read, replayed
from tests.gradients import assert_gradient
from tests.herring_files import TON, YEARS, edit, peel, stock, write_run

MILT_CONSTANT = len(YEARS) * -norm(0, 1e-10).logpdf(0)


def fit(folder, **options):
    return mse.fit(folder, model="herring", retrospective=0, jitter=0, **options)


def model_of(data, **options):
    return likelihood_of(HerringEstimator.model.read(data, HerringEstimator.FileOptions(**options)))


def value(model):
    return model.tape.evaluate(model.tape.parameters.x)[0]


@pytest.mark.parametrize(
    ("run", "objective"),
    [("her_2019_estimated_f", -406.219139530579), ("her_2018_six_controls", -1196.18086981499)],
)
@pytest.mark.parametrize("left_out", [["*.par"], ["*.par", "*.rep", "*.cor"]])
def test_other_runs_reach_their_objectives(reference, tmp_path, run, objective, left_out):
    folder = reference / "herring_other" / run
    shutil.copytree(folder, tmp_path / "run", ignore=shutil.ignore_patterns(*left_out))
    found = fit(tmp_path / "run")
    assert found.converged
    assert found.objective == pytest.approx(objective, abs=1e-6)
    assert_allclose(found.series.ssb, replayed(folder).series.ssb, rtol=1e-5)


def test_estimated_f_has_the_published_standard_errors(reference):
    folder = reference / "herring_other" / "her_2019_estimated_f"
    rows = [line.split() for line in (folder / "her.cor").read_text().splitlines()]
    published = [float(row[3]) for row in rows if row[1:2] == ["sd_ssb"]]
    assert_allclose(fit(folder).standard_errors.ssb[:, 0], published, rtol=1e-3)


def test_the_replay_takes_its_catch_from_f(tmp_path):
    write_run(tmp_path, "her_f")
    edit(tmp_path / "bay.dat", "catch", 3 * 5 + 1, "-9")
    edit(tmp_path / "bay.dat", "catch", 3 * 6 + 1, "0")
    true, history = stock("her_f"), replayed(tmp_path)
    assert_allclose(history.numbers[:-1], 1000 * true.numbers)
    assert_allclose(history.seasons.catch, TON * true.catch)
    assert_allclose(history.seasons.ssb, true.ssb)
    assert "an F even in 1999" in history.inputs.notes[-1]
    assert 1998 not in Herring.read(tmp_path).observations.fleets[0].totals.year
    with pytest.raises(InputError, match="catch of 1998 is missing"):
        fit(tmp_path, estimate_f=False)


def test_a_projected_year_has_the_catch_equation_of_the_history(tmp_path):
    true, history = stock("her_f"), replayed(write_run(tmp_path, "her_f"))
    year = history.year(-1, history.numbers[-2], history.inputs.data.weight[-1])
    for season in year.at_catch(TON * true.catch[-1]), year.at_f(history.seasons.F[-1]):
        assert_allclose(season.caught, 1000 * true.caught[-1])
    assert year.at_catch(0.0).catch == 0
    assert_allclose(year.at_catch(1e12).F, year.max_f)


def test_the_gradient_and_terms_with_f_estimated(tmp_path):
    model = model_of(write_run(tmp_path, "her_f", closed=(2003,)))
    x = model.tape.parameters.x
    x = x + np.random.default_rng(3).normal(0, 0.02, len(x))
    assert_gradient(model.tape.evaluate, x)
    model.tape.evaluate(x)
    history, terms, observed = model.history(), model.tape.components(), model.data.catch
    residuals = np.log(np.where(observed > 0, observed / history.seasons.catch, 1.0))
    assert_allclose(terms["Catch data", "Fishery"], -norm(0, 0.05).logpdf(residuals).sum())
    assert_allclose(terms["Mean F", "Herring"], -norm(0.2, 2).logpdf(np.log(history.effort).mean()))


def test_in_the_loop_a_closure_has_no_f(tmp_path):
    closed = (2003, 2016)
    dataset = Herring.read(write_run(tmp_path, "her_f", closed))
    estimator = HerringEstimator(HerringEstimator.Options(), dataset.biology)
    found = estimator.assess(Evidence(observations=dataset.observations, biology=dataset.biology))
    assert found.series.F[np.isin(YEARS, closed)].max() < 1e-10
    assert_allclose(found.series.ssb[:, 0], stock("her_f", closed).ssb, rtol=0.2)


@pytest.mark.parametrize("redraw", [False, True])
def test_a_self_test_with_tiny_errors_recovers_the_stock(tmp_path, redraw):
    run, out = write_run(tmp_path / "run", "her_f"), tmp_path / "out"
    settings = {"replicates": 1, "workers": 1, "error_scale": 0.01, "redraw_recruitment": redraw}
    result = mse.self_test(run, out, model="herring", **settings)
    assert not result["fit_status"].any()
    assert_allclose(result["ssb_estimate"], result["ssb"], rtol=0.01)


def test_six_controls_mean_a_deviation_sd_of_5(tmp_path):
    ctl = write_run(tmp_path, "her") / "bay.ctl"
    eight = value(model_of(tmp_path))
    ctl.write_text(ctl.read_text().replace(" 0.3 1 5\n", " 0.3\n"))
    edit(ctl, "other", 0, "6")
    assert value(model_of(tmp_path)) == eight


def test_the_report_tells_the_later_program(tmp_path):
    earlier = value(model_of(write_run(tmp_path, "her")))
    (tmp_path / "her.rep").write_text("nll\n 1 2 3 0 5 6\niage\n 3 4\n")
    assert value(model_of(tmp_path)) == pytest.approx(earlier - MILT_CONSTANT)
    assert value(model_of(tmp_path, milt_constant=True)) == earlier


@pytest.mark.parametrize("kind", ["her", "her_f"])
def test_a_retrospective_run_ends_with_its_parameters(tmp_path, kind):
    full = read(write_run(tmp_path, kind))
    peel(tmp_path / "her.par", 12)
    history = replayed(tmp_path)
    assert_allclose(history.seasons.ssb, stock(kind).ssb[:-12])
    assert_allclose(history.inputs.mean_weight, full.mean_weight)
    found = fit(tmp_path)
    assert found.converged and found.series.years[-1] == 2004
    assert any("retrospective" in note for note in found.warnings)
    # The block of M that is cut off keeps its deviation.
    assert sum(row["name"] == "log_M_dev" for row in found.parameters) == 2


def test_the_outputs_of_last_years_data_are_no_retrospective_run(tmp_path):
    peel(write_run(tmp_path, "her") / "her.par", 1)
    (tmp_path / "her.rep").write_text("dat_nyr\n2015\n")
    assert read(tmp_path).data.years[-1] == 2016


def test_missing_compositions_can_be_fitted_as_flat(tmp_path):
    skipped = model_of(write_run(tmp_path, "her", closed=(2003,)))
    assert "missing_compositions" in skipped.inputs.notes[-1]
    shares = np.nan_to_num(skipped.data.catch_shares, nan=7.0)
    flat = likelihood_of(replace(skipped.inputs, data=replace(skipped.data, catch_shares=shares)))
    assert value(model_of(tmp_path, missing_compositions="flat")) == pytest.approx(value(flat))
    assert value(skipped) != pytest.approx(value(flat))
