import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.reports.self_test_report import self_test_report
from mse.self_testing import statistics, store
from tests.scripted import SPECIES, Other, Scripted
from tests.systems import fishery, simulate, survey

COD, SPRAT = SPECIES


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "native.dat"
    path.write_text("1")
    return path


@pytest.fixture
def quick(data, monkeypatch):
    """A scripted self-test without its figures, which take most of the time."""
    monkeypatch.setattr("mse.reports.self_test_outputs.self_test_report", lambda results, found: "")
    defaults = {"data": data, "model": Scripted, "replicates": 8, "workers": 1}
    return lambda out, **given: mse.self_test(out=out, **defaults | given)


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("scripted")
    mse.self_test(data, out, model=Scripted, replicates=8, workers=1)
    return out


def summary(folder):
    return mse.summary(folder).set_index(["species", "quantity"])


def test_failed_fits_stay_in_the_summary(folder):
    table = summary(folder)
    # Seven estimates, of which 0.19 is the middle. Four of eight lie within 1.96 × 0.1.
    for quantity in "terminal_ssb", "ssb", "recruits", "F", "M2":
        assert table.loc[SPRAT, quantity].tolist() == pytest.approx([np.expm1(0.19), 4 / 8])
    assert (COD, "M2") not in table.index  # nothing eats it


def test_parameters_are_judged_on_converged_fits(folder):
    misses = np.array([0, 0.1, -0.15, 0.19, 0.2, 0.3])
    [row] = pd.read_csv(folder / "by_parameter.csv").to_numpy().tolist()
    assert row[0] == "log_q[Survey]"
    assert row[1:] == pytest.approx(
        [-1, misses.mean(), np.sqrt(misses @ misses / 6), 0.1, 4 / 6, 6]
    )


def test_a_closed_year_has_no_error_in_f(folder):
    table = pd.read_csv(folder / "by_year.csv").query("quantity == 'F'")
    assert table["median_relative_error"].isna().tolist() == [False, True, False, False] * 2
    assert table["q25"].iloc[0] == pytest.approx(np.expm1(0.1) / 2)


def test_the_outputs_keep_their_form_and_names_stay_text(folder):
    lines = (folder / "summary.csv").read_text().splitlines()
    assert lines[0] == "species,quantity,median_relative_error,coverage_95"
    assert any(line.startswith("'=Sprat,terminal_ssb,") for line in lines)
    results = xr.open_zarr(folder / "results.zarr")
    assert results["fit_status"].values.ravel().tolist() == [0] * 6 + [2, 3]
    assert results["ssb_se"].dims == ("scenario", "policy", "replicate", "year", "species")
    assert results["ssb_estimate"].attrs["units"] == "tonnes"
    assert mse.open_history(folder)["ssb"].values[0, -1].tolist() == [400, 40]
    page = (folder / "report.html").read_text()
    assert "6 of 8 refits converged (75.0%). 1 met an error." in page
    assert "ZeroDivisionError: no fish" in page
    assert "<script>" not in page
    assert "<b>note" not in page


def test_report_writes_the_same_files_again(folder):
    files = [folder / name for name in ("summary.csv", "by_year.csv", "report.html")]
    before = [file.read_bytes() for file in files]
    for file in files:
        file.unlink()
    assert mse.report(folder) == folder / "report.html"
    assert [file.read_bytes() for file in files] == before


def test_reading_in_small_pieces_changes_nothing(folder, monkeypatch):
    whole = statistics.statistics(mse.open_results(folder))
    monkeypatch.setattr(store, "REPLICATES_AT_ONCE", 3)
    monkeypatch.setattr(statistics, "_MOST_CELLS", 1)
    pieces = statistics.statistics(mse.open_results(folder))
    for name in "overall", "by_year", "parameters":
        pd.testing.assert_frame_equal(getattr(pieces, name), getattr(whole, name))


@pytest.mark.parametrize("calls", [0, 5])
def test_a_stopped_test_has_a_report_and_resumes_to_the_same(quick, tmp_path, monkeypatch, calls):
    whole, refit, left = quick(tmp_path / "whole", redraw_recruitment=True), Scripted.refit, [calls]

    def interrupted(self, trial):
        left[0] -= 1
        if left[0] == -1:
            raise KeyboardInterrupt
        return refit(self, trial)

    monkeypatch.setattr(Scripted, "refit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path, redraw_recruitment=True)
    with pytest.warns(match="partial run"):
        stopped = mse.open_results(tmp_path)
    stored = int(stopped["done"].sum())
    assert stored <= calls
    assert f"{stored} of 8 replicates" in self_test_report(stopped, statistics.statistics(stopped))
    xr.testing.assert_equal(quick(tmp_path, redraw_recruitment=True).load(), whole.load())
    assert left[0] == -1 - (8 - stored)  # the stored ones were not refitted
    assert len(np.unique(whole["ssb"][0, 0, :, 0, 0])) == 8


def test_other_settings_do_not_mix_with_stored_results(quick, tmp_path):
    quick(tmp_path)
    for change in {"error_scale": 0.5}, {"seed": 2}, {"predation": True}, {"estimator": Other}:
        with pytest.raises(mse.InputError, match="--overwrite"):
            quick(tmp_path, **change)
    quick(tmp_path, error_scale=0.5, overwrite=True)
    assert summary(tmp_path).loc[COD, "ssb"].tolist() == pytest.approx([np.expm1(0.095), 6 / 8])


def test_a_cross_test_matches_years_and_species_and_compares_only_like_with_like(quick, tmp_path):
    results = quick(tmp_path, estimator={"type": Other, "bias": -0.1}, redraw_recruitment=True)
    table = summary(tmp_path)
    np.testing.assert_allclose(table["median_relative_error"], -0.1)
    assert table["coverage_95"].isna().all()
    assert not {"F", "M2", "parameter"} & set(results.variables)
    assert results["ssb_estimate"].sel(year=2001).isnull().all()


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"replicates": 0}, "replicates: 0 is not allowed"),
        ({"error_scale": 0}, "error_scale: 0 is not allowed"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "--workers"),
        ({"predaton": True}, "Did you mean 'predation'"),
        ({"model": "perfect"}, "perfect cannot simulate"),
        ({"estimator": "ceatle"}, "Did you mean 'ceattle'"),
        ({"estimator": "perfect"}, "cannot fit a file"),
        ({"estimator": {"bias": 1}}, "`type`"),
        ({"estimator": {"type": Other, "bias": -2}}, "from Scripted: it needs lengths"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(quick, tmp_path, given, reason):
    with pytest.raises(mse.InputError, match=reason):
        quick(tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


def test_the_command_tests_ceattle_on_saved_observations(command, quick, tmp_path):
    noisy = {"log_sd": 0.1, "sample_size": 200.0}
    dataset = simulate(fishery(**noisy), survey(**noisy), m=0.2, assumed_m=0.3).dataset
    mse.observations(dataset, tmp_path / "data.nc")
    common = "self-test", tmp_path / "data.nc", "--estimate-m", "--replicates", 6
    code, said = command(*common, "--out", tmp_path / "own", "--error-scale", 0.1, "--workers", 1)
    assert (code, "6 of 6 refits converged" in said) == (0, True)
    assert abs(summary(tmp_path / "own").at[("Fish", "ssb"), "median_relative_error"]) < 0.01
    # The same estimator with the same options, through `fit`.
    settings = tmp_path / "settings.toml"
    settings.write_text("error_scale = 0.1\n[estimator]\nestimate_m = true\n")
    flags = "--settings", settings, "--estimator", "ceattle", "--workers", 1
    assert command(*common, "--out", tmp_path / "cross", *flags)[0] == 0
    own, cross = (mse.open_results(tmp_path / name).load() for name in ("own", "cross"))
    xr.testing.assert_allclose(own, cross, rtol=1e-6)
    direct = quick(
        tmp_path / "direct", data=dataset, model="ceattle", replicates=1, estimate_m=True
    )
    xr.testing.assert_allclose(direct["ssb"].load(), own["ssb"].isel(replicate=[0]))
    assert command("self-test", tmp_path / "none.xlsx", "--out", tmp_path / "x")[0] == 2
