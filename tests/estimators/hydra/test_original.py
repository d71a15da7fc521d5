"""Runs of Hydra's estimation version: a made-up one with every option, and the real one."""

import shutil

import numpy as np
import pytest

import mse
from estimators.hydra import HydraEstimator
from estimators.hydra.likelihood.original import OriginalLikelihood
from mse.contracts import Streams
from mse.errors import InputError
from mse.importing.recognising import opened
from tests import hydra_estimation_files as files
from tests.hydra_files import model

QUICK = {"model": "hydra", "retrospective": 0, "jitter": 0}


def likelihood(data, **settings):
    inputs = HydraEstimator.model.read(data, HydraEstimator.FileOptions(**settings))
    return HydraEstimator.model.likelihood(inputs, ())


def value(own):
    return own.tape.evaluate(own.tape.parameters.x)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return files.write(tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize("yearly_q", [False, True])
def test_the_objective_and_its_gradient_with_every_block_free(tmp_path, yearly_q):
    v = files.dat_items(phases=files.ALL_FREE, changes=[-99, 1, 7, 0.6, int(yearly_q)])
    p = files.blocks(yearly_q)
    observed = files.tables(v, p)
    observed["catch"].append([1, 1, 3, 2, 0.0, 0.5])  # none, by a fleet that does not catch it
    own = likelihood(files.write(tmp_path, v, p, observed))
    assert value(own) == pytest.approx(files.objective(v, p, observed), rel=1e-11)
    rng = np.random.default_rng(1)
    x = own.tape.parameters.x + rng.normal(0, 0.05, len(own.tape.parameters.x))
    assert len(x) == sum(block.size for block in p.values()) - 9
    found, gradient = own.tape.evaluate(x)
    assert found == pytest.approx(files.objective(v, own.values(), observed), rel=1e-11)
    np.testing.assert_allclose(own.history().end, 1000 * files.predictions(v, own.values())["end"])
    steps = 1e-5 * np.eye(len(x))
    slopes = [(own.tape.evaluate(x + h)[0] - own.tape.evaluate(x - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["saved.nc", "saved"])
def test_saved_observations_keep_the_whole_model(run, tmp_path, name):
    mse.observations(run, tmp_path / name, model="hydra")
    assert value(likelihood(opened(tmp_path / name))) == pytest.approx(value(likelihood(run)))
    mse.check(tmp_path / name, model="hydra")


def test_a_fit_frees_only_the_blocks_with_a_phase_and_can_be_peeled(run):
    fit = mse.fit(run, None, **QUICK | {"retrospective": 1, "first_year": 2001})
    assert fit.converged
    assert fit.retrospective[0].converged
    assert fit.retrospective[0].series.years[-1] == 2011
    free = "ln_yr1N ln_avg_recruitment recruitment_devs F_devs fishsel_pars ln_survey_q logit_vuln"
    assert {row["name"] for row in fit.parameters} == set(free.split())
    assert np.nanstd(fit.stomach_residuals["residual"]) == pytest.approx(1, abs=0.3)


def test_an_empty_initial_bin_is_at_a_bound_and_the_rest_keep_their_errors(tmp_path):
    v, p = files.dat_items(phases=[1] + [-1] * 16), files.blocks()
    p["ln_yr1N"][2, 3] = -30.0
    observed = files.tables(v, p)
    for name, column in ("survey lengths", 2), ("catch lengths", 3):
        for row in (row for row in observed[name] if row[column] == 3):
            row[column + 2] = 0
    for row in observed["survey"] + observed["catch"]:
        row[-2] *= 0.8 if row[-3] == 3 and row[-4] > 5 else 1  # too few for the youngest to exist
    fit = mse.fit(files.write(tmp_path, v, files.blocks(), observed), None, **QUICK)
    assert fit.converged
    assert next(r["value"] for r in fit.parameters if r["label"] == "ln_yr1N[3, bin 1]") < -5
    assert "At a bound: ln_yr1N[3, bin 1]." in fit.warnings
    assert [row["label"] for row in fit.parameters if np.isnan(row["se"])] == ["ln_yr1N[3, bin 1]"]


def test_a_self_test_with_precise_data_recovers_the_truth(run):
    simulator = HydraEstimator.simulator(run, HydraEstimator.FileOptions())
    trial = simulator.simulate(Streams(1, 1), 0.01, False)
    found = simulator.refit(trial).estimates.series
    np.testing.assert_allclose(found.biomass, trial.truth.series.biomass, rtol=0.01)


def test_the_fit_is_a_truth_whose_replicates_draw_their_parameters(run):
    hydra = model(data=str(run), parameter_uncertainty=True, species_names=["A", "B", "C"])
    ssb = np.array([year.ssb for year in hydra.history])
    np.testing.assert_allclose(ssb, mse.fit(run, None, **QUICK).series.ssb, rtol=1e-6)
    drawn = hydra.history_of(hydra.start(Streams(1, 1)))[-1].ssb / ssb[-1]
    assert (abs(drawn - 1) > 1e-5).all()
    assert (abs(drawn - 1) < 0.5).all()
    assert [f.name for f in hydra.biology.fleets[:3]] == ["A gear 1", "A survey", "A survey 2"]


def test_without_the_original_model_f_and_vulnerability_are_estimated_from_the_same_data(run):
    own = likelihood(run, original_model=False)
    assert not isinstance(own, OriginalLikelihood)
    value(own)
    assert ("Diet data", "1") in own.tape.components()
    with pytest.raises(InputError, match="no such settings as targeting"):
        likelihood(run, targeting=True)


def test_a_replay_is_of_the_par_and_is_compared_with_the_report(run, tmp_path):
    folder, p = shutil.copytree(run, tmp_path / "run"), files.blocks()
    with pytest.warns(UserWarning, match="history is that of the starting values"):
        starts = mse.hindcast(folder, None, model="hydra")
    p["ln_yr1N"] += np.log(2)
    (folder / "hydra_sim.par").write_text(files.text(p))
    replayed = mse.hindcast(folder, None, model="hydra")
    assert replayed["biomass"][0] == pytest.approx(2 * starts["biomass"][0])
    zeros = {"EstNsize": 3 * 12 * 2 * 4, "EstRec": 3 * 11, "EstFsize": 3 * 12 * 2 * 4}
    (folder / "hydra_sim.rep").write_text("".join(f"{k} a\n{' 1' * n}\n" for k, n in zeros.items()))
    with pytest.warns(UserWarning, match="The replay differs .* hydra_sim.rep"):
        mse.hindcast(folder, None, model="hydra")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"changes": [5, 2, -99, 1, 0]}, "a change in M1 is not supported"),
        ({"changes": [0]}, "Other generations"),
        ({"targets": [[1, 1, 1], [0, 0, 0]]}, "fleet 2 catches no species"),
    ],
)
def test_what_the_dat_cannot_hold_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        mse.check(files.write(tmp_path, files.dat_items(**changes)), model="hydra")


@pytest.mark.parametrize(("column", "allowed"), [(2, "species, a whole number"), (4, "cv above 0")])
def test_a_bad_observation_is_named_by_its_line(tmp_path, column, allowed):
    observed = files.tables(files.dat_items(), files.blocks())
    observed["survey"][1][column] = 0
    with pytest.raises(InputError, match=rf"run-ts.dat, line 3 \(survey indices\).*{allowed}"):
        mse.check(files.write(tmp_path, observed=observed), model="hydra")


def test_the_reference_has_its_objective_at_its_parameters(reference):
    inputs = HydraEstimator.model.read(reference / "hydra_estimation", HydraEstimator.FileOptions())
    stored = HydraEstimator.model.start_at_stored(inputs, ())
    assert value(stored) == pytest.approx(10730.117847, abs=1e-6)
    comparison = inputs.results.compare_replay(stored.history().series)
    assert comparison.agrees


def test_the_reference_is_reached_from_its_pin_with_its_standard_errors(reference, tmp_path):
    folder = reference / "hydra_estimation"
    for file in (folder / "input").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    fit = mse.fit(tmp_path, None, **QUICK)
    assert fit.converged
    assert fit.objective == pytest.approx(10730.117847, abs=1e-6)
    published = np.loadtxt(folder / "output" / "hydra_sim.std", str, skiprows=1)
    assert len(fit.parameters) == len(published)
    for name in set(published[:, 1]):
        rows = sorted(
            (r for r in fit.parameters if r["name"] == name), key=lambda r: r.get("part", "")
        )
        values, errors = published[published[:, 1] == name, 2:].astype(float).T
        np.testing.assert_allclose([row["value"] for row in rows], values, rtol=1e-3, atol=1e-5)
        np.testing.assert_allclose([row["se"] for row in rows], errors, rtol=0.01)
