"""`Biology.structure` as JSON. The file names an operating model, and never a class to build.

That model's `Structure` is the class, and its annotations tell how to read each field.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from mse.contracts.optional import HasStructure
from mse.contracts.options import problems_of
from mse.errors import InputError
from mse.registry import find, installed

_TYPES = {"float": np.float64, "int": np.int64, "bool": np.bool_}
_KINDS = {"f": "float", "i": "int", "u": "int", "b": "bool"}
_CONFIG = ConfigDict(arbitrary_types_allowed=True, extra="forbid")


def structure_text(structure: Any) -> str | None:
    """None if no installed operating model declares its class."""
    for name in installed("operating_model"):
        if type(structure) is _structure_class(name):
            lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in _plain(structure).items())
            return (
                f'{{"model": {json.dumps(name)}, "structure": {{\n' + ",\n".join(lines) + "\n}}\n"
            )
    return None


def structure_in(text: str | bytes) -> Any:
    try:
        saved = json.loads(text, object_hook=_array)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"this is not the JSON of a model's structure: {error}.") from None
    names = installed("operating_model")
    if not isinstance(saved, dict) or saved.get("model") not in names:
        raise InputError(f'give "model" and "structure". Allowed models: {", ".join(names)}.')
    kind = _structure_class(saved["model"])
    if kind is None:
        raise InputError(f"{saved['model']} takes no structure. Remove it.")
    try:
        # Inside a mapping, since pydantic gives a dataclass no configuration directly.
        adapter = TypeAdapter(dict[str, kind], config=_CONFIG)  # type: ignore[valid-type]
        return adapter.validate_python({"structure": saved.get("structure")})["structure"]
    except ValidationError as error:
        raise problems_of(error) from None


def _structure_class(model: str) -> type | None:
    plugin = find("operating_model", model)
    return plugin.Structure if isinstance(plugin, HasStructure) else None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        entries = [x if isfinite(x) else str(x) for x in value.ravel().tolist()]
        return {"array": _KINDS[value.dtype.kind], "shape": value.shape, "values": entries}
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    elif isinstance(value, BaseModel):
        value = dict(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(x) for x in (value if isinstance(value, list | tuple) else sorted(value))]
    return value.item() if isinstance(value, np.generic) else value


def _array(table: dict[str, Any]) -> Any:
    if table.keys() != {"array", "shape", "values"}:
        return table
    if table["array"] not in _TYPES:
        raise ValueError(f"an array's type is one of {', '.join(_TYPES)}")
    return np.array(table["values"], dtype=_TYPES[table["array"]]).reshape(table["shape"])
