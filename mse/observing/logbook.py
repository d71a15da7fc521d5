"""A fleet's tables with room for more rows, so that a year's samples are added in place."""

from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from mse.arrays import Array, changed
from mse.contracts import AgesAtLength, Compositions, CompositionSampling, FleetData, Totals

Table = TypeVar("Table", Totals, Compositions)
_ROOM = 32  # rows
_OF_TOTALS = "year", "month", "value", "log_sd", "fitted"
_OF_COMPOSITIONS = "year", "month", "sample_size", "shares"


class _Growing(Generic[Table]):
    """Rows are only ever added, so a table that was handed out stays as it was."""

    def __init__(self, table: Table, names: tuple[str, ...]) -> None:
        self._table: Table = table
        self._names = names
        self._columns: list[Any] = [getattr(table, name) for name in names]
        self._size = self._capacity = self._size_of_table = len(table.year)

    def append(self, *row: Any) -> None:
        if (size := self._size) == self._capacity:
            self._enlarge(row)
        for column, value in zip(self._columns, row):  # noqa: B905 (`strict` doubles its cost)
            column[size] = value
        self._size = size + 1

    def _enlarge(self, row: tuple[Any, ...]) -> None:
        self._capacity = self._size + max(_ROOM, self._size // 2)
        for i, value in enumerate(row):
            old: Any = self._columns[i]
            column = np.empty((self._capacity, *old.shape[1:]), np.result_type(old, value))
            column[: self._size] = old
            self._columns[i] = column

    def table(self) -> Table:
        if self._size > self._size_of_table:
            filled = map(itemgetter(slice(self._size)), self._columns)
            self._table = changed(self._table, dict(zip(self._names, filled)))  # noqa: B905
            self._size_of_table = self._size
        return self._table


class Logbook:
    def __init__(self, data: FleetData) -> None:
        self._data, self._totals = data, _Growing(data.totals, _OF_TOTALS)
        self._compositions = [_Growing(rows, _OF_COMPOSITIONS) for rows in data.compositions]
        self._by_kind = {(own.table().axis, own.table().sexes): own for own in self._compositions}

    def add_total(self, year: int, month: float, value: float, log_sd: float) -> None:
        self._totals.append(year, month, value, log_sd, value > 0)

    def add_composition(self, year: int, kind: CompositionSampling, shares: Array) -> None:
        if (rows := self._by_kind.get((kind.axis, kind.sexes))) is None:
            rows = _Growing(_no_rows(kind, len(shares)), _OF_COMPOSITIONS)
            self._compositions.append(rows)
            self._by_kind[kind.axis, kind.sexes] = rows
        rows.append(year, kind.month, kind.sample_size, shares)

    def add_ages_at_length(self, rows: AgesAtLength) -> None:
        self._data = self._data.followed_by(FleetData(ages_at_length=(rows,)))

    def data(self) -> FleetData:
        compositions = tuple(map(_Growing.table, self._compositions))
        return changed(self._data, {"totals": self._totals.table(), "compositions": compositions})


def _no_rows(kind: CompositionSampling, n_bins: int) -> Compositions:
    empty = np.empty(0)
    return Compositions(
        year=empty.astype(np.int64),
        axis=kind.axis,
        sexes=kind.sexes,
        month=empty,
        sample_size=empty,
        shares=np.empty((0, n_bins)),
    )
