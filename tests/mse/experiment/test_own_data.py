"""From any data to an experiment that runs."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.contracts import Series, Streams
from mse.experiment.loading import load
from mse.experiment.planning import plan
from mse.loop.replicate import run_replicate
from tests import herring_files, hydra_files, sms_files
from tests.experiments import experiment, small_model
from tests.imports import assessed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WRITERS = {
    "observations": lambda path: mse.observations(experiment(), path),
    "estimates": lambda path: mse.observations(assessed(n_draws=3), path),
    "sms": sms_files.write_run,
    "hydra": hydra_files.write,
    "herring": lambda path: herring_files.write_run(path, "her"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_init_recognises_the_data_and_writes_a_study_that_runs(tmp_path, kind):
    WRITERS[kind](tmp_path / "data")
    planned = plan(load(mse.init(tmp_path / "study", data=tmp_path / "data"), years=1))
    model = planned.experiment.scenarios["base"].operating_model
    assert model.name == {"observations": "ceattle", "estimates": "ceattle"}.get(kind, kind)
    assert model.options.parameter_uncertainty == (kind == "estimates")
    assert not [line for line in planned.cautions() if "ignores SSB" in line]
    assert all(own.sees_data for own in planned.pairings.values())
    record = run_replicate(next(iter(planned.pairings.values())), Streams(1, 1))
    assert not record.failures and np.isfinite(record.arrays["ssb_estimate"]).all()


def test_an_assessments_own_points_become_the_limit_and_the_rule(tmp_path):
    points = {"Blim": 9000.0, "Btrigger": 14000.0, "Fmsy": 0.28}
    mse.observations(assessed('Cod "4.b"', reference_points=points), tmp_path / "data")
    study = tomllib.loads(mse.init(tmp_path / "a", data=tmp_path / "data").read_text("utf-8"))
    rule, name = study["policies"]["ices"]["rule"], 'Cod "4.b"'
    assert (rule["F"][name], rule["btrigger"][name]) == (0.28, 14000)
    curve = study["scenarios"]["base"]["operating_model"]["recruitment"]["species"][name]
    assert study["metrics"]["blim"][name] == curve["beta"] == 9000


def test_recruitment_that_has_fallen_is_fitted_to_recent_years(tmp_path):
    dataset = assessed()
    (own,) = dataset.estimates
    earlier = replace(own, numbers=np.concatenate([4 * own.numbers, own.numbers], axis=1))
    earlier = replace(earlier, F={k: np.concatenate([f, f], axis=1) for k, f in own.F.items()})
    longer = replace(dataset, biology=dataset.biology.over(1961, 2020), estimates=(earlier,))
    for name, data, years in ("steady", dataset, None), ("fallen", longer, [2001, 2020]):
        points = (replace(data.estimates[0], reference_points={"Blim": 9000.0}),)
        mse.observations(replace(data, estimates=points), tmp_path / name)
        study = tomllib.loads(mse.init(tmp_path / name, data=tmp_path / name).read_text("utf-8"))
        recruitment = study["scenarios"]["base"]["operating_model"]["recruitment"]
        assert recruitment["species"]["Cod"].get("years") == years


def test_data_that_no_model_reads_get_each_ones_reason(tmp_path):
    (tmp_path / "run.dat").write_text("1 2 3")
    with pytest.raises(mse.InputError, match=r"(?s)--model.*As herring.*As hydra.*As sms"):
        mse.init(tmp_path / "a", data=tmp_path)
    assert not (tmp_path / "a.toml").exists()


@pytest.mark.parametrize("name", ["ceattle", "sms", "herring"])
def test_saved_observations_condition_a_model_on_its_fit(tmp_path, name):
    herring_files.write_run(tmp_path / "run", "her")
    source = (
        tmp_path / "run" if name == "herring" else experiment(model=small_model(history_years=25))
    )
    dataset = mse.observations(source, tmp_path / "data", model=name)
    given = {"type": name, "data": str(tmp_path / "data"), "parameter_uncertainty": True}
    model = load(experiment(model=given)).experiment.scenarios["base"].operating_model.build(2)
    fit = mse.fit(dataset, model=name, retrospective=0, jitter=0)
    assert_allclose(Series.of(model.history).ssb, fit.series.ssb, rtol=1e-6)
    drawn = Series.of(model.history_of(model.start(Streams(1, 1)))).ssb
    assert 1e-4 < np.abs(np.log(drawn / fit.series.ssb)).mean() < 0.5


def test_a_path_is_looked_for_under_data_and_then_beside_the_experiment(tmp_path):
    for folder, names in ("data", ["both.csv"]), ("study", ["both.csv", "beside.csv"]):
        (tmp_path / folder).mkdir()
        for name in names:
            (tmp_path / folder / name).write_text("year,temperature\n2026,5\n")
    path = mse.init(tmp_path / "study" / "a")
    text = path.read_text("utf-8") + "[scenarios.base.operating_model.climate.temperature]\n"
    for name, folder in ("both.csv", "data"), ("beside.csv", "study"):
        path.write_text(f'{text}file = "{name}"\n', "utf-8")
        assert load(path, tmp_path / "data").folders.files[name] == tmp_path / folder / name
    path.write_text(f'{text}file = "besid.csv"\n', "utf-8")
    with pytest.raises(mse.InputError, match=r"does not exist, nor does .*study.* 'beside.csv'"):
        load(path, tmp_path / "data")
