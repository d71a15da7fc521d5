"""Small labelled arrays, and their files in a zarr store.

A run needs no more than this of xarray and zarr, which with dask take longer to import than a
small run takes to compute. The names are xarray's, so that code which reads can be given either.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numcodecs import Zstd, get_codec
from numpy.typing import DTypeLike, NDArray

from mse.storage.places import Place

if TYPE_CHECKING:
    import xarray as xr

Labelled: TypeAlias = "Group | xr.Dataset"
# With its checksum, any zarr reader refuses a damaged chunk rather than give wrong numbers.
CODEC = Zstd(level=1, checksum=True)
ATTRIBUTES, CONSOLIDATED = ".zattrs", ".zmetadata"
DAMAGE = (OSError, ValueError, KeyError, RuntimeError, TypeError)  # what reading may raise
_FORMAT = {"zarr_format": 2}  # what R's zarr readers open
_DIMS, _COORDS = "_ARRAY_DIMENSIONS", "coordinates"


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Group:
    data_vars: dict[str, Variable]
    coords: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Variable:
        return self.coords[name] if name in self.coords else self.data_vars[name]

    def __contains__(self, name: str) -> bool:
        return name in self.coords or name in self.data_vars

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(own.values) for name, own in self.coords.items() if own.dims == (name,)}

    def sel(self, chosen: Mapping[str, Iterable[Any]]) -> Self:
        """With only these labels of each dimension, in their order."""
        places = {}
        for dim, labels in chosen.items():
            known = {label: i for i, label in enumerate(self[dim].values.tolist())}
            places[dim] = [known[label] for label in labels]

        def part(variables: dict[str, Variable]) -> dict[str, Variable]:
            return {name: _taken(own, places) for name, own in variables.items()}

        return replace(self, data_vars=part(self.data_vars), coords=part(self.coords))


def _taken(variable: Variable, places: Mapping[str, list[int]]) -> Variable:
    values = variable.values
    if values.ndim > 1 and not any(values.strides):
        sizes = zip(variable.dims, values.shape, strict=True)
        shape = [len(places[dim]) if dim in places else size for dim, size in sizes]
        return replace(variable, values=placeholder(shape, values.dtype))
    for axis, dim in enumerate(variable.dims):
        values = values.take(places[dim], axis) if dim in places else values
    return replace(variable, values=values)


def axes(**labels: Any) -> dict[str, Variable]:
    return {name: Variable((name,), np.asarray(own)) for name, own in labels.items()}


def placeholder(shape: Sequence[int], dtype: DTypeLike = float) -> NDArray[Any]:
    """A template's values, which take no memory and are never read."""
    return np.broadcast_to(np.zeros((), dtype), tuple(shape))


def group_files(group: Labelled, names: Iterable[Any]) -> dict[str, bytes]:
    """By path within the group: its own files, and those of the named variables, each one chunk."""
    attributes = dict(group.attrs)
    if others := sorted(str(name) for name, own in group.coords.items() if own.dims != (name,)):
        attributes[_COORDS] = " ".join(others)
    files = {".zgroup": encoded(_FORMAT), ATTRIBUTES: encoded(attributes)}
    for name in names:
        own = group[name]
        values = np.ascontiguousarray(own.values, str if own.values.dtype == object else None)
        files |= array_files(name, own, values.dtype.str, values.shape, values.shape)
        if values.size:
            files[f"{name}/{'.'.join('0' * values.ndim)}"] = CODEC.encode(values.tobytes())
    return files


def array_files(
    name: str, described: Any, dtype: str, shape: Sequence[int], chunks: Sequence[int]
) -> dict[str, bytes]:
    """All but its chunks. `described` has its `dims` and `attrs`."""
    array = _FORMAT | {
        "shape": shape,
        "chunks": [max(size, 1) for size in chunks],
        "dtype": dtype,
        "fill_value": "NaN" if "f" in dtype else None,  # with one, xarray reads integers as floats
        "order": "C",
        "filters": None,
        "compressor": CODEC.get_config(),
        "dimension_separator": ".",
    }
    attributes = described.attrs | {_DIMS: described.dims}
    return {f"{name}/.zarray": encoded(array), f"{name}/{ATTRIBUTES}": encoded(attributes)}


def encoded(table: Mapping[Any, Any]) -> bytes:
    return json.dumps(table, indent=1, default=lambda value: value.tolist()).encode()


def read_group(store: Place, group: str | None = None) -> Group:
    """The root's variables are large, so they come as placeholders."""
    metadata = json.loads((store / CONSOLIDATED).read_bytes())["metadata"]
    prefix = f"{group}/" if group else ""
    found = Group({}, {}, dict(metadata[prefix + ATTRIBUTES]))
    others = found.attrs.pop(_COORDS, "").split()
    for path, array in metadata.items():
        name = path.removeprefix(prefix).removesuffix("/.zarray")
        if path != f"{prefix}{name}/.zarray" or "/" in name:
            continue
        attributes = dict(metadata[f"{prefix}{name}/{ATTRIBUTES}"])
        dims = tuple(attributes.pop(_DIMS))
        is_label = dims == (name,) or name in others
        if is_label or group:
            values = read_array(store / f"{prefix}{name}", array)
        else:
            values = placeholder(array["shape"], array["dtype"])
        (found.coords if is_label else found.data_vars)[name] = Variable(dims, values, attributes)
    return found


def read_array(folder: Place, array: Mapping[str, Any]) -> NDArray[Any]:
    """`array` is what its .zarray holds. No chunk may be missing."""
    values, sizes = np.empty(array["shape"], array["dtype"]), array["chunks"]
    codecs = [array["compressor"], *reversed(array["filters"] or ())]
    if strays := {own["id"] for own in codecs} - {"zstd", "vlen-utf8"}:
        raise ValueError(f"no run writes with {', '.join(strays)}")
    counts = (-(-length // size) for length, size in zip(values.shape, sizes, strict=True))
    for index in product(*map(range, counts)):
        chunk: Any = (folder / ".".join(map(str, index))).read_bytes()
        if not chunk:
            raise ValueError(f"{folder.name} has an empty file")
        for codec in codecs:
            chunk = get_codec(codec).decode(chunk)
        chunk = chunk if values.dtype == object else np.frombuffer(chunk, values.dtype)
        part = values[tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, sizes, strict=True))]
        part[...] = chunk.reshape(sizes)[tuple(map(slice, part.shape))]
    return values
