"""All of a store but its replicates: metadata, coordinates and side groups."""

import json
from collections.abc import Mapping
from typing import Any

from mse.results.chunks import CHECKSUM, CODE, DONE, DRAFT, MARKS, RAISED, Grid
from mse.results.job import LEADING, Job
from mse.storage.groups import (
    ATTRIBUTES,
    CONSOLIDATED,
    DAMAGE,
    Group,
    Labelled,
    Variable,
    array_files,
    encoded,
    group_files,
    placeholder,
    read_array,
)
from mse.storage.places import Place, read_if_there, write_bytes

_MEANINGS = {
    DONE: "1 once the replicate is stored",
    RAISED: "1 if a plug-in raised an error in the replicate",
    CHECKSUM: "CRC-32 of the replicate's variables",
    CODE: "the code that made the replicate, by its number in the attribute codes",
}


class Skeleton:
    """It is made afresh by every run, which both extends a store and mends these files."""

    def __init__(self, store: Place, job: Job, grid: Grid) -> None:
        self._store = store
        self._files = _small_files(job, grid)
        for name, spec in (grid.variables | MARKS).items():
            self._files |= _array_files(name, spec, job.template, grid)
        self._files["ledger/.zgroup"] = self._files[".zgroup"]
        self._own_attributes = json.loads(self._files.pop(ATTRIBUTES))

    def write(self, attributes: Mapping[str, Any]) -> None:
        """The root's attributes go first, since they are all that a resumed run needs."""
        self._put(ATTRIBUTES, encoded(self._own_attributes | dict(attributes)), sync=True)
        for name, data in self._files.items():
            self._put(name, data)
        self.set_attributes(attributes)

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        root = self._own_attributes | dict(attributes)
        metadata = {k: json.loads(v) for k, v in self._files.items() if "/.z" in f"/{k}"}
        consolidated = {"metadata": {ATTRIBUTES: root} | metadata, "zarr_consolidated_format": 1}
        self._put(ATTRIBUTES, encoded(root), sync=True)
        self._put(CONSOLIDATED, encoded(consolidated), sync=True)

    def _put(self, name: str, data: bytes, sync: bool = False) -> None:
        if read_if_there(self._store / name) != data:
            write_bytes(self._store / name, data, self._store / DRAFT, sync)


def stored_attributes(store: Place) -> dict[str, Any] | None:
    """The root's attributes, from whichever of their two copies is whole."""
    for name in ATTRIBUTES, CONSOLIDATED:
        try:
            found = json.loads(read_if_there(store / name) or "")
            attributes = found if name == ATTRIBUTES else found["metadata"][ATTRIBUTES]
            if "format_version" in attributes:
                return dict(attributes)
        except (ValueError, KeyError, TypeError):
            continue
    return None


def stored_labels(store: Place, axis: str) -> list[Any] | None:
    """None if there are none, or they are damaged."""
    try:
        array = json.loads((store / axis / ".zarray").read_bytes())
        return list(read_array(store / axis, array).tolist())
    except DAMAGE:
        return None


def _small_files(job: Job, grid: Grid) -> dict[str, bytes]:
    def in_order(group: Labelled) -> Labelled:
        order = {"scenario": grid.scenarios, "policy": grid.policies}
        return group.sel({dim: labels for dim, labels in order.items() if dim in group.coords})

    root = job.template
    labels = {
        str(name): Variable(tuple(map(str, own.dims)), own.values, own.attrs)
        for name, own in root.coords.items()
    }
    files = group_files(in_order(Group({}, labels, root.attrs)), labels)
    for name, group in job.groups.items():
        own = group_files(in_order(group), [*group.coords, *group.data_vars])
        files |= {f"{name}/{path}": content for path, content in own.items()}
    return dict(sorted(files.items()))


def _array_files(name: str, spec: list[Any], template: Labelled, grid: Grid) -> dict[str, bytes]:
    dtype, *trailing = spec
    shape = [len(grid.scenarios), len(grid.policies), grid.replicates, *trailing]
    mark = Variable(LEADING, placeholder(shape), {"long_name": _MEANINGS.get(name)})
    described = mark if name in MARKS else template[name]
    return array_files(name, described, dtype, shape, [1, 1, grid.chunk, *trailing])
