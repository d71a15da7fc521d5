"""The one schema for observations, whatever model or file they come from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts.biology import Biology
from mse.contracts.estimates import StockEstimates

Axis = Literal["age", "length"]
# "joint" is one row of females then males, normalised together.
Sexes = Literal["combined", "female", "male", "joint"]


@dataclass(frozen=True, kw_only=True)
class _Rows:
    """Columns of equal length, one entry per observation."""

    year: Ints

    def _changed(self, change: Callable[[str, np.ndarray], np.ndarray]) -> Self:
        values = vars(self).items()
        new: dict[str, Any] = {
            k: change(k, v) if isinstance(v, np.ndarray) else v for k, v in values
        }
        return type(self)(**new)

    def where(self, keep: Mask) -> Self:
        if np.count_nonzero(keep) == len(self.year):
            return self
        return self._changed(lambda _, column: column[keep])

    def followed_by(self, later: Self) -> Self:
        return self._changed(lambda name, column: np.concatenate((column, getattr(later, name))))


@dataclass(frozen=True, kw_only=True)
class Totals(_Rows):
    """A fishery's catches or a survey's indices. A catch of 0 is a closure; no row is a gap."""

    month: Array
    value: Array
    log_sd: Array
    fitted: Mask  # other rows are predicted but add nothing to the objective

    @classmethod
    def none(cls) -> "Totals":
        empty = np.empty(0)
        return cls(
            year=empty.astype(np.int64), month=empty, value=empty, log_sd=empty, fitted=empty > 0
        )


@dataclass(frozen=True, kw_only=True)
class Compositions(_Rows):
    """One fleet's compositions of one kind. Rows of sample size 0 are not fitted."""

    axis: Axis
    sexes: Sexes
    month: Array
    sample_size: Array
    shares: Array  # row, bin; each row sums to 1


@dataclass(frozen=True, kw_only=True)
class FleetData:
    totals: Totals = field(default_factory=Totals.none)
    compositions: tuple[Compositions, ...] = ()

    def followed_by(self, later: "FleetData") -> "FleetData":
        kinds = {(c.axis, c.sexes): c for c in self.compositions}
        for new in later.compositions:
            kind = new.axis, new.sexes
            kinds[kind] = kinds[kind].followed_by(new) if kind in kinds else new
        return FleetData(
            totals=self.totals.followed_by(later.totals), compositions=tuple(kinds.values())
        )

    def through(self, last_year: int) -> "FleetData":
        kept = (c.where(c.year <= last_year) for c in self.compositions)
        return FleetData(
            totals=self.totals.where(self.totals.year <= last_year),
            compositions=tuple(c for c in kept if len(c.year)),
        )


@dataclass(frozen=True, kw_only=True)
class Stomachs(_Rows):
    """Yearly diet samples. A predator class that was not sampled has a row of NaN."""

    shares: Array  # row, predator class, prey class


@dataclass(frozen=True, kw_only=True)
class Observations:
    """`fleets` follows Biology.fleets.

    Diets are shares by weight, and the rest is other food. Their classes run over
    Biology.food_web, then sex, then age. `mean_diet` stands in every year without stomachs.
    """

    last_year: int
    fleets: tuple[FleetData, ...]
    mean_diet: Array | None = None  # predator class, prey class
    stomachs: Stomachs | None = None

    def followed_by(self, later: "Observations") -> "Observations":
        stomachs = self.stomachs or later.stomachs
        if self.stomachs and later.stomachs:
            stomachs = self.stomachs.followed_by(later.stomachs)
        fleets = zip(self.fleets, later.fleets, strict=True)
        return Observations(
            last_year=later.last_year,
            fleets=tuple(old.followed_by(new) for old, new in fleets),
            mean_diet=self.mean_diet,
            stomachs=stomachs,
        )

    def through(self, last_year: int) -> "Observations":
        return Observations(
            last_year=last_year,
            fleets=tuple(data.through(last_year) for data in self.fleets),
            mean_diet=self.mean_diet,
            stomachs=self.stomachs and self.stomachs.where(self.stomachs.year <= last_year),
        )


@dataclass(frozen=True)
class Dataset:
    """Everything an assessment is fitted to, with what its reader had to say about it."""

    biology: Biology
    observations: Observations
    notes: tuple[str, ...] = ()
    estimates: tuple[StockEstimates, ...] = ()  # of an imported assessment, by stock

    def through(self, last_year: int) -> "Dataset":
        biology, observations = self.biology.through(last_year), self.observations
        estimates = tuple(own.first_years(biology.n_years) for own in self.estimates)
        return Dataset(biology, observations.through(last_year), self.notes, estimates)
