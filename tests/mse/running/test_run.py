"""Whole runs: the store, its independence of how work is split, and what is never lost."""

import json
import multiprocessing
import re
import shutil
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import mse
from mse.contracts import FitStatus
from mse.results import summary
from mse.running import backlog, dispatch
from tests.experiments import ASSESSED, PERFECT, assert_same, experiment, small_model
from tests.jobs import files

POLICIES = {"assessed": ASSESSED, "perfect": PERFECT}
RULE = """
import time
import numpy as np
from mse.contracts import Advice

class Own:
    advises = "catch"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        return Advice("catch", np.full(2, {}))
"""
OWN = {"own": PERFECT | {"rule": "rules.py:Own"}, "perfect": PERFECT}


def arrays(results):
    return {name: results[name].values for name in results.data_vars}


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
    table = pd.read_csv(finished / "summary.csv").set_index(["policy", "species"])
    catch = mse.open_results(finished)["catch"].sel(policy="assessed", species="Hunter")
    assert table.loc[("assessed", "Hunter"), "mean_catch"] == pytest.approx(float(catch.mean()))
    assert (table.loc["perfect", "ssb_relative_error"] == 0).all()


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


@pytest.fixture
def with_own_rule(tmp_path, monkeypatch):
    """Runs an experiment whose local rule advises this expression."""

    def run(catch, out="out", **settings):
        (tmp_path / "rules.py").write_text(RULE.format(catch))
        return mse.run(experiment(OWN, **settings), out, workers=1)

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize(
    ("catch", "shown"), [("1 / 0", "ZeroDivisionError"), ("np.nan", "must be finite")]
)
def test_a_failing_plug_in_does_not_end_the_run_and_can_be_mended(with_own_rule, catch, shown):
    """Pitfall 6."""
    results = with_own_rule(catch)
    assert mse.summary("out")["failed_fit_rate"].tolist() == [0, 0, 0, 0]
    assert (results["fit_status"].isel(policy=0) == FitStatus.RULE_ERROR).all()
    [failure] = json.loads(results.attrs["failures"])
    assert shown in failure["message"]
    assert ("np.full(2, 1 / 0)" if "/" in catch else "Traceback") in failure["traceback"]
    assert shown in Path("out/report.html").read_text()
    sound = Path("out/results.zarr/ssb/0.1.0.0.0").stat()
    xr.testing.assert_identical(with_own_rule(10), with_own_rule(10, "undisturbed"))
    assert Path("out/results.zarr/ssb/0.1.0.0.0").stat().st_mtime_ns == sound.st_mtime_ns
    with pytest.raises(mse.InputError, match=r"rules\.py has changed"):
        with_own_rule(11)


def test_a_plug_in_that_never_returns_is_reported_and_can_be_mended(with_own_rule):
    undisturbed = with_own_rule(10, "undisturbed")  # first, so that compiling is not timed
    with pytest.raises(mse.RunError, match=r"policy own .* not returned after 3 s .*rules\.py"):
        with_own_rule("time.sleep(1000)", cluster={"replicate_timeout": 3})
    with pytest.warns(UserWarning, match="partial run"):
        assert mse.summary("out")["replicates"].tolist() == [0, 0, 3, 3]
    assert "This run is partial" in Path("out/report.html").read_text()
    xr.testing.assert_identical(with_own_rule(10), undisturbed)


def test_a_run_is_extended_to_the_arrays_of_one_made_whole(finished, tmp_path):
    """Pitfalls 4 and 21. Wording, scoring and the cluster may differ on the way."""
    first = experiment({"assessed": ASSESSED}, title="Draft", metrics={"limit": 0.3})
    mse.run(first | {"cluster": {"type": "pbs", "jobs": 9}}, tmp_path, workers=1)
    extended = mse.run(experiment(POLICIES, replicates=12), tmp_path, workers=1)
    xr.testing.assert_identical(extended, mse.open_results(finished))
    assert (tmp_path / "summary.csv").read_text() == (finished / "summary.csv").read_text()


def test_a_rehearsal_leaves_no_trace_in_the_results(finished, tmp_path, monkeypatch):
    """Workers rehearse when kernels had to be compiled."""
    monkeypatch.setattr(
        "mse.running.experiment.compiling_announced", lambda say: nullcontext(lambda: True)
    )
    with patch.object(dispatch, "rehearse", wraps=dispatch.rehearse) as rehearse:
        results = mse.run(experiment(POLICIES, replicates=12), tmp_path, workers=2)
    assert len(rehearse.call_args.args[1]) == 2
    xr.testing.assert_identical(results, mse.open_results(finished))


def test_workers_that_started_early_end_with_a_refused_experiment(tmp_path):
    before = set(multiprocessing.active_children())
    with pytest.raises(mse.InputError, match="Whale"):
        mse.run(experiment({"a": PERFECT | {"f_ages": {"Whale": [1, 2]}}}), tmp_path, workers=2)
    assert set(multiprocessing.active_children()) <= before and not files(tmp_path)


def test_a_damaged_store_is_not_summarised(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    (tmp_path / "results.zarr" / "catch" / "0.1.0.0.0").unlink()
    with pytest.raises(mse.InputError, match="damaged: 12 replicates"):
        mse.report(tmp_path)


def test_all_output_can_go_to_a_url(tmp_path):
    url, memory = f"memory://{tmp_path.name}", fsspec.filesystem("memory")
    results = mse.run(experiment(), url, workers=1)
    xr.testing.assert_identical(results, mse.run(experiment(), tmp_path, workers=1))
    assert memory.cat(f"{url}/summary.csv") == (tmp_path / "summary.csv").read_bytes()
    assert memory.cat(str(mse.report(url))).lower().startswith(b"<!doctype html>")
    memory.rm(url, recursive=True)


def test_a_summary_reads_a_bounded_number_of_replicates_at_once(finished, monkeypatch):
    """Pitfall 18."""
    whole, read, sizes = mse.summary(finished), summary.Scores._read, []

    def noted(scores, name, key, wanted):
        sizes.append(len(wanted))
        return read(scores, name, key, wanted)

    monkeypatch.setattr(summary, "_CELLS_AT_ONCE", 100)
    monkeypatch.setattr(summary.Scores, "_read", noted)
    pd.testing.assert_frame_equal(mse.summary(finished), whole)
    assert max(sizes) == 5
    assert all(variable.chunks for variable in mse.open_results(finished).values())


def test_a_dry_run_counts_what_is_left_and_writes_nothing(finished, tmp_path):
    before, settings = files(finished), experiment(POLICIES, replicates=20)
    assert mse.dry_run(settings, finished).pairings["to_compute"].tolist() == [8, 8]
    assert files(finished) == before
    estimate = mse.dry_run(settings, tmp_path / "out", replicates=12, workers=1)
    assert not any(tmp_path.iterdir())
    assert estimate.seconds == pytest.approx(12 * estimate.pairings["seconds_each"].sum())
    chunks = [
        data
        for path, data in before.items()
        if re.fullmatch(r"0\.[01]\.0(\.0\.0)?", path.name)
        and path.parts[-3] not in ("history", "reference")
    ]
    assert estimate.files == len(chunks)
    assert 0.5 < estimate.bytes / sum(map(len, chunks)) < 2
    outputs = sum(len(data) for path, data in before.items() if path.suffix in (".csv", ".html"))
    assert 0.5 < estimate.output_bytes / outputs < 2
    assert "12 replicates of 2026-2030" in str(estimate)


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
