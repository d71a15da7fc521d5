"""Pickling that keeps the file names of code, so that a plug-in's tracebacks say where."""

import io
import marshal
import zlib
from types import CodeType
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would call its file "<dynamic-code>"
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def packed(task: Any) -> bytes:
    """A run holds one for each pairing, and their arrays by year compress many times over."""
    return zlib.compress(dumps(task), level=1)


def unpacked(payload: bytes) -> bytes:
    """The pickle, from which each replicate loads its own copy."""
    return zlib.decompress(payload)
