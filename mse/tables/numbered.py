"""Runs of columns such as Age1, Age2, ..., found among whatever else a table holds."""

import re
from collections import Counter
from itertools import pairwise

from mse.tables.cells import Cell
from mse.tables.sheet import holds_numbers, name_key
from mse.tables.table import Row, Table

_NUMBERED = re.compile(r"(\D*?)(\d{1,6}(?:\.\d+)?)\s*(?:\+|plus|\.)?", re.IGNORECASE)
# What R and pandas put in place of a header that is blank.
_PLACEHOLDER = re.compile(r"(?:NA\.*|\.\.\.|Unnamed: )(\d*)", re.IGNORECASE)
_MADE_UNIQUE = re.compile(r"\.\.\.\d+$")


class NumberedColumns:
    """The columns in the order of their numbers. The first is position 1, whatever its number.

    `stem` is the usual word before the number. If the numbers may be `measurements`, such as
    lengths, they need not be consecutive unless they count from 1.
    """

    def __init__(self, table: Table, stem: str, measurements: bool = False) -> None:
        self._table, self._stem = table, stem
        self._break = ""
        numbers = self._numbers()
        self._first = min(numbers.values(), default=1)
        self._measured = measurements and self._first > 1
        if numbers:
            self.columns = self._in_order(numbers)
        else:
            self.columns = [c for c in table.other_columns if holds_numbers(table.values(c))]

    def present(self, count: int) -> int:
        """How many of the first `count` columns the table reaches, a faulty one included."""
        return count if self._break else min(count, len(self.columns))

    def cells(self, row: Row, count: int, of: str, first: int = 1) -> list[Cell] | None:
        """The row's first `count` cells, or None. The numbers may start as high as `first`."""
        if self._first > max(first, 1) and not self._measured:
            text = f"the numbered columns start at {self._first:g}. Add {self._stem}1."
        elif count > len(self.columns):
            text = self._break or (
                f"{of} need {count} columns ({self._stem}1 to {self._stem}{count}), "
                f"but there are {len(self.columns)}."
            )
        else:
            return [row.at(column) for column in self.columns[:count]]
        self._table.problems.errors.add(self._table.sheet.place, text)
        return None

    def _numbers(self) -> dict[int, float]:
        """By column, for the headers with the usual stem or the commonest one."""
        found = {}
        for column in self._table.other_columns:
            label = self._table.names.labels[column]
            match = _NUMBERED.fullmatch(_MADE_UNIQUE.sub("", label))
            if match and not _PLACEHOLDER.fullmatch(label):
                found[column] = name_key(match[1]), float(match[2])
        commonest = Counter(stem for stem, _ in found.values()).most_common(1)
        stems = {name_key(self._stem), *(stem for stem, count in commonest if count > 1)}
        numbers = {column: number for column, (stem, number) in found.items() if stem in stems}
        # Columns added by hand often carry on the count without the word.
        for column, (stem, number) in found.items():
            if stem in ("", "x", "v") and number == max(numbers.values(), default=0) + 1:
                numbers[column] = number
        return numbers

    def _in_order(self, numbers: dict[int, float]) -> list[int]:
        ordered = sorted(numbers, key=numbers.__getitem__)
        columns = ordered[:1]
        for before, column in pairwise(ordered):
            step = numbers[column] - numbers[before]
            unnamed = [c for c in self._unnamed() if before < c < column]
            if step > 1 and len(unnamed) == step - 1:
                columns += unnamed
            elif step == 0 or (step != 1 and not self._measured):
                self._break = self._describe_break(before, column, repeated=step == 0)
                return columns[:-1] if step == 0 else columns
            columns.append(column)
        return columns + self._tail(columns)

    def _unnamed(self) -> list[int]:
        labels = self._table.names.labels
        others = self._table.other_columns
        return [c for c in others if not labels[c] or _PLACEHOLDER.fullmatch(labels[c])]

    def _tail(self, columns: list[int]) -> list[int]:
        """Columns without a header of their own that carry on the run."""
        labels = self._table.names.labels
        tail: dict[int, int] = {}
        for column in sorted(set(self._unnamed()) - set(columns)):
            match = _PLACEHOLDER.fullmatch(labels[column])
            if match or column - 1 == max((*columns, *tail)):
                tail[column] = int(match[1]) if match and match[1] else column
        return sorted(tail, key=tail.__getitem__)

    def _describe_break(self, before: int, column: int, repeated: bool) -> str:
        table = self._table
        one, other = (
            f"'{table.names.labels[c]}' ({table.sheet.address(table.header, c)})"
            for c in (before, column)
        )
        if repeated:
            return f"the columns {one} and {other} have the same number. Keep or renumber one."
        return f"a numbered column is missing between {one} and {other}. Add it, or renumber."
