"""All of a store but its replicates: metadata, coordinates and side groups."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from mse.results.chunks import CHECKSUM, CODE, CODEC, DONE, DRAFT, MARKS, RAISED, Grid
from mse.results.job import LEADING, Job
from mse.storage.places import Place, read_if_there, write_bytes

_MEANINGS = {
    DONE: "1 once the replicate is stored",
    RAISED: "1 if a plug-in raised an error in the replicate",
    CHECKSUM: "CRC-32 of the replicate's variables",
    CODE: "the code that made the replicate, by its number in the attribute codes",
}
_ROOT, _ALL = ".zattrs", ".zmetadata"


class Skeleton:
    """It is made afresh by every run, which both extends a store and mends these files."""

    def __init__(self, store: Place, job: Job, grid: Grid) -> None:
        self._store = store
        self._files = _small_files(job, grid)
        for name, spec in (grid.variables | MARKS).items():
            self._files |= _array_files(name, spec, job.template, grid)
        self._files["ledger/.zgroup"] = self._files[".zgroup"]
        self._own_attributes = json.loads(self._files.pop(_ROOT))

    def write(self, attributes: Mapping[str, Any]) -> None:
        """The root's attributes go first, since they are all that a resumed run needs."""
        self._put(_ROOT, _encoded(self._own_attributes | dict(attributes)), sync=True)
        for name, data in self._files.items():
            self._put(name, data)
        self.set_attributes(attributes)

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        root = self._own_attributes | dict(attributes)
        metadata = {k: json.loads(v) for k, v in self._files.items() if "/.z" in f"/{k}"}
        consolidated = {"metadata": {_ROOT: root} | metadata, "zarr_consolidated_format": 1}
        self._put(_ROOT, _encoded(root), sync=True)
        self._put(_ALL, _encoded(consolidated), sync=True)

    def _put(self, name: str, data: bytes, sync: bool = False) -> None:
        if read_if_there(self._store / name) != data:
            write_bytes(self._store / name, data, self._store / DRAFT, sync)


def stored_attributes(store: Place) -> dict[str, Any] | None:
    """The root's attributes, from whichever of their two copies is whole."""
    for name in _ROOT, _ALL:
        try:
            found = json.loads(read_if_there(store / name) or "")
            attributes = found if name == _ROOT else found["metadata"][_ROOT]
            if "format_version" in attributes:
                return dict(attributes)
        except (ValueError, KeyError, TypeError):
            continue
    return None


def stored_labels(store: Place, axis: str) -> list[Any] | None:
    """None if there are none, or they are damaged."""
    source = store if isinstance(store, Path) else str(store)
    try:
        array = zarr.open_array(source, path=axis, mode="r", zarr_format=2)
        whole = array.nchunks_initialized == array.nchunks
        return list(np.asarray(array[:]).tolist()) if whole else None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        return None


def _small_files(job: Job, grid: Grid) -> dict[str, bytes]:
    buffers: dict[str, Any] = {}
    order = {"scenario": grid.scenarios, "policy": grid.policies}
    root = job.template.drop_vars(list(job.template.data_vars))
    groups: list[tuple[str | None, xr.Dataset]] = [(None, root), *job.groups.items()]
    for name, group in groups:
        ordered = group.sel({dim: labels for dim, labels in order.items() if dim in group.indexes})
        with zarr.config.set({"array.write_empty_chunks": True}):
            ordered.drop_encoding().to_zarr(
                MemoryStore(buffers),
                group=name,
                mode="a",
                zarr_format=2,  # what R's zarr readers open
                consolidated=False,
                encoding={variable: {"compressors": [CODEC]} for variable in ordered.variables},
            )
    return {name: buffers[name].to_bytes() for name in sorted(buffers)}


def _array_files(name: str, spec: list[Any], template: xr.Dataset, grid: Grid) -> dict[str, bytes]:
    dtype, *trailing = spec
    array = {
        "zarr_format": 2,
        "shape": [len(grid.scenarios), len(grid.policies), grid.replicates, *trailing],
        "chunks": [1, 1, grid.chunk, *(max(size, 1) for size in trailing)],
        "dtype": dtype,
        "fill_value": "NaN" if "f" in dtype else None,  # with one, xarray reads integers as floats
        "order": "C",
        "filters": None,
        "compressor": CODEC.get_config(),
        "dimension_separator": ".",
    }
    described: dict[str, Any]
    if name in MARKS:
        described = {"long_name": _MEANINGS[name], "_ARRAY_DIMENSIONS": LEADING}
    else:
        described = template[name].attrs | {"_ARRAY_DIMENSIONS": template[name].dims}
    return {f"{name}/.zarray": _encoded(array), f"{name}/.zattrs": _encoded(described)}


def _encoded(table: Mapping[str, Any]) -> bytes:
    return json.dumps(table, indent=1, default=lambda value: value.tolist()).encode()
