"""A fleet's tables with room for more rows, so that a year's samples are added in place."""

from typing import Any, Generic, TypeVar

import numpy as np

from mse.arrays import Array, changed
from mse.contracts import AgesAtLength, Compositions, CompositionSampling, FleetData, Totals

Table = TypeVar("Table", Totals, Compositions)
_ROOM = 32  # rows


class _Growing(Generic[Table]):
    """Rows are only ever added, so a table that was handed out stays as it was."""

    def __init__(self, table: Table) -> None:
        self._table: Table = table
        self._columns: dict[str, Any] = {}
        self._size = self._capacity = len(table.year)

    def append(self, **row: Any) -> None:
        if (size := self._size) == self._capacity:
            self._enlarge(row)
        for name, column in self._columns.items():
            column[size] = row[name]
        self._size = size + 1

    def _enlarge(self, row: dict[str, Any]) -> None:
        self._capacity = self._size + max(_ROOM, self._size // 2)
        for name, value in row.items():
            old = self._columns.get(name, getattr(self._table, name))
            column = np.empty((self._capacity, *old.shape[1:]), np.result_type(old, value))
            column[: self._size], self._columns[name] = old, column

    def table(self) -> Table:
        if (size := self._size) > len(self._table.year):
            columns = {name: column[:size] for name, column in self._columns.items()}
            self._table = changed(self._table, columns)
        return self._table


class Logbook:
    def __init__(self, data: FleetData) -> None:
        self._data, self._totals = data, _Growing(data.totals)
        self._compositions = [_Growing(rows) for rows in data.compositions]
        self._by_kind = {(own.table().axis, own.table().sexes): own for own in self._compositions}

    def add_total(self, year: int, month: float, value: float, log_sd: float) -> None:
        self._totals.append(year=year, month=month, value=value, log_sd=log_sd, fitted=value > 0)

    def add_composition(self, year: int, kind: CompositionSampling, shares: Array) -> None:
        if (rows := self._by_kind.get((kind.axis, kind.sexes))) is None:
            rows = self._by_kind[kind.axis, kind.sexes] = _Growing(_no_rows(kind, len(shares)))
            self._compositions.append(rows)
        month, size = float(kind.month), float(kind.sample_size)
        rows.append(year=year, month=month, sample_size=size, shares=shares)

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
