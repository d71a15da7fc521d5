"""The items that LS and HER files have in common."""

from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import InputError, located
from mse.tables import ANY, POSITIVE, Range, spans
from mse.tables.admb import Numbers, Parameters
from operating_models.herring.parameters import (
    FEWEST_PARENT_YEARS,
    MOST_BLOCKS,
    Blocks,
    HerControls,
    LsControls,
    Structure,
)

MISSING = -9
KG = 1e-3  # a gram
BLOCK_COUNT = Range(1, MOST_BLOCKS)
YEAR = Range(1, 9999)
_SUM_TOLERANCE = 0.05


class Years(NamedTuple):
    data: range
    model: range

    @property
    def modelled(self) -> np.ndarray:
        """By data year."""
        return np.isin(self.data, self.model)


def years(file: Numbers) -> Years:
    first = file.integer("first data year", YEAR)
    last = file.integer("last data year", Range(first, YEAR.high))
    start = file.integer("first model year", Range(first, last, meaning="the data years"))
    end = file.integer("last model year", Range(start, last, meaning="the data years"))
    return Years(range(first, last + 1), range(start, end + 1))


def check_length(file: Numbers, span: Years, first_age: int) -> None:
    if len(span.model) < first_age + FEWEST_PARENT_YEARS:
        raise InputError(
            f"{file.place()}: there are {len(span.model)} model years. With recruits of age "
            f"{first_age}, give at least {first_age + FEWEST_PARENT_YEARS}."
        )


class Tables:
    """The tables of a .dat file, by data year. HER starts each row with its year."""

    def __init__(self, file: Numbers, span: Years, n_ages: int, dated: bool) -> None:
        self._file, self._span, self._n_ages, self._dated = file, span, n_ages, dated
        self.notes: list[str] = []

    def take(self, item: str, n_columns: int) -> Array:
        """Rows outside the model years are not checked."""
        table = self._file.array(item, len(self._span.data), n_columns + self._dated)
        if self._dated and (strays := np.flatnonzero(table[:, 0] != self._span.data)).size:
            row = strays[0]
            raise InputError(
                *self._file.problems,
                f"{self._file.place(row * table.shape[1])}: found {table[row, 0]:g} where the row "
                f"of {self._span.data[row]} should start. Give every data year a row, of the year "
                f"and {n_columns} numbers.",
            )
        values = table[:, int(self._dated) :]
        self.refuse((values < 0) & (values != MISSING), f"0 or more, or {MISSING} if missing")
        return np.where(values < 0, np.nan, values)

    def refuse(self, bad: np.ndarray, allowed: str) -> None:
        """`bad` is by data year and column of the table last taken."""
        bad = bad & self._span.modelled[:, None]
        self._file.refuse(np.pad(bad, ((0, 0), (int(self._dated), 0))), allowed)

    def catch(self, n_columns: int, needed: bool = True) -> Array:
        table = self.take("catch", n_columns)
        first = (np.arange(n_columns) == 0) & needed
        self.refuse(np.isnan(table) & first, "the catch of every model year, or 0 for a closure")
        return table

    def weights(self, catch: Array) -> dict[str, Any]:
        weight = self.take("spawner weight", self._n_ages)
        self.refuse(~(weight > 0), "a weight in grams at every age of every model year")
        of_catch = self.take("catch weight", self._n_ages)
        self.refuse(~(of_catch > 0) & (catch[:, None] > 0), "a weight in grams, as there is catch")
        return {
            "weight": KG * weight,
            "catch_weight": KG * np.where(of_catch > 0, of_catch, weight),
        }

    def compositions(self) -> dict[str, Any]:
        return {f"{of}_shares": self._shares(f"{of} composition") for of in ("catch", "spawner")}

    def _shares(self, item: str) -> Array:
        shares = self.take(item, self._n_ages)
        if not self._dated:  # HER rescales each row, but LS fits it as it stands
            self.refuse(shares > 1, "a proportion from 0 to 1")
        total = np.nansum(shares, axis=1)
        odd = self._span.modelled & (total > 0) & (np.abs(total - 1) > _SUM_TOLERANCE)
        if odd.any():
            self.notes.append(f"The {item} does not sum to 1 in {self._in(odd)}.")
        if (empty := self._span.modelled & (shares == 0).all(axis=1)).any():
            self.notes.append(
                f"The {item} is all zeros in {self._in(empty)}, and taken as missing."
            )
        return np.where(total[:, None] > 0, shares, np.nan)

    def eggs(self, n_columns: int) -> Array:
        table = self.take("eggs", n_columns)
        if not (table[self._span.modelled, 0] > 0).any():
            self._file.problems.append(
                f"{self._file.place()}: no model year has an egg survey, which alone gives the "
                "stock's size. Add at least one."
            )
        return table

    def milt(self, n_columns: int) -> Array:
        table = self.take("mile-days of milt", n_columns)
        if (seen := self._span.modelled & (table[:, 0] > 0)).any():
            self.notes.append(f"The mile-days of milt of {self._in(seen)} are not used.")
        return table

    def _in(self, rows: np.ndarray) -> str:
        return spans(np.array(self._span.data)[rows].tolist())


class Fecundity(NamedTuple):
    """A female of w grams lays slope × w − intercept eggs. Each is by block."""

    slope: Array
    intercept: Array

    @classmethod
    def read(cls, file: Numbers, n_blocks: int) -> "Fecundity":
        slope = file.array("fecundity slopes", n_blocks, allowed=POSITIVE)
        return cls(slope, file.array("fecundity intercepts", n_blocks))

    def at(self, block: Ints, weight: Array) -> Array:
        """½ (slope × ws − intercept), in trillions per thousand spawners. Martell 2016, T1.11."""
        return 0.5e-9 * (self.slope[block, None] * weight / KG - self.intercept[block, None])


def structure(
    blocks: Blocks, controls: LsControls | HerControls, weight: Array, span: Years
) -> Structure:
    """`weight` is by data year."""
    year, weight = np.array(span.data), np.where(weight > 0, weight, np.nan)
    earlier, later = weight[year < span.model[0]], weight[year > span.model[-1]]
    return Structure(span.model[0], blocks, controls, earlier, later)


def by_block(par: Parameters, name: str, block: Ints, allowed: Range = ANY) -> Array:
    """Each year's value. The file may hold more blocks than the model years reach."""
    numbers = par.numbers(name)
    values = numbers.array(name, max(numbers.remaining, block.max() + 1), allowed=allowed)
    numbers.finish()
    return values[block]


def finish(*files: Numbers, marker: int) -> None:
    """Raise the problems of all the files together."""
    problems: list[str] = []
    for file in files:
        with located("", problems):
            file.finish(marker)
    if problems:
        raise InputError(*problems)
