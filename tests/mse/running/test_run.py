"""Whole runs: the store, its independence of how work is split, and what is never lost."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import mse
from mse.running import backlog
from tests.experiments import ASSESSED, PERFECT, assert_same, experiment, small_model

POLICIES = {"assessed": ASSESSED, "perfect": PERFECT}
BROKEN_RULE = """
class Broken:
    advises = "catch"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        return 1 / 0
"""


def arrays(results):
    return {name: results[name].values for name in results.data_vars}


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    mse.run(experiment(POLICIES, replicates=12), out, workers=1)
    return out


def test_xarray_alone_opens_the_store(finished):
    results = xr.open_zarr(finished / "results.zarr")
    for name in "ssb", "biomass", "recruits", "catch", "advice", "F", "ssb_estimate", "fit_status":
        assert results[name].dims == ("scenario", "policy", "replicate", "year", "species")
        assert results[name].attrs["units"]
        assert np.isfinite(results[name]).all()
    assert results["fit_status"].dtype.kind == "i"
    assert results["fit_status"].attrs["flag_meanings"].split()[0] == "converged"
    assert results["year"].values.tolist() == list(range(2026, 2031))
    assert results["species"].values.tolist() == ["Prey", "Hunter"]
    assert results.attrs["format_version"] == 1
    assert json.loads(results.attrs["experiment"])["policies"]["perfect"]["rule"]["spr"] == 0.4
    history = xr.open_zarr(finished / "results.zarr", group="history")
    assert history["year"].values[[0, -1]].tolist() == [2011, 2025]
    assert history["F"].values[0, -1].tolist() == [0.4, 0.3]


def test_the_summary_holds_the_stored_means(finished):
    summary = pd.read_csv(finished / "summary.csv").set_index(["policy", "species"])
    catch = mse.open_results(finished)["catch"].sel(policy="assessed", species="Hunter")
    assert summary.loc[("assessed", "Hunter"), "mean_catch"] == pytest.approx(float(catch.mean()))
    assert (summary.loc["perfect", "ssb_relative_error"] == 0).all()


def test_results_do_not_depend_on_how_work_is_split(finished, tmp_path, monkeypatch):
    """Pitfall 4: other workers, blocks and policy order, and the first replicates of more."""
    monkeypatch.setattr(backlog, "MOST_REPLICATES", 2)
    reordered = experiment(dict(reversed(POLICIES.items())), replicates=15)
    other = mse.run(reordered, tmp_path, workers=2).sel(policy=list(POLICIES))
    assert_same(arrays(other.isel(replicate=slice(12))), arrays(mse.open_results(finished)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"policies": {"a": PERFECT | {"rule": "tier3"}}}, "Did you mean 'npfmc_tier3'"),
    ],
)
def test_other_or_bad_input_leaves_results_untouched(finished, changes, message):
    before = files(finished)
    with pytest.raises(mse.InputError, match=message):
        mse.run(experiment(POLICIES, replicates=12) | changes, finished, workers=1)
    assert files(finished) == before


def test_overwriting_waits_until_every_check_has_passed(finished):
    before = files(finished)
    policy = PERFECT | {"rule": {"type": "constant_f", "F": {"Pray": 0.1}}}
    with pytest.raises(mse.InputError, match="Did you mean 'Prey'"):
        mse.run(experiment({"a": policy}), finished, overwrite=True)
    assert files(finished) == before


def test_a_failing_local_plug_in_does_not_end_the_run(tmp_path, monkeypatch):
    """Pitfall 6."""
    (tmp_path / "rules.py").write_text(BROKEN_RULE)
    monkeypatch.chdir(tmp_path)
    policies = {"broken": PERFECT | {"rule": "rules.py:Broken"}, "perfect": PERFECT}
    results = mse.run(experiment(policies), "out", workers=2)
    assert mse.summary("out")["failed_fit_rate"].tolist() == [1, 1, 0, 0]
    [failure] = json.loads(results.attrs["failures"])
    assert "return 1 / 0" in failure["traceback"]
    assert "ZeroDivisionError" in (tmp_path / "out" / "report.html").read_text()
    assert list(json.loads(results.attrs["input_hashes"])) == ["rules.py"]


def test_names_stay_text_in_html_and_csv(tmp_path):
    model = small_model()
    model["species"] = {"=<script>$a^{$": model["species"]["Prey"]}
    settings = experiment({"@<b>x": PERFECT}, model=model, title="<i>T</i>", years=1, replicates=1)
    mse.run(settings, tmp_path, workers=1)
    page = (tmp_path / "report.html").read_text()
    assert not any(tag in page for tag in ("<script>", "<b>x", "<i>T"))
    assert "&lt;script&gt;" in page
    assert "base,'@<b>x,'=<script>$a^{$," in (tmp_path / "summary.csv").read_text()


def test_a_store_from_a_later_format_is_refused(tmp_path):
    mse.run(experiment(years=1, replicates=1), tmp_path, workers=1)
    zarr.open_group(tmp_path / "results.zarr", mode="r+").attrs["format_version"] = 99
    zarr.consolidate_metadata(tmp_path / "results.zarr")
    with pytest.raises(mse.InputError, match="format 99"):
        mse.open_results(tmp_path)


@pytest.mark.parametrize("file", ["GOAatf.rda", "GOApollock.rda"])
def test_two_sex_and_time_varying_assessments_run_in_the_loop(reference, tmp_path, file):
    settings = experiment({"assessed": ASSESSED}, model={"type": "ceattle", "data": file})
    results = mse.run(settings, tmp_path, data=reference / "ceattle", replicates=2, workers=1)
    assert (results["fit_status"] == 0).all()
    np.testing.assert_allclose(results["catch"], results["advice"], rtol=1e-9)
    first = results.isel(year=0)
    np.testing.assert_allclose(first["ssb_estimate"], first["ssb"], rtol=0.01)


def test_the_bering_sea_experiment_first_advises_the_published_catch(reference, tmp_path):
    data = reference / "ceattle"
    results = mse.run("bering_sea", tmp_path, data=data, replicates=1, years=3, workers=1)
    assert (results["max_gradient"] < 1e-4).all()
    cod_ramp = (227815.7 / 234856 - 0.05) / 0.95
    advice = results["advice"].sel(policy="tier3", year=2018).values.ravel()
    np.testing.assert_allclose(advice[[0, 2]], [3917235, 56692], rtol=1e-4)
    assert cod_ramp < advice[1] / 160556 < 1
