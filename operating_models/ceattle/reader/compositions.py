"""Age and length compositions."""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts.observations import Axis, Compositions, Sexes, Totals
from mse.tables import NON_NEGATIVE, Book, Cell, NumberedColumns, Problems, Range, Row
from operating_models.ceattle.reader import layouts
from operating_models.ceattle.reader.at_age import numbers, sex_code
from operating_models.ceattle.reader.control import Species
from operating_models.ceattle.reader.fleet_control import FleetControl, FleetEntry
from operating_models.ceattle.reader.matrices import count_lengths
from operating_models.ceattle.reader.totals import month_of

_AXES: dict[int, Axis] = {0: "age", 1: "length"}
_SEXES: dict[int, Sexes] = {0: "combined", 1: "female", 2: "male", 3: "joint"}
_SEX = Range(0, 3, meaning="0 combined, 1 female, 2 male, 3 females then males")
_JOINT = 3


class _Sample(NamedTuple):
    year: int
    month: float
    size: float
    shares: Array


class CompositionTable:
    def __init__(self, book: Book, fleet_control: FleetControl, problems: Problems) -> None:
        self._fleet_control = fleet_control
        self.table = book.table(layouts.COMPOSITIONS, problems)
        self._columns = NumberedColumns(self.table, "Comp_")
        if not self.table.rows:
            self.table.note("there are no compositions, so little is known of selectivity.")
        fleet_control.check_codes(self.table)
        fleet_control.note_other_years(self.table, "Sample_size")

    def of(
        self, fleet: FleetEntry, species: Species, totals: Totals, fold_ages: tuple[int, int] | None
    ) -> tuple[Compositions, ...]:
        closed = totals.year[totals.value == 0] if fleet.kind == "fishery" else ()
        samples: dict[tuple[Axis, Sexes], list[_Sample]] = {}
        for row, year in self._fleet_control.dated_rows(self.table, fleet):
            axis, sex = row["Age0_Length1"].choice(_AXES), sex_code(row, species, allowed=_SEX)
            if axis is None or sex is None:
                continue
            counts = self._counts(row, species, _AXES[axis], sex, fold_ages)
            if counts is None:
                continue
            if counts.sum() == 0:
                if year > 0 and row["Sample_size"].peek() > 0:
                    row["Year"].note("the composition is empty, so the row is left out.")
                continue
            size = row["Sample_size"].number(NON_NEGATIVE) if year > 0 else 0.0
            if size > 0 and year in closed:
                row["Year"].note(f"{fleet} caught nothing that year, so this row is not fitted.")
                size = 0.0
            kind = _AXES[axis], _SEXES[sex if species.n_sexes == 2 else 0]
            sample = _Sample(abs(year), month_of(row, fleet), size, counts / counts.sum())
            samples.setdefault(kind, []).append(sample)
        return tuple(_gathered(*kind, samples[kind]) for kind in sorted(samples))

    def _counts(
        self, row: Row, species: Species, axis: Axis, sex: int, fold_ages: tuple[int, int] | None
    ) -> Array | None:
        n_bins = len(species.ages) if axis == "age" else count_lengths(species)
        if n_bins is None:
            return None
        width = n_bins * (2 if sex == _JOINT else 1)
        needed = width
        if axis == "age" and fold_ages and sex != _JOINT:
            needed = max(fold_ages[1] - species.ages[0] + 1, self._columns.present(width))
        of = f"the {axis}s of {species}" + (", females then males," if sex == _JOINT else "")
        cells = self._columns.cells(row, needed, of, first=species.ages[0])
        if cells is None:
            return None
        self._note_oddities(row, cells, of)
        counts = np.pad(numbers(cells, NON_NEGATIVE, blank=0.0), (0, width - needed))
        if species.n_sexes == 1 and sex:
            row["Sex"].note(f"{species} has one sex, so the row is taken as the sexes combined.")
            return counts.reshape(-1, n_bins).sum(axis=0)
        return counts

    def _note_oddities(self, row: Row, cells: list[Cell], of: str) -> None:
        last = max((i for i, cell in enumerate(cells) if not cell.blank), default=0)
        if gap := next((cell for cell in cells[:last] if cell.blank), None):
            gap.note("blank cells within a composition are taken as 0.")
        beyond = (row.at(column) for column in self._columns.columns[len(cells) :])
        if stale := next((cell for cell in beyond if cell.peek() > 0), None):
            stale.note(f"{of} take {len(cells)} columns, so values beyond them are left out.")


def _gathered(axis: Axis, sexes: Sexes, samples: list[_Sample]) -> Compositions:
    samples = sorted(samples, key=lambda sample: sample.year)
    return Compositions(
        axis=axis,
        sexes=sexes,
        year=np.array([sample.year for sample in samples], dtype=np.int64),
        month=np.array([sample.month for sample in samples]),
        sample_size=np.array([sample.size for sample in samples]),
        shares=np.array([sample.shares for sample in samples]),
    )
