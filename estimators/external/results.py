"""Reading the tables that the program leaves in its folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mse.arrays import Array, Mask
from mse.contracts import Biology, Series
from mse.contracts.truth import QUANTITIES
from mse.datasets.cells import Numbered, chosen, flag, name_in, sexes_in, word
from mse.datasets.layouts import AGE
from mse.errors import InputError
from mse.tables import ANY, NON_NEGATIVE, Layout, Problems, Range, Row, Table, spans
from mse.tables.book import single_table

STATUS = Layout("status", ("species", "converged"), ("max_gradient",), may_lack_numbers=True)
SERIES = Layout("series", ("species", "year"), QUANTITIES)
AT_AGE = Layout("at_age", ("species", "quantity"), ("sex",))
POINTS = Layout("reference_points", ("species", "point", "value"))
_AT_AGE = ("numbers", "F")


class Results:
    """Each method raises InputError. Rows of a species that did not converge are not read."""

    def __init__(self, folder: Path, biology: Biology) -> None:
        self._folder, self._biology, self._problems = folder, biology, Problems()
        self._names = biology.species
        self.converged: Mask = np.ones(len(self._names), dtype=bool)
        self.max_gradient = np.full(len(self._names), np.nan)
        seen = {}
        for s, row in self._rows(self._table(STATUS)):
            seen[s] = flag(row["converged"], default=False)
            self.max_gradient[s] = abs(row["max_gradient"].peek())
        for s in set(range(len(self._names))) - seen.keys():
            self._lacks(STATUS, f"a row for {self._names[s]}")
        self._check()
        self.converged = np.array([seen[s] for s in range(len(self._names))])

    def series(self, needed: Sequence[str]) -> Series:
        """Later years than the data's are left out. `needed` must reach the data year."""
        first, last = self._biology.first_year, self._biology.last_year
        values = np.full((len(QUANTITIES), last - first + 1, len(self._names)), np.nan)
        seen = set()
        for s, row in self._rows(self._table(SERIES)) if self.converged.any() else ():
            if (year := row["year"].integer()) is None or not first <= year <= last:
                continue
            if (s, year) in seen:
                row["year"].refuse(f"{self._names[s]} has two rows for {year}. Keep one.")
            seen.add((s, year))
            values[:, year - first, s] = [row[k].number(NON_NEGATIVE, np.nan) for k in QUANTITIES]
        known = np.isfinite(values).any(axis=(0, 2))
        start = int(known.argmax()) if known.any() else last - first
        columns = dict(zip(QUANTITIES, values[:, start:], strict=True))
        years = np.arange(first + start, last + 1)
        for s in np.flatnonzero(self.converged).tolist():
            for name in needed:
                own = np.isfinite(columns[name][:, s])
                if (gaps := years[~own & (years >= years[own].min(initial=last))]).size:
                    self._lacks(SERIES, f"the {name} of {self._names[s]} in {spans(gaps)}")
        self._check()
        return Series(years=years, **columns)

    def at_age(self) -> tuple[list[Array], list[Array]]:
        """Numbers and F in the data year, each by species and then (sex, age)."""
        stocks, table = self._biology.stocks, self._table(AT_AGE)
        found = {k: [np.full(own.weight.shape[1:], np.nan) for own in stocks] for k in _AT_AGE}
        columns = Numbered(table, AGE)
        for s, row in self._rows(table):
            stock, quantity = stocks[s], word(row["quantity"], _AT_AGE)
            if quantity and (sexes := sexes_in(row["sex"], stock.n_sexes)):
                if np.isfinite(found[quantity][s][sexes]).any():
                    row["quantity"].refuse("it is given twice. Give only the data year's.")
                ages = range(stock.first_age, stock.first_age + stock.n_ages)
                values = columns.values(row, ages, NON_NEGATIVE)
                found[quantity][s][sexes] = values / (len(sexes) if quantity == "numbers" else 1)
        self._check()
        for s in np.flatnonzero(self.converged).tolist():
            for quantity, own in found.items():
                if np.isnan(own[s]).any():
                    self._lacks(AT_AGE, f"the {quantity} of {self._names[s]}, for all its sexes")
        self._check()
        return found["numbers"], found["F"]

    def reference_points(self, promised: Sequence[str]) -> dict[str, Array]:
        """By their names in lower case. Others than those promised are for a user's own rule."""
        if not promised and not self._path(POINTS).exists():
            return {}
        blank, points = np.full(len(self._names), np.nan), dict[str, Array]()
        for s, row in self._rows(self._table(POINTS)):
            name = name_in(row["point"]).lower()
            allowed: Range = NON_NEGATIVE if name in map(str.lower, promised) else ANY
            points.setdefault(name, blank.copy())[s] = row["value"].number(allowed, np.nan)
        for name in promised:
            lacking = self.converged & np.isnan(points.get(name.lower(), blank))
            for s in np.flatnonzero(lacking).tolist():
                self._lacks(POINTS, f"the {name} of {self._names[s]}")
        self._check()
        return points

    def _path(self, layout: Layout) -> Path:
        return self._folder / f"{layout.name}.csv"

    def _table(self, layout: Layout) -> Table:
        if not self._path(layout).is_file():
            raise InputError(f"{layout.name}.csv was not written.")
        return single_table(self._path(layout), layout, self._problems)

    def _rows(self, table: Table) -> Iterator[tuple[int, Row]]:
        positions = {name: s for s, name in enumerate(self._names)}
        for row in table.rows:
            s = chosen(row["species"], "species", positions)
            if s is not None and self.converged[s]:
                yield s, row

    def _lacks(self, layout: Layout, what: str) -> None:
        self._problems.errors.add(f"{layout.name}.csv", f"it lacks {what}.")

    def _check(self) -> None:
        if self._problems.errors:
            raise InputError(*self._problems.errors.lines())
