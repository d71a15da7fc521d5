"""A grid of values from any kind of file, and how its cells are named."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from unicodedata import normalize

from mse.tables.numbers import Notation, looks_like_number

_BLANKS = {"", "na", "n/a", "nan", "<na>", "null"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z][A-Z/0_]+[!?])|Err:\d{3}|#{3,}")
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Unreadable:
    """What stands in a cell that holds neither a number nor text."""

    description: str


Value = float | str | Unreadable | None


def tidy(raw: object) -> Value:
    """A library's cell as a Value. Every way of writing "missing" becomes None."""
    if type(raw) is float:
        return None if math.isnan(raw) else raw
    if isinstance(raw, str):
        text = (raw if raw.isascii() else normalize("NFC", raw.translate(_INVISIBLE))).strip()
        if _SPREADSHEET_ERROR.fullmatch(text):
            return Unreadable(f"the spreadsheet error {text}")
        return None if text.lower() in _BLANKS else text
    if isinstance(raw, bool):
        return str(raw).upper()
    if isinstance(raw, int | float):
        return None if math.isnan(raw) else float(raw)
    if raw is None or isinstance(raw, Unreadable):
        return raw
    return Unreadable(f"the date or time {raw}")


def is_number(value: Value) -> bool:
    return isinstance(value, float) or (isinstance(value, str) and looks_like_number(value))


def holds_numbers(values: Iterable[Value]) -> bool:
    """Whether a column is one of numbers, mistakes allowed, and not empty or one of remarks."""
    kinds = [is_number(v) or isinstance(v, Unreadable) for v in values if v is not None]
    return bool(kinds) and 2 * sum(kinds) >= len(kinds)


def as_text(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return " ".join(_CONTROL_CODES.sub(" ", value).split()) if isinstance(value, str) else ""


def name_key(name: Value) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, as_text(name).casefold()))


def a1(row: int, column: int) -> str:
    """The spreadsheet address of a cell, from positions that count from 0."""
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def _cell_address(row: int, column: int) -> str:
    return f"cell {a1(row, column)}"


@dataclass(frozen=True)
class Sheet:
    """`place` names the file and the sheet. Rows may differ in length."""

    place: str
    rows: list[list[Value]]
    address: Callable[[int, int], str] = _cell_address
    delimiter: str = ""  # of a text file
    ends_mid_line: bool = False
    guessed_encoding: str = ""
    notes: tuple[str, ...] = ()  # on how it was read

    def value(self, row: int, column: int) -> Value:
        values = self.rows[row]
        return values[column] if column < len(values) else None

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    @cached_property
    def notation(self) -> Notation:
        texts = (v for row in self.rows for v in row if isinstance(v, str))
        # Spreadsheets turn to semicolons where the comma is the decimal mark.
        return Notation.of(texts, likely_mark="," if self.delimiter == ";" else "")

    def transposed(self) -> "Sheet":
        rows = list(map(list, zip_longest(*self.rows)))
        return replace(self, rows=rows, address=lambda row, column: self.address(column, row))
