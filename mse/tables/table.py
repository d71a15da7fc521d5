"""A sheet read as rows under a header."""

from dataclasses import dataclass, replace
from functools import cached_property

from mse.tables.cells import Cell, Range, is_whole
from mse.tables.names import Layout, Names, best_row
from mse.tables.problems import Problems
from mse.tables.sheet import Sheet, Unreadable, Value, as_text, is_number, name_key

# What R and pandas call the column of row names when they write it or read it back.
_ROW_NAMES = {"", "x", "unnamed0", "rownames"}
_KEY = Range(meaning="every row with numbers needs one, so remove any row of totals")
_LACKING = Unreadable("a missing column")


@dataclass(frozen=True, slots=True)
class Row:
    table: "Table"
    index: int

    def __getitem__(self, name: str) -> Cell:
        table = self.table
        if name in table.names.positions:
            return self.at(table.names.positions[name])
        # A column that must be there is not blank, or its rows would pass for empty ones.
        value = _LACKING if name in table.lacking else None
        absence = table.names.absence(name)
        return Cell(table.sheet, self.index, 0, name, value, table.problems, absence)

    def at(self, column: int) -> Cell:
        table, sheet = self.table, self.table.sheet
        value = sheet.value(self.index, column)
        return Cell(sheet, self.index, column, table.names.labels[column], value, table.problems)

    def key(self, name: str, allowed: Range = _KEY, default: int | None = None) -> int | None:
        """A whole number that says what the row is about. Blank is `default`, if one is given."""
        if (column := self.table.names.positions.get(name)) is not None:
            value = self.table.sheet.value(self.index, column)
            if type(value) is float and is_whole(value, allowed):  # most are, and need no Cell
                return int(value)
        key = self[name].integer(allowed, default)
        if key is None:
            self.table.intact = False
        return key


class Table:
    """`intact` turns false once a row may have been lost to a mistake that is already reported.

    Complaints about missing rows would then only be noise, so `lacks` holds them back.
    """

    def __init__(self, sheet: Sheet, layout: Layout, problems: Problems) -> None:
        self.problems, self._layout = problems, layout
        self.intact = True
        self.lacking: set[str] = set()
        self.header, found = best_row(sheet, layout)
        noun = "column"
        if layout.may_be_transposed and found < len(layout.required):
            turned = sheet.transposed()
            header, found_turned = best_row(turned, layout)
            if found_turned > found:
                sheet, self.header, found, noun = turned, header, found_turned, "row"
        if not found and any(is_number(v) for row in sheet.rows for v in row):
            expected = ", ".join(entry.split("|")[0] for entry in layout.required)
            problems.errors.add(sheet.place, f"there is no header row. Add one with {expected}.")
            self.intact = False
        self.sheet = sheet if found else replace(sheet, rows=[[]])
        self.names = Names(self.sheet, self.header, layout, noun)
        self._groups: dict[str, dict[int, list[Row]]] = {}
        if self.rows:
            self.lacking = self.names.check(problems)
            self.intact = not self.lacking

    @cached_property
    def rows(self) -> list[Row]:
        """Without blank rows, and rows of words only: units, remarks, a repeated header."""
        start = int(self._has_row_names())
        return [
            Row(self, index)
            for index in range(self.header + 1, len(self.sheet.rows))
            if any(
                is_number(v) or isinstance(v, Unreadable) for v in self.sheet.rows[index][start:]
            )
            or (self._layout.may_lack_numbers and self._has_words(self.sheet.rows[index][start:]))
        ]

    def _has_words(self, values: list[Value]) -> bool:
        return sum(v is not None for v in values) > 1 and self._layout.matches(values) < 3

    @property
    def other_columns(self) -> list[int]:
        """Those that the layout does not name."""
        return self.names.others[int(self._has_row_names()) :]

    def has(self, name: str) -> bool:
        return name in self.names.positions

    def values(self, column: int) -> list[Value]:
        return [self.sheet.value(row.index, column) for row in self.rows]

    def label_above(self, row: Row) -> str:
        """In a transposed table, the heading of the sheet's column that `row` was."""
        before = range(min(self.names.positions.values()))
        labels = (self.sheet.value(row.index, column) for column in reversed(before))
        return next((as_text(v) for v in labels if v is not None and not is_number(v)), "")

    def grouped(self, name: str) -> dict[int, list[Row]]:
        """The rows for each whole number in a column."""
        if name not in self._groups:
            groups = self._groups[name] = {}
            for row in self.rows:
                if (key := row.key(name)) is not None:
                    groups.setdefault(key, []).append(row)
        return self._groups[name]

    def lacks(self, text: str) -> None:
        if self.intact:
            self.problems.errors.add(self.sheet.place, text)

    def note(self, text: str) -> None:
        self.problems.notes.add(self.sheet.place, text)

    def _has_row_names(self) -> bool:
        labels = self.names.labels
        return bool(labels) and (name_key(labels[0]) in _ROW_NAMES or labels[0] == "...1")
