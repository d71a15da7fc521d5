"""Pickling that keeps the file names of code, so that a plug-in's tracebacks say where."""

import io
import marshal
import pickle
import sys
from collections.abc import Callable
from functools import partial
from types import CodeType, FunctionType
from typing import Any, cast

import cloudpickle
import numpy as np

from mse.storage.groups import CODEC

_OWN_PACKAGES = "mse", "operating_models", "estimators", "hcrs"
_KNOWN = {*_OWN_PACKAGES, *sys.stdlib_module_names, "cloudpickle", "numba", "numpy", "pydantic"}


class _Pickler(cloudpickle.Pickler):
    met_other_code = False

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            self.met_other_code |= str(value.__module__).partition(".")[0] not in _KNOWN
        if isinstance(value, CodeType):  # cloudpickle would call its file "<dynamic-code>"
            return marshal.loads, (marshal.dumps(value),)
        if type(value) is np.ndarray and value.dtype.kind in "biuf" and value.flags.c_contiguous:
            # This loads in half the time of numpy's own way.
            return np.ndarray, (value.shape, value.dtype, pickle.PickleBuffer(cast(Any, value)))
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def packed(task: Any) -> bytes:
    """A run holds one for each pairing, and their arrays by year compress many times over."""
    # The codec's own result pins as much memory as its input took, so it is copied.
    return bytes(memoryview(CODEC.encode(dumps(task))))


def unpacked(payload: bytes) -> bytes:
    """The pickle, from which each replicate loads its own copy."""
    return bytes(CODEC.decode(payload))


class Copies:
    """Makes fresh copies of a value. They share its read-only arrays, which none can change."""

    def __init__(self, value: Any) -> None:
        self._shared: list[bytes] = []
        pickler = _Pickler(file := io.BytesIO(), buffer_callback=self._is_copied)
        pickler.dump(value)
        self._pickled, self.is_built_in = file.getvalue(), not pickler.met_other_code

    def _is_copied(self, buffer: pickle.PickleBuffer) -> bool:
        if (content := buffer.raw()).readonly:
            self._shared.append(content.tobytes())
        return not content.readonly

    def __call__(self) -> Any:
        return pickle.loads(self._pickled, buffers=self._shared)


def copier(pickled: bytes) -> Callable[[], Any]:
    """Of a pickled value, or of its pickled `Copies`."""
    loaded = pickle.loads(pickled)
    return loaded if isinstance(loaded, Copies) else partial(pickle.loads, pickled)
