"""One cell, read as the kind of value that belongs there.

A bad cell is reported and comes back as NaN or None, so that reading can go on.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mse.tables.problems import Problems
from mse.tables.sheet import Sheet, Unreadable, Value, as_text

LARGEST = 1e30  # far beyond any measurement, and safe to square
LONGEST_SHOWN = 60
ROUNDING = 0.005  # of a share


@dataclass(frozen=True)
class Range:
    """Allowed numbers. With `above`, `low` itself is not among them.

    A range of plausible values names the `possible` ones, to describe to those outside both.
    """

    low: float = -LARGEST
    high: float = LARGEST
    above: bool = False
    meaning: str = ""
    possible: "Range | None" = None

    def __contains__(self, number: float) -> bool:
        return (self.low < number if self.above else self.low <= number) and number <= self.high

    def describe(self, noun: str) -> str:
        low, high = f"{self.low:.12g}", f"{self.high:.12g}"
        if self.low == self.high:
            text = low
        elif self.high < LARGEST:
            text = f"{noun} above {low}, up to" if self.above else f"{noun} from {low} to"
            text += f" {high}"
        elif self.low > -LARGEST:
            text = f"{noun} above {low}" if self.above else f"{noun} of {low} or more"
        else:
            text = noun
        return f"{text} ({self.meaning})" if self.meaning else text


ANY = Range()
POSITIVE = Range(0, above=True)
NON_NEGATIVE = Range(0)
SHARE = Range(0, 1)


def is_whole(number: float, allowed: Range) -> bool:
    return number in allowed and number.is_integer() and abs(number) < 2**53


@dataclass(slots=True)
class Cell:
    """`absence` is the complaint to make if the cell's whole column or row is missing."""

    sheet: Sheet
    row: int
    column: int
    name: str
    value: Value
    problems: Problems
    absence: str = ""

    @property
    def blank(self) -> bool:
        return self.value is None

    @property
    def text(self) -> str:
        return as_text(self.value)

    @property
    def address(self) -> str:
        return "" if self.absence else self.sheet.address(self.row, self.column)

    def reporting_to(self, problems: Problems) -> "Cell":
        return replace(self, problems=problems)

    def refuse(self, text: str) -> None:
        self.problems.errors.add(self.sheet.place, text, self.address, self.name)

    def note(self, text: str) -> None:
        self.problems.notes.add(self.sheet.place, text, self.address, self.name)

    def peek(self) -> float:
        """The number, or NaN, with no complaint."""
        if type(self.value) is float:
            return self.value
        try:
            return self._parse()
        except ValueError:
            return math.nan

    def number(self, allowed: Range = ANY, default: float | None = None) -> float:
        """NaN if bad. A blank cell is bad unless there is a `default`."""
        if self.value is None and default is not None:
            return default
        number = self.peek()
        if number in allowed:
            return number
        if allowed.possible and number not in allowed.possible:
            allowed = allowed.possible
        self.reject(allowed.describe("a number"))
        return math.nan

    def share(self, allowed: Range = SHARE, default: float | None = None) -> float:
        """As `number`, but rounding may have left it just outside what is allowed."""
        if (number := self.peek()) in allowed:
            return number
        limit = min(max(number, allowed.low), allowed.high)
        if not 0 < abs(number - limit) <= ROUNDING:
            return self.number(allowed, default)
        side = "below" if number < limit else "above"
        self.note(f"a share just {side} {limit:g} is put down to rounding, and taken as {limit:g}.")
        return limit

    def integer(self, allowed: Range = ANY, default: int | None = None) -> int | None:
        """None if bad. A blank cell is bad unless there is a `default`."""
        if self.value is None and default is not None:
            return default
        number = self.peek()
        if is_whole(number, allowed):
            return int(number)
        self.reject(allowed.describe("a whole number"))
        return None

    def choice(
        self,
        options: Mapping[int, str],
        default: int | None = None,
        unsupported: Mapping[int, str] | None = None,
    ) -> int | None:
        """One of the numbered `options`, or None. `unsupported` ones are refused by name."""
        if self.value is None and default is not None:
            return default
        number = self.peek()
        if number in options:
            return int(number)
        allowed = ", ".join(f"{k} ({v.replace('_', ' ')})" for k, v in options.items())
        if unsupported and number in unsupported:
            option = f"{self.name} {int(number)} ({unsupported[int(number)]})"
            self.refuse(f"{option} is not supported. Allowed: {allowed}.")
        else:
            self.reject(allowed)
        return None

    def reject(self, allowed: str) -> None:
        """Report the value as not among what is `allowed`."""
        if self.absence:
            self.problems.errors.add(self.sheet.place, self.absence)
            return
        try:
            fault = "is too large" if abs(self._parse()) > LARGEST else "is not allowed"
        except ValueError as reason:
            fault = str(reason)
        self.refuse(f"{self._shown()} {fault}. Allowed: {allowed}.")

    def _parse(self) -> float:
        if isinstance(self.value, float):
            return self.value
        if isinstance(self.value, str):
            return self.sheet.notation.parse(self.value)
        raise ValueError("is blank" if self.value is None else "is not a number")

    def _shown(self) -> str:
        if isinstance(self.value, Unreadable):
            return self.value.description
        if isinstance(self.value, str) and math.isnan(self.peek()):
            cut = "..." if len(self.text) > LONGEST_SHOWN else ""
            return repr(self.text[:LONGEST_SHOWN] + cut)
        return self.text or "the cell"
