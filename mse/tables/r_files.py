"""R's saved objects (.rds, .rda, .RData), as plain data. Nothing in them is evaluated.

Functions and environments are stepped over and come back as NULL, so the result is a tree.
"""

import bz2
import gzip
import io
import lzma
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.errors import InputError
from mse.tables.limits import MOST_UNPACKED_BYTES, check_unpacked

MOST_ITEMS, MOST_DEPTH = 3_000_000, 250
MOST_VALUES = MOST_UNPACKED_BYTES // 8
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
PLAIN_R_STARTS = (b"RDX", b"RDA", b"X\n", b"A\n", b"A\r\n")
R_STARTS = (*_UNPACKERS, *PLAIN_R_STARTS)

# R's codes for the types of item.
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _TEXT, _LOGICAL, _INTEGER, _REAL, _COMPLEX = (
    1, 2, 4, 9, 10, 13, 14, 15
)  # fmt: skip
_STRINGS, _CODE, _POINTER, _WEAK, _RAW, _S4, _COMPACT, _REFERENCE = 16, 21, 22, 23, 24, 25, 238, 255
_EMPTY, _PACKAGES = {241, 242, 250, 251, 252, 253, 254}, {247, 248, 249}
_PAIRS, _BUILT_IN, _LISTS = {2, 3, 5, 6, 17}, {7, 8}, {19, 20}
_CELLS, _CELLS_WITH_ATTRIBUTES, _CELL_AGAIN, _SHARED_CELL = {2, 6, 239, 240}, {239, 240}, 243, 244
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)
_ESCAPE = re.compile(rb"\\(?:([0-3][0-7]{2})|(.))")
_CONTROLS = {b"n": b"\n", b"t": b"\t", b"r": b"\r"}
_INT = struct.Struct(">i")


@dataclass(frozen=True, eq=False, slots=True)
class RObject:
    """A vector is an array: floats with NaN for NA, or else text and logicals with None."""

    values: np.ndarray | None = None
    items: tuple["RObject", ...] = ()  # of a list
    attributes: dict[str, "RObject"] = field(default_factory=dict)  # S4 slots among them

    def attribute(self, name: str) -> "RObject":
        return self.attributes.get(name, NULL)

    def named(self) -> dict[str, "RObject"]:
        """A list's elements by name. As in R, the first of a name counts."""
        found: dict[str, RObject] = {}
        for name, item in zip(self.attribute("names").texts(), self.items, strict=False):
            found.setdefault(name, item)
        return found

    def texts(self) -> list[str]:
        values = [] if self.values is None else self.values.tolist()
        return [
            f"{v:.15g}" if isinstance(v, float) else "" if v is None else str(v) for v in values
        ]

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts()

    @property
    def shape(self) -> tuple[int, ...]:
        """Its `dim`, if that fits its values."""
        size, dim = 0 if self.values is None else len(self.values), self.attribute("dim").values
        if dim is None or dim.dtype != float or not 0 < len(dim) <= 32:
            return (size,)
        whole = ((dim >= 0) & (dim < 2**31) & (dim == dim.round())).all()
        return tuple(map(int, dim)) if whole and dim.prod() == size else (size,)

    def numbers(self) -> np.ndarray:
        """In its shape. What is not a vector of numbers or logicals gives none."""
        if self.values is None or any(isinstance(v, str) for v in self._objects()):
            return np.empty(0)
        return self.values.astype(float).reshape(self.shape, order="F")

    def _objects(self) -> Any:
        return self.values if self.values is not None and self.values.dtype == object else ()


NULL = RObject()


def unpacked(file: str, content: bytes, kind: str = "R data") -> bytes:
    """Without its gzip, bzip2 or xz compression, if it has any."""
    for start, unpack in _UNPACKERS.items():
        if content.startswith(start):
            try:
                with unpack(io.BytesIO(content)) as stream:
                    content = stream.read(MOST_UNPACKED_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error):
                raise InputError(
                    f"{file}: cannot be read as {kind}, since it cannot be unpacked. It may be "
                    "damaged or cut short. Save it again."
                ) from None
            check_unpacked(file, len(content))
            break
    return content


def r_objects(file: str, content: bytes) -> dict[str, RObject]:
    """By name. The one object of an .rds file has the name ""."""
    content = unpacked(file, content)
    workspace = content.startswith(b"RD")
    start = content.find(b"\n", 0, 6) + 1 if workspace else 0
    try:
        if content[start : start + 1] not in (b"X", b"A"):
            raise ValueError("it does not start as R's files do")
        kind = _Binary if content[start : start + 1] == b"X" else _Ascii
        saved = _Parser(kind(content, start)).whole()
    except (ValueError, OverflowError, struct.error, RecursionError) as error:
        reason = "it ends too soon" if isinstance(error, struct.error) else str(error)[:100]
        raise InputError(
            f"{file}: cannot be read as R data ({reason}). It may be damaged or cut short. "
            "Save the object again, alone, with saveRDS()."
        ) from None
    return saved.named() if workspace else {"": saved}


class _Binary:
    def __init__(self, content: bytes, start: int) -> None:
        self.content, self.at = content, start + 2

    def integer(self) -> int:
        self.at += 4
        return int(_INT.unpack_from(self.content, self.at - 4)[0])

    def text(self, n: int) -> bytes:
        self.at += n
        return self.content[self.at - n : self.at]

    def vector(self, dtype: str, n: int) -> np.ndarray:
        raw = np.frombuffer(self.content, dtype, n, self.at)
        self.at += raw.nbytes
        return raw


class _Ascii(_Binary):
    """As saved with ascii = TRUE: a value on each line."""

    def __init__(self, content: bytes, start: int) -> None:
        self.content, self.at = content, start
        self._line()

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.find(b"\n", self.at) + 1
        if not self.at:
            raise ValueError("it ends too soon")
        return self.content[start : self.at].rstrip(b"\r\n")

    def integer(self) -> int:
        line = self._line()
        return _NA_INTEGER if line == b"NA" else int(line)

    def text(self, n: int) -> bytes:
        return _ESCAPE.sub(
            lambda m: bytes([int(m[1], 8)]) if m[1] else _CONTROLS.get(m[2], m[2]), self._line()
        )

    def vector(self, dtype: str, n: int) -> np.ndarray:
        if n > MOST_ITEMS:
            raise ValueError("it is too large to be read as text")
        if dtype == ">i4":
            return np.array([self.integer() for _ in range(n)], dtype=np.int32)
        lines = (self._line().decode().replace("NA", "nan") for _ in range(n))
        return np.array(
            [float.fromhex(x) if "x" in x or dtype == "u1" else float(x) for x in lines]
        )


class _Parser:
    def __init__(self, stream: _Binary) -> None:
        self.stream, self.integer = stream, stream.integer
        self.references: list[RObject] = []
        self.n_items = self.n_values = 0
        self.encoding = "utf-8"

    def whole(self) -> RObject:
        version, _, _ = (self.integer() for _ in range(3))
        if version not in (2, 3):
            raise ValueError(f"its format is {version}, not 2 or 3")
        if version == 3:
            name = self.stream.text(self.length())[:20].decode("ascii", "replace").lower()
            if name.startswith(("cp", "iso", "latin", "gb", "euc")):
                self.encoding = name
        return self.item(0)

    def length(self) -> int:
        n = self.integer()
        if not 0 <= n <= len(self.stream.content) - self.stream.at:
            raise ValueError("it ends too soon")
        return n

    def count(self, depth: int, n_values: int = 0) -> None:
        self.n_items += 1
        self.n_values += n_values
        if depth > MOST_DEPTH:
            raise ValueError(f"its objects are nested over {MOST_DEPTH} deep")
        if self.n_items > MOST_ITEMS or self.n_values > MOST_VALUES:
            raise ValueError("it holds too much")

    def item(self, depth: int, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        kind, depth = flags & 255, depth + 1
        self.count(depth)
        if kind in _EMPTY:
            return NULL
        if kind == _REFERENCE:
            number = flags >> 8 or self.integer()
            if not 0 < number <= len(self.references):
                raise ValueError("it refers to an object that it lacks")
            return self.references[number - 1]
        if kind in _PAIRS:
            return self.pairs(depth, flags)
        if kind == _SYMBOL:
            self.references.append(RObject(np.array([self.string(depth)], dtype=object)))
            return self.references[-1]
        if kind == _TEXT:
            self.string(depth, flags)
            return NULL
        if kind == _ENVIRONMENT or kind in _PACKAGES:
            self.references.append(NULL)
            self.integer()
            for _ in range(4 if kind == _ENVIRONMENT else self.length()):
                self.item(depth)
            return NULL
        if kind == _COMPACT:
            return self.compact(self.item(depth), self.item(depth), self.item(depth).named())
        values, items = None, ()
        if kind in _LISTS:
            return self.with_attributes(None, self.items(depth, self.length()), depth, flags)
        if kind in (_POINTER, _WEAK):
            self.references.append(NULL)
            self.items(depth, 2 * (kind == _POINTER))
        elif kind == _CODE:
            self.integer()
            self.code(depth)
        elif kind != _S4:
            values = self.vector(depth, kind)
        return self.with_attributes(values, items, depth, flags)

    def items(self, depth: int, n: int) -> tuple[RObject, ...]:
        return tuple([self.item(depth) for _ in range(n)])

    def with_attributes(
        self, values: np.ndarray | None, items: tuple[RObject, ...], depth: int, flags: int
    ) -> RObject:
        return RObject(values, items, self.item(depth).named() if flags & _HAS_ATTRIBUTES else {})

    def vector(self, depth: int, kind: int) -> np.ndarray | None:
        if kind not in (_STRINGS, _LOGICAL, _INTEGER, _REAL, _COMPLEX, _RAW, *_BUILT_IN):
            raise ValueError(f"it has an item of the unknown type {kind}")
        self.count(depth, n := self.length())
        if kind == _STRINGS:
            return np.array([self.string(depth) for _ in range(n)], dtype=object)
        if kind == _REAL:
            return self.stream.vector(">f8", n).astype(float)
        if kind in (_LOGICAL, _INTEGER):
            raw = self.stream.vector(">i4", n)
            if kind == _LOGICAL:
                return np.where(raw == _NA_INTEGER, np.array(None), raw != 0)
            return np.where(raw == _NA_INTEGER, np.nan, raw)
        if kind in _BUILT_IN:
            self.stream.text(n)
        else:
            self.stream.vector(*(("u1", n) if kind == _RAW else (">f8", 2 * n)))
        return None

    def string(self, depth: int, flags: int | None = None) -> str | None:
        self.count(depth)
        flags, n = self.integer() if flags is None else flags, self.integer()
        if flags & 255 != _TEXT or not -1 <= n <= len(self.stream.content) - self.stream.at:
            raise ValueError("a text in it is broken")
        if n == -1:
            return None
        raw = self.stream.text(n)
        try:
            own = "utf-8" if flags & _UTF_8 else self.encoding
            return raw.decode("cp1252" if flags & _LATIN_1 else own)
        except (UnicodeError, LookupError):
            return raw.decode("cp1252", "replace")

    def pairs(self, depth: int, flags: int) -> RObject:
        """A pairlist, as a list. Calls and functions are stored alike, and are dropped."""
        is_data, names, heads = flags & 255 == _PAIRLIST, [], []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item(depth)
            tag = self.item(depth).values if flags & _HAS_TAG else None
            names.append(tag[0] if tag is not None and len(tag) else None)
            heads.append(self.item(depth))
            flags = self.integer()
        if (tail := self.item(depth, flags)) is not NULL:
            heads.append(tail)
        if not is_data:
            return NULL
        return RObject(None, tuple(heads), {"names": RObject(np.array(names, dtype=object))})

    def compact(self, about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
        """A vector that R stores in short. One of another package's making is dropped."""
        name = "".join(about.items[0].texts()[:1]) if about.items else ""
        first = state.items[0] if state.items else NULL
        if name.startswith("compact_"):
            n, start, step = state.numbers().ravel()[:4].tolist()
            self.count(0, max(int(n), 0))
            with np.errstate(all="ignore"):
                return RObject(start + step * np.arange(max(int(n), 0)), (), attributes)
        if name == "deferred_string":
            self.n_items += 0 if first.values is None else len(first.values)
            self.count(0)
            texts = [None if text == "nan" else text for text in first.texts()]
            return RObject(np.array(texts, dtype=object), (), attributes)
        return RObject(first.values, first.items, attributes) if name.startswith("wrap_") else NULL

    def code(self, depth: int) -> None:
        """Step over a compiled function."""
        self.item(depth)
        for _ in range(self.length()):
            self.constant(depth + 1)

    def constant(self, depth: int) -> None:
        while True:  # along the tails of cells
            self.count(depth)
            kind = self.integer()
            if kind == _SHARED_CELL:
                self.integer()
                kind = self.integer()
            if kind not in _CELLS:
                break
            self.items(depth, 1 + (kind in _CELLS_WITH_ATTRIBUTES))
            self.constant(depth + 1)
        if kind == _CODE:
            self.code(depth)
        elif kind == _CELL_AGAIN:
            self.integer()
        else:
            self.item(depth)
