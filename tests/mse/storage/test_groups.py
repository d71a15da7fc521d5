"""Against xarray and zarr, as the writer and as the reader."""

import json

import numpy as np
import pytest
import xarray as xr
from numcodecs import Zstd

from mse.storage.groups import Group, Variable, axes, group_files, placeholder, read_group
from mse.storage.places import write_bytes

VALUES = np.array([[1.5, np.nan, 3.0], [4.0, 5.0, 6.0]])
LABELS = {"species": ["Cod", "Ål"], "year": [2001, 2002, 2003]}
GEARS = ("species",), np.array(["trawl", "pot"])
SAME = xr.Dataset(
    {"ssb": (tuple(LABELS), VALUES, {"units": "tonnes"})}, LABELS | {"gear": GEARS}, {"note": "é"}
)
GROUP = Group(
    {"ssb": Variable(tuple(LABELS), VALUES, {"units": "tonnes"})},
    axes(**LABELS) | {"gear": Variable(*GEARS)},
    {"note": "é"},
)


def test_xarray_reads_what_is_written(tmp_path):
    for name, content in group_files(GROUP, ["ssb", *GROUP.coords]).items():
        write_bytes(tmp_path / name, content)
    xr.testing.assert_identical(xr.open_zarr(tmp_path, consolidated=False).load(), SAME)


@pytest.fixture(params=[str, object])
def by_xarray(tmp_path, request):
    """In chunks that do not divide the arrays."""
    given = SAME.assign_coords(species=np.array(LABELS["species"], request.param))
    encoding = {
        name: {"compressors": [Zstd()], "chunks": (2,) * own.ndim}
        for name, own in given.variables.items()
    }
    given.drop_vars("gear").to_zarr(
        tmp_path, group="past", zarr_format=2, encoding={k: encoding[k] for k in ("ssb", *LABELS)}
    )
    return tmp_path


def test_what_xarray_wrote_is_read(by_xarray):
    found = read_group(by_xarray, "past")
    assert {name: own.values.tolist() for name, own in found.coords.items()} == LABELS
    np.testing.assert_array_equal(found["ssb"].values, VALUES)
    assert (found["ssb"].attrs, found.attrs) == ({"units": "tonnes"}, {"note": "é"})


def test_a_missing_chunk_or_a_foreign_codec_is_refused(by_xarray):
    (by_xarray / "past/ssb/0.1").unlink()
    with pytest.raises(FileNotFoundError):
        read_group(by_xarray, "past")
    content = json.loads((file := by_xarray / ".zmetadata").read_text())
    content["metadata"]["past/ssb/.zarray"]["compressor"] = {"id": "pickle"}
    file.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="pickle"):
        read_group(by_xarray, "past")


def test_a_selection_is_xarrays_and_leaves_placeholders_empty():
    chosen = {"species": ["Ål", "Cod"], "year": [2003]}
    for name in "ssb", "gear", "year":
        np.testing.assert_array_equal(GROUP.sel(chosen)[name].values, SAME.sel(chosen)[name])
    large = Variable(("species", "replicate"), placeholder((2, 10**12)))
    part = Group({"ssb": large}, GROUP.coords).sel({"species": ["Cod"]})
    assert part["ssb"].values.shape == (1, 10**12)
