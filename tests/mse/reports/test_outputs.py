import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.reports.outputs import write_outputs
from mse.reports.run.contents import ITEMS
from mse.results.exports import write_netcdf, write_tidy_csv
from mse.results.layout import DIMENSIONS
from mse.results.summary import Scores
from tests.experiments import experiment
from tests.mse.reports.made_up import PAST, RATES, Fishery, made_up


@dataclass(frozen=True)
class Stops(Fishery):
    def __call__(self, streams):
        if self.rate > 0.5:
            raise ArithmeticError("<b>no</b> fish")
        return super().__call__(streams)


def test_trajectories_go_to_tidy_csv_in_batches(folder, study, monkeypatch):
    monkeypatch.setattr("mse.results.exports._ROWS_AT_ONCE", 60)
    table = pd.read_csv(write_tidy_csv(folder, study.scores))
    expected = study.results[["ssb", "choke", "fit_status"]].to_dataframe(DIMENSIONS).reset_index()
    expected["policy"] = expected["policy"].replace("=SUM(1)", "'=SUM(1)")
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False)
    np.testing.assert_allclose(table["depletion"], table["ssb"] / table["ssb_unfished"])
    assert len(pd.read_csv(folder / "history.csv")) == 3 * PAST * 2


def test_trajectories_go_to_netcdf_in_batches(folder, study, monkeypatch):
    monkeypatch.setattr("mse.results.exports._ROWS_AT_ONCE", 60)
    path = write_netcdf(folder, study.scores)
    with xr.open_dataset(path) as found, xr.open_dataset(path, group="history") as past:
        for name in "ssb", "choke", "fit_status":
            xr.testing.assert_equal(found[name], study.results[name])
        xr.testing.assert_equal(past["catch"], mse.open_history(folder)["catch"])
        assert found["ssb"].attrs["units"] == "tonnes"
        assert found.attrs["experiment"] == study.results.attrs["experiment"]


def test_batches_may_straddle_the_stores_files(tmp_path, monkeypatch):
    monkeypatch.setattr("mse.results.inventory.chunk_replicates", lambda variables: 3)
    scores = Scores.of(made_up(tmp_path, {"only": 0.1}, ["Cod"]))
    for wanted in slice(2, 7), slice(3, 6), slice(7, 99):
        found = scores.runs("base", "only", wanted)["ssb"]
        np.testing.assert_array_equal(found, scores.results["ssb"].values[0, 0, wanted])


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_the_command_saves_figures_under_safe_names(command, study, monkeypatch, kind, start):
    folder = study.scores.chunks.store.parent
    monkeypatch.setattr("mse.reports.outputs.Study.of", lambda folder, settings: study)
    monkeypatch.setattr("mse.reports.outputs.run_report", lambda study: "")
    monkeypatch.setattr("mse.reports.outputs.write_text", lambda path, text: None)
    monkeypatch.setattr(
        "mse.reports.run.saving.contents", lambda study: {"overall": ITEMS["overall"]}
    )
    assert command("report", folder, "--figures", kind)[0] == 0
    files = sorted((folder / "figures").glob(f"*.{kind.lower()}"))
    names = "1_weighted_reference_set", "2_base", "3_", "4_poor"
    assert [file.stem for file in files] == [f"overall-{name}" for name in names]
    assert all(file.read_bytes().startswith(start) for file in files)


def test_unknown_formats_are_refused_together(command, folder):
    code, text = command("report", folder, "--figures", "jpg", "--trajectories", "netcfd")
    assert code == 2 and "svg, png, pdf" in text and "Did you mean 'netcdf'" in text


@pytest.mark.filterwarnings("ignore:.*partial run")
@pytest.mark.parametrize("rates", [RATES, {"only": 0.6}])
def test_a_partial_store_says_so_and_shows_its_tracebacks(tmp_path, rates):
    with pytest.raises(mse.RunError):
        made_up(tmp_path, rates, ["Cod"], replicates=2, task=Stops)
    page = mse.report(tmp_path, trajectories="csv").read_text()
    stored = 2 * (len(rates) - 1)
    assert f"This run is partial.</strong> {stored} of {stored + 2} replicates" in page
    assert "Cannot be judged" in page and "nan" not in page.replace('"nan"', "").split("<script")[0]
    assert "Traceback" in page and "&lt;b&gt;no&lt;/b&gt; fish" in page
    assert len(pd.read_csv(tmp_path / "trajectories.csv")) == 6 * stored


def test_outputs_can_go_to_a_url(tmp_path):
    url = made_up(f"memory://{tmp_path.name}", {"only": 0.1}, ["Cod"], years=1, replicates=1)
    beside = write_outputs(url, trajectories="netcdf").scores.chunks.store.parent
    assert (beside / "trajectories.nc").read_bytes().startswith(b"\x89HDF")
    assert b"One replicate cannot tell" in (beside / "report.html").read_bytes()


def test_a_run_in_one_process_loads_no_library_that_it_can_do_without(tmp_path):
    """Each would add a good part of a second to every run."""
    policies = {"closed": {"estimator": "perfect", "rule": {"type": "constant_f", "F": 0}}}
    given = experiment(policies, years=2, replicates=1)
    code = f"""
import sys
from mse.commands.run import run_and_report
flags = dict.fromkeys(("overwrite", "progress", "recompute", "workers", "scheduler"))
run_and_report({given!r}, {str(tmp_path)!r}, replace=(), **flags)
print(*sys.modules)"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "jinja2" in loaded and not {"matplotlib", "xarray", "zarr", "dask"} & set(loaded)
