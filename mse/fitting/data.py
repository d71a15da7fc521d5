"""What the inputs of all fits have in common, and their rows beside a prediction or a draw."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts import Compositions, Dataset, Fleet, Totals
from mse.contracts.fit import CompositionFit, TotalsFit
from mse.fitting.fitted import FEWEST_YEARS


class FitData(Protocol):
    """What is read of a model's `FitInputs`, which are the data and settings of one fit."""

    @property
    def species_names(self) -> tuple[str, ...]: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def last_years(self) -> range:
        """Those at which the data can end and leave enough to fit."""

    def through(self, last_year: int) -> Self: ...


@dataclass(frozen=True)
class DatasetInputs:
    """For a model that is fitted to the common schema as it is. A subclass adds the settings."""

    dataset: Dataset

    @property
    def species_names(self) -> tuple[str, ...]:
        return self.dataset.biology.species

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dataset.notes

    @property
    def last_years(self) -> range:
        return last_years(self.dataset.biology.first_year, self.dataset.biology.last_year)

    def through(self, last_year: int) -> Self:
        return replace(self, dataset=self.dataset.through(last_year))


def last_years(first_year: int, last_year: int) -> range:
    return range(first_year + FEWEST_YEARS - 1, last_year + 1)


def usable(totals: Totals) -> Totals:
    return totals.where(is_usable(totals))


def is_usable(totals: Totals) -> Mask:
    """The rows that a lognormal likelihood is fitted to."""
    return totals.fitted & (totals.value > 0)


def nearest(known: Ints, n_years: int) -> Ints:
    """For each year, the position of the nearest of those `known`, or −1 if there is none."""
    if not len(known):
        return np.full(n_years, -1)
    if len(set(known.tolist())) == n_years:
        return np.arange(n_years)
    return known[np.abs(np.arange(n_years)[:, None] - known).argmin(axis=1)]


def fit_to_totals(
    fleet: Fleet, rows: Totals, predicted: Array, bias_correction: bool = True
) -> TotalsFit:
    return TotalsFit(
        fleet=fleet,
        year=rows.year,
        observed=rows.value,
        predicted=predicted,
        log_sd=rows.log_sd,
        fitted=rows.fitted,
        bias_correction=bias_correction,
    )


def fit_to_compositions(
    fleet: Fleet, rows: Compositions, bins: Ints, predicted: Array, weight: float = 1.0
) -> CompositionFit:
    return CompositionFit(
        fleet=fleet,
        axis=rows.axis,
        sexes=rows.sexes,
        year=rows.year,
        bins=bins,
        observed=rows.shares,
        predicted=predicted,
        sample_size=rows.sample_size * weight,
    )


def drawn_totals(real: Totals, mean: Array, sd: Array, rng: np.random.Generator) -> Array:
    """Lognormal about the mean. Closures stay closed."""
    value = mean * np.exp(sd * rng.standard_normal(len(sd)) - sd**2 / 2)
    return np.where(real.value > 0, value, real.value)
