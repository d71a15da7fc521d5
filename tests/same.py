"""Comparing nested records of arrays."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np


def differences(one, other, place=""):
    """Where two records differ in value, shape or kind of number."""
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        if one.dtype.kind != other.dtype.kind or not np.array_equal(one, other, equal_nan=True):
            yield place
    elif is_dataclass(one) and type(one) is type(other):
        for name in (field.name for field in fields(one) if field.name != "notes"):
            yield from differences(getattr(one, name), getattr(other, name), f"{place}.{name}")
    elif isinstance(one, Mapping) and isinstance(other, Mapping) and list(one) == list(other):
        for key in one:
            yield from differences(one[key], other[key], f"{place}[{key}]")
    elif isinstance(one, tuple) and type(one) is type(other) and len(one) == len(other):
        for i, pair in enumerate(zip(one, other, strict=True)):
            yield from differences(*pair, f"{place}[{i}]")
    elif isinstance(one, np.ndarray) or isinstance(other, np.ndarray) or one != other:
        yield place
