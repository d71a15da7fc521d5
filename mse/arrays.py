"""Names for the array types that the whole project passes around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Record = TypeVar("Record")
_new, _set = object.__new__, object.__setattr__


def changed(record: Record, fields: dict[str, Any]) -> Record:
    """`dataclasses.replace` for the year loop, at a fifth of its cost. Cached properties stay.

    Not for what a plug-in returns, which may be a subclass with slots or its own checks.
    """
    copy = _new(type(record))
    _set(copy, "__dict__", record.__dict__ | fields)
    return copy


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where bottom is 0."""
    if type(bottom) is np.ndarray and bottom.ndim and np.count_nonzero(bottom) == bottom.size:
        return np.divide(np.asarray(top, float), bottom, order="C")
    result = np.empty(np.broadcast(top, bottom).shape)
    result.fill(otherwise)
    return np.divide(top, bottom, out=result, where=bottom != 0)


def is_finite(values: Array) -> bool:
    """Whether all are. For a few values, at a third of the cost of numpy's `all`."""
    return 0 not in np.isfinite(np.asarray(values)).tobytes()


def to_length(by_year: Array, n_years: int) -> Array:
    """Cut the leading axis to `n_years`, or extend it by repeating the last year."""
    if n_years <= len(by_year):
        return by_year[:n_years]
    return by_year[np.minimum(np.arange(n_years), len(by_year) - 1)]


def autocorrelated(normals: Array, rho: Array | float) -> Array:
    """A stationary AR(1) of unit variance along the first axis, from independent normals."""
    series = np.array(normals)
    if np.any(rho):
        series[1:] *= np.sqrt(1 - rho**2)
        for y in range(1, len(series)):
            series[y] += rho * series[y - 1]
    return series
