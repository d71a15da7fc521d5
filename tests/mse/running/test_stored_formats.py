"""Stores written by earlier versions stay readable."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import mse
from mse.results.layout import DIMENSIONS, FORMAT_VERSION
from mse.results.provenance import code_cautions
from tests.experiments import SPECIES, experiment, small_model
from tests.fixtures.write_store import POLICIES, QUOTAS
from tests.jobs import ROOT, files, stored

PROMISED = "ssb", "biomass", "recruits", "catch", "advice", "F", "ssb_estimate", "fit_status"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures" / f"store_format_{request.param}.zip", tmp_path)
    return tmp_path


def test_xarray_alone_reads_it_whole(folder):
    ledger = xr.open_zarr(folder / "results.zarr", group="ledger").load()
    assert not ledger["raised"].any()
    results = xr.open_zarr(folder / "results.zarr").load()
    assert results.attrs["status"] == "complete"
    for name in PROMISED:
        assert results[name].dims == DIMENSIONS
        assert np.isfinite(results[name]).all()
    for species, quota in QUOTAS.items():
        np.testing.assert_allclose(results["catch"].sel(policy="fixed", species=species), quota)
    history = xr.open_zarr(folder / "results.zarr", group="history").load()
    assert history["F"].values[0, -1].tolist() == [0.4, 0.3]
    points = xr.open_zarr(folder / "results.zarr", group="reference").load()
    assert (points["value"].sel(point="B0") > 0).all()


def test_it_is_summarised_and_reported(folder):
    summary = mse.summary(folder).set_index(["policy", "species"])
    assert summary.loc["fixed", "mean_catch"].to_dict() == pytest.approx(QUOTAS)
    assert (summary["replicates"] == 3).all()
    assert "A made-up system" in mse.report(folder).read_text()


def extended(folder, replicates, **settings):
    """Any warning of other results is left to the tests of provenance."""
    with warnings.catch_warnings(action="ignore"):
        mse.run(experiment(POLICIES, replicates=replicates), folder, workers=1, **settings)
    return stored(folder), xr.open_zarr(folder / "results.zarr", group="ledger").load()


def test_it_is_extended_with_its_own_variables_and_checksums(folder):
    before = stored(folder)
    checksums = xr.open_zarr(folder / "results.zarr", group="ledger")["checksum"].load()
    after, ledger = extended(folder, 4)
    xr.testing.assert_equal(after.sel(replicate=[1, 2, 3]), before)
    np.testing.assert_array_equal(ledger["checksum"][..., :3], checksums)
    assert ledger["code"].values.tolist() == [[[0, 0, 0, 1]] * 2]
    assert (mse.summary(folder)["replicates"] == 4).all()


def test_recomputing_makes_it_a_fresh_store_with_every_variable(folder):
    extended(folder, 4)
    again, _ = extended(folder, 4, recompute=True)
    assert "ssb_never_fished" in again
    assert code_cautions(again) == []
    xr.testing.assert_equal(again, extended(folder / "fresh", 4)[0])


def test_a_new_scenario_brings_no_variable_that_stored_replicates_would_lack(folder):
    given, before = experiment(POLICIES), stored(folder)
    given["scenarios"]["same"] = given["scenarios"]["base"]
    with warnings.catch_warnings(action="ignore"):
        assert set(mse.run(given, folder, workers=1)) == set(before)


def test_its_species_cannot_change_places(folder):
    """Pitfall 28."""
    before, model = files(folder), small_model(species=dict(reversed(SPECIES.items())))
    with pytest.raises(mse.InputError, match="order Prey, Hunter, and is now Hunter, Prey"):
        mse.run(experiment(POLICIES, model=model), folder, workers=1, recompute=True)
    assert files(folder / "results.zarr").items() <= before.items()


def test_a_baseline_that_it_lacks_is_refused_before_anything_changes(folder):
    before = files(folder / "results.zarr")
    given = experiment(POLICIES, replicates=4) | {"metrics": {"unfished": "never_fished"}}
    with pytest.raises(mse.InputError, match=r"no never-fished SSB.*--recompute"):
        mse.run(given, folder, workers=1)
    assert files(folder / "results.zarr") == before
