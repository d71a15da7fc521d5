"""A named R list in an .rda, .RData or .rds file: its data frames, matrices and vectors."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mse.errors import InputError
from mse.tables.limits import MOST_UNPACKED_BYTES, check_cells, check_unpacked
from mse.tables.sheet import Sheet, Value, as_text, name_key, tidy

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
R_STARTS = (*_UNPACKERS, b"RDX", b"RDA", b"X\n", b"A\n")
LONGEST_VECTOR = 1000  # longer ones are not settings


class _Frame(dict[str, Any]):
    """A data frame's columns. pandas would refuse the file for one odd column in any of them."""


def _frame(columns: Any, attributes: Mapping[str, Any]) -> _Frame:
    return _Frame(columns or {})


def _factor(codes: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    levels = [None, *np.asarray(attributes["levels"]).tolist()]
    return np.array([levels[code] for code in np.ma.filled(codes, 0)], dtype=object)


def r_sheets(
    file: str, content: bytes, marker: str
) -> tuple[dict[str, Callable[[], Sheet]], Sheet]:
    """The tables of the list that has an element `marker`, and its vectors as one sheet."""
    elements = _the_list(file, _parse(file, content), marker)
    tables: dict[str, Callable[[], Sheet]] = {}
    vectors: list[list[Value]] = []
    for name, element in elements.items():
        if isinstance(element, _Frame) or getattr(element, "ndim", 0) == 2:
            tables[str(name)] = partial(_table, f"{file}, table '{name}'", element)
        if not isinstance(element, dict) and getattr(element, "size", 0) <= LONGEST_VECTOR:
            vectors.append([str(name), *_values(element)])
    return tables, Sheet(file, vectors, lambda row, i: f"element {i}" if i else "the list")


def _parse(file: str, content: bytes) -> Any:
    import rdata  # slow to import, with pandas and xarray

    try:
        for start, unpack in _UNPACKERS.items():
            if content.startswith(start):
                with unpack(io.BytesIO(content)) as stream:
                    content = stream.read(MOST_UNPACKED_BYTES + 1)
        check_unpacked(file, len(content))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes that do not matter here
            extension = ".rda" if content.startswith(b"RD") else ".rds"
            parsed = rdata.parser.parse_data(content, extension=extension)
            classes: Any = {"data.frame": _frame, "factor": _factor}
            return rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file}: cannot be read as R data ({str(error)[:100] or type(error).__name__}). "
            "It may be damaged or cut short. Save it again with save() or saveRDS()."
        ) from None


def _the_list(file: str, saved: Any, marker: str) -> dict[str, Any]:
    def is_it(candidate: Any) -> bool:
        names = candidate if isinstance(candidate, dict) else ()
        return name_key(marker) in (name_key(str(name)) for name in names)

    if is_it(saved):
        return dict(saved)
    found = {k: v for k, v in saved.items() if is_it(v)} if isinstance(saved, dict) else {}
    if len(found) > 1:
        raise InputError(f"{file}: holds several data lists ({', '.join(found)}). Save one alone.")
    if not found:
        raise InputError(f"{file}: holds no list with an element '{marker}'.")
    return dict(*found.values())


def _values(vector: Any) -> list[Value]:
    if isinstance(vector, list):
        return [next(iter(_values(item)), None) for item in vector]
    if not hasattr(vector, "ndim"):
        return []
    array = vector if isinstance(vector, np.ndarray) else vector.values
    return [tidy(item) for item in array.ravel().tolist()]


def _table(place: str, table: Any) -> Sheet:
    if isinstance(table, _Frame):
        names, columns = list(table), list(table.values())
    else:
        labels = table.coords.get(table.dims[1]) if hasattr(table, "coords") else None
        names = [""] * table.shape[1] if labels is None else labels.values.tolist()
        columns = [table[:, column] for column in range(table.shape[1])]
    check_cells(place, max((getattr(c, "size", 0) for c in columns), default=0), len(columns))
    header = [tidy(str(name)) for name in names]
    by_column = Sheet(place, [[n, *_values(c)] for n, c in zip(header, columns, strict=True)])

    def address(row: int, column: int) -> str:
        if row == 0:
            return f"column {column + 1}"
        # Messages about a value add the name of its column, if it has one.
        return f"row {row}" if as_text(header[column]) else f"row {row}, column {column + 1}"

    return Sheet(place, by_column.transposed().rows, address)
