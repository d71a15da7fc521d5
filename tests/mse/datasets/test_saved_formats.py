"""Observations saved by earlier versions stay readable. Release 0.1.0 wrote those of format 1."""

import shutil

import pandas as pd
import pytest

import mse
from mse.datasets.layouts import FORMAT_VERSION
from tests.jobs import ROOT


@pytest.mark.parametrize("name", ["tables", "observations.nc"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_value_is_read(tmp_path, version, name):
    shutil.unpack_archive(ROOT / f"tests/fixtures/observations_format_{version}.zip", tmp_path)
    assert pd.read_csv(tmp_path / "tables/dataset.csv")["format_version"].item() == version
    mse.observations(tmp_path / name, tmp_path / "again")
    for table in (tmp_path / "tables").glob("*.csv"):
        saved, again = pd.read_csv(table), pd.read_csv(tmp_path / "again" / table.name)
        pd.testing.assert_frame_equal(again[saved.columns], saved, rtol=1e-12, obj=table.name)
