"""A run's stock history at one set of parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts import Series
from mse.contracts.truth import QUANTITIES
from mse.dynamics.recruitment import curve_at
from operating_models.herring.population import cohorts
from operating_models.herring.run import Run
from operating_models.herring.year import Season, Year


class Ricker(NamedTuple):
    """The median of recruitment, in thousands, is α SSB exp(−β SSB)."""

    alpha: float
    beta: float

    def at(self, ssb: Array) -> Array:
        return curve_at("ricker", self.alpha, self.beta, ssb)


@dataclass(frozen=True, kw_only=True)
class History:
    run: Run
    recruits: Array  # year
    initial: Array  # the first year's ages after the first
    selectivity: Array  # year, age
    maturity: Array  # year, age
    mortality: Array  # year
    ricker: Ricker

    @cached_property
    def numbers(self) -> Array:
        """With a row for the year after the last, in which there are no recruits yet."""
        data, (n_years, n_ages) = self.run.data, self.selectivity.shape
        numbers = np.zeros((n_years + 1, n_ages))
        rates = self.selectivity, self.maturity, self.mortality
        fishery = data.catch, data.catch_weight, self.run.design.form == "ls"
        unused = np.empty((3, n_years, n_ages))
        cohorts(self.recruits, self.initial, *rates, *fishery, numbers, *unused)
        return numbers

    @cached_property
    def seasons(self) -> Season:
        """By year."""
        data, numbers = self.run.data, self.numbers[:-1]
        effort = data.catch / (numbers * self.selectivity * data.catch_weight).sum(axis=1)
        return Season(
            form=self.run.design.form,
            numbers=numbers,
            taken=effort[:, None] * self.selectivity,
            maturity=self.maturity,
            weight=data.weight,
            catch_weight=data.catch_weight,
        )

    @cached_property
    def series(self) -> Series:
        columns = {name: getattr(self.seasons, name)[:, None] for name in QUANTITIES}
        return Series(years=self.run.data.years, **columns)

    @property
    def eggs(self) -> Array:
        return (self.seasons.spawners * self.run.data.fecundity).sum(axis=1)

    @property
    def catch_shares(self) -> Array:
        return shares_of(self.seasons.numbers * self.selectivity)

    @property
    def spawner_shares(self) -> Array:
        return shares_of(self.seasons.spawners)

    @property
    def recruit_residuals(self) -> Array:
        """Of ln recruits from the curve, for the years whose parents are in the history."""
        lag = self.run.data.first_age
        return np.log(self.recruits[lag:] / self.ricker.at(self.seasons.ssb[:-lag]))

    def year(self, y: int, numbers: Array, weight: Array) -> Year:
        """Any fish, under the rates of year position `y`."""
        return Year(
            form=self.run.design.form,
            numbers=numbers,
            selectivity=self.selectivity[y],
            maturity=self.maturity[y],
            mortality=float(self.mortality[y]),
            weight=weight,
            catch_weight=self.run.data.catch_weight[y],
            mean_recruits=self.recruits.mean(keepdims=True),
        )

    def forecast(self) -> Year:
        """The year after the last, with the recruits that the Ricker curve predicts."""
        numbers = self.numbers[-1].copy()
        numbers[0] = self.ricker.at(self.seasons.ssb[-self.run.data.first_age])
        return self.year(-1, np.maximum(numbers, 0.0), self.run.forecast_weight)


def shares_of(fish: Array) -> Array:
    return fish / fish.sum(axis=-1, keepdims=True)
