"""How far a replicate that was computed again lies from the stored one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.arrays import Array
from mse.storage.groups import Labelled

_DIAGNOSTICS = ("max_gradient",)  # where an optimiser stopped is no result
_SMALL_SHARE = 1e-4  # of a species' largest value in the same units
_SMALL = 1e-6


def largest_difference(
    stored: Mapping[str, NDArray[Any]], again: Mapping[str, NDArray[Any]], template: Labelled
) -> tuple[float, str]:
    """Relative, and with its variable. Another status, or a number for a blank, counts as 1."""
    found = {}
    for name, old in stored.items():
        if name not in _DIAGNOSTICS:
            new = again.get(name, np.nan if old.dtype.kind == "f" else 0)
            found[name] = _difference(old, new, _least_size(name, stored, template))
    worst = max(found, key=found.__getitem__)
    return found[worst], worst if found[worst] else ""


def _difference(old: NDArray[Any], new: Any, least: Array | float) -> float:
    if old.dtype.kind != "f":
        return float((old != new).any())
    with np.errstate(invalid="ignore"):
        relative = np.abs(new - old) / np.maximum(np.abs(old), least)
    same = (old == new) | (np.isnan(old) & np.isnan(new))
    return float(np.where(same, 0, np.nan_to_num(relative, nan=1, posinf=1)).max())


def _least_size(name: str, stored: Mapping[str, NDArray[Any]], template: Labelled) -> Array | float:
    """Smaller values are measured against this, so that rounding about zero is no difference."""
    units, dimensions = template[name].attrs.get("units"), template[name].dims
    if units == "1":  # such as a parameter on the log scale
        return 1.0
    if dimensions[-1] != "species":
        return _SMALL
    rows = [
        np.abs(values).reshape(-1, values.shape[-1])
        for other, values in stored.items()
        if template[other].dims == dimensions and template[other].attrs.get("units") == units
    ]
    largest = np.nan_to_num(np.concatenate(rows), posinf=0).max(axis=0)
    return np.maximum(_SMALL_SHARE * largest, _SMALL)
