import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from estimators.herring import HerringEstimator
from mse.contracts import Dataset, Evidence, FitStatus, Streams
from mse.datasets.files import write_dataset
from mse.errors import InputError
from operating_models.herring import Herring
from tests import herring_files
from tests.experiments import pairing, replicate
from tests.herring_files import edit, write_run

QUICK = {"retrospective": 0, "jitter": 0}


@pytest.fixture(scope="module", params=["ls", "her"])
def folder(request, tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("runs") / request.param, request.param)


@pytest.fixture(scope="module")
def simulator(folder):
    return pickle.loads(pickle.dumps(HerringEstimator.simulator(folder, options())))


def options(**settings):
    return HerringEstimator.FileOptions(**QUICK | settings)


def assessed(dataset, memory=None, **settings):
    estimator = HerringEstimator(HerringEstimator.Options(**settings), dataset.biology)
    evidence = Evidence(observations=dataset.observations, biology=dataset.biology, memory=memory)
    return estimator.assess(evidence)


def names(fit):
    return [row["name"] for row in fit.parameters]


@pytest.mark.parametrize("redraw", [False, True])
def test_precise_data_give_the_true_ssb(simulator, redraw):
    trial = simulator.simulate(Streams(1, 1), 0.01, redraw)
    recovery = simulator.refit(trial)
    assert recovery.status == FitStatus.CONVERGED
    assert_allclose(recovery.estimates.series.ssb[1:-3], trial.truth.series.ssb[1:-3], rtol=0.01)
    assert recovery.estimates.parameters.keys() == trial.truth.parameters.keys()
    assert np.allclose(trial.truth.series.recruits, simulator.truth.series.recruits) != redraw
    assert_allclose(trial.truth.series.F, simulator.truth.series.F, rtol=1e-6)


def test_standard_errors_are_of_the_size_of_the_errors(simulator):
    recoveries = [simulator.refit(simulator.simulate(Streams(1, n), 1, False)) for n in range(8)]
    errors = [(r.estimates.series.ssb - simulator.truth.series.ssb) for r in recoveries]
    scores = np.divide(errors, [r.standard_errors.series.ssb for r in recoveries])
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.parametrize("objective", ["ls", "her"])
def test_either_objective_fits_either_kind_of_files(folder, objective):
    fit = HerringEstimator.fit(folder, options(objective=objective))
    assert fit.converged
    assert objective.upper() in fit.description
    assert_allclose(fit.series.ssb[:, 0], herring_files.stock(folder.name).ssb, rtol=0.3)


def test_a_peel_is_the_fit_to_fewer_years(folder):
    peel = HerringEstimator.fit(folder, options(retrospective=2)).retrospective[1]
    cut = HerringEstimator.fit(Herring.read(folder).through(2014), options())
    assert_allclose(peel.series.ssb, cut.series.ssb, rtol=1e-5)
    assert_allclose(HerringEstimator.fit(folder, options(last_year=2014)).objective, peel.objective)


def test_a_warm_start_finds_the_same_optimum(folder):
    dataset = Herring.read(folder)
    warm = assessed(dataset, assessed(dataset.through(2015)).memory)
    assert_allclose(warm.series.ssb, assessed(dataset).series.ssb, rtol=1e-5)


def test_data_without_a_control_file_take_their_blocks_from_the_options(folder):
    native = Herring.read(folder)
    plain = replace(native, biology=replace(native.biology, structure=None))
    fit = HerringEstimator.fit(plain, options(mortality_breaks=[2006]))
    assert fit.converged
    mortality = fit.biology.stocks[0].natural_mortality[:, 0, 0]
    assert herring_files.YEARS[1:][np.diff(mortality) != 0].tolist() == [2006]


@pytest.mark.parametrize("name", ["saved.nc", "saved"])
def test_saved_observations_give_the_same_fit(folder, tmp_path, name):
    write_dataset(Herring.read(folder), tmp_path / name)
    saved, native = (mse.fit(data, model="herring", **QUICK) for data in (tmp_path / name, folder))
    assert saved.objective == pytest.approx(native.objective, abs=1e-7)


def test_m_can_be_held_at_what_the_assessor_assumes(folder):
    dataset = Herring.read(folder)
    fit = HerringEstimator.fit(dataset, options(estimate_m=False))
    assert fit.converged
    assert_allclose(*(own.biology.stocks[0].natural_mortality for own in (fit, dataset)))


def test_negative_phases_hold_parameters(tmp_path):
    edit(write_run(tmp_path / "her", "her") / "bay.ctl", "maturity", 3, "-2")
    fit = HerringEstimator.fit(tmp_path / "her", options())
    assert "age_50" not in names(fit)
    assert_allclose(fit.biology.stocks[0].maturity[:, 0], 0.5)
    ls = write_run(tmp_path / "ls", "ls")
    edit(ls / "bay.ctl", "phases", 1, "-1")
    mortality = HerringEstimator.fit(ls, options()).biology.stocks[0].natural_mortality
    assert tuple(mortality[[0, -1], 0, 0]) == herring_files.M
    assert "M" in names(HerringEstimator.fit(ls, options(estimate_m=True)))
    (ls / "model.par").unlink()
    with pytest.raises(InputError, match=r"phases.*hold M.*no \.par file"):
        HerringEstimator.fit(ls, options())


def test_late_data_leave_an_assessment_of_every_year(folder):
    """Years without data add next to nothing, so they are the earlier fit, carried forward."""
    dataset = Herring.read(folder)
    late = replace(dataset.observations.through(2014), last_year=2016)
    found, earlier = assessed(Dataset(dataset.biology, late)), assessed(dataset.through(2014))
    assert (found.status, found.advice_year) == (FitStatus.CONVERGED, 2017)
    series, year = found.series, earlier.forecast
    assert_allclose(series.ssb[:-2], earlier.series.ssb, rtol=1e-3)
    # The forecast differs only in its weights, by 3%, and in recruits, a tenth of the spawners.
    later = year.advance(series.F[-2], series.recruits[-1])
    expected = year.project(series.F[-2]).ssb, later.project(series.F[-1]).ssb
    assert_allclose(series.ssb[-2:], expected, rtol=0.07)


def test_egg_residuals_are_about_the_median(folder):
    """Both objectives square ln(observed ÷ predicted), with no bias correction."""
    fit = HerringEstimator.fit(folder, options(objective="her"))
    (eggs,) = fit.totals
    z, log_sd = eggs.residuals[eggs.fitted], eggs.log_sd[eggs.fitted]
    term = (z**2 / 2 + np.log(log_sd * np.sqrt(2 * np.pi))).sum()
    assert term == pytest.approx(fit.components["Index data", eggs.fleet.name], abs=1e-6)


@pytest.mark.parametrize("threshold", [0, 1e9])
def test_the_loop_is_closed_with_and_without_a_fishery(folder, threshold):
    policy = {"estimator": "herring", "rule": {"type": "herring_threshold", "threshold": threshold}}
    arrays = replicate(policy, model={"type": "herring", "data": str(folder)})
    assert (arrays["fit_status"] == FitStatus.CONVERGED).all()
    assert (arrays["catch"] > 0).all() == (threshold == 0)
    assert abs(np.log(arrays["ssb_estimate"] / arrays["ssb"]).mean()) < 0.3


def test_systems_that_it_cannot_assess_are_refused_up_front(folder):
    with pytest.raises(InputError, match="one stock, but there are 2 species"):
        pairing({"estimator": "herring", "rule": "no_fishing"})
    biology = Herring.read(folder).biology
    with pytest.raises(InputError, match="one survey of spawning biomass"):
        HerringEstimator(HerringEstimator.Options(), replace(biology, fleets=biology.fleets[:1]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"predation": True}, "predation"),
        ({"estimate_m": False}, "negative phase"),
        ({"last_year": 1997}, "from 2000 to 2016"),
        ({"maturity_breaks": [1995]}, "maturity_breaks: 1995"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(folder, settings, message):
    with pytest.raises(InputError, match=message):
        mse.fit(folder, model="herring", **settings)
