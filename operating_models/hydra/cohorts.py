"""Following one recruit through the bins at constant rates, for per-recruit analysis and ages."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mse.arrays import Array
from operating_models.hydra.steps import Rates

# Without any mortality a cohort would never end.
_LEAST_Z = 1e-9


@dataclass(frozen=True, kw_only=True)
class Passage:
    """Matrices by (species, to bin, from bin), which act on the numbers at the start of a year.

    `at_risk` and `present` give the year's means inside the area, as in a tally.
    """

    year: Array
    at_risk: Array
    present: Array

    @classmethod
    def of(cls, rates: Rates, y: int, added: Array) -> Self:
        """In year y, with the yearly mortality `added` to M1 by (species, bin)."""
        shape, eye = added.shape, np.eye(added.shape[1])
        z = np.maximum(rates.m1[y].reshape(shape) + added, _LEAST_Z) / rates.steps
        residency, growth = rates.residency.reshape(shape), rates.growth[y].reshape(shape)
        moves = (np.eye(shape[1], k=-1) - eye) * growth[:, None]
        inside = (eye + moves) * (residency * np.exp(-z))[:, None]
        outside = (eye + moves * rates.outside_growth) * rates.outside[y].reshape(shape)[:, None]
        step, year, mean = inside + outside, eye, np.zeros_like(moves)
        for _ in range(rates.steps):
            mean, year = mean + year / rates.steps, step @ year
        at_risk = (residency * -np.expm1(-z) / z)[..., None] * mean
        return cls(year=year, at_risk=at_risk, present=inside @ mean)

    def onwards(self, numbers: Array) -> Array:
        """The sum of `numbers`, by (..., bin, column), and of their survivors in later years."""
        return np.linalg.solve(np.eye(self.year.shape[1]) - self.year, numbers).astype(float)

    def by_age(self, n_ages: int) -> Array:
        """(species, bin, age): a recruit's survivors at the start of each year. The last age is
        a plus group."""
        ages = [np.zeros((*self.year.shape[:2], 1))]
        ages[0][:, 0] = 1.0
        for _ in range(n_ages - 1):
            ages.append(self.year @ ages[-1])
        return np.concatenate([*ages[:-1], self.onwards(ages[-1])], axis=2)


def ssb_per_recruit(rates: Rates, y: int, added: Array) -> Array:
    """By species, in kg."""
    passage = Passage.of(rates, y, added)
    spawners = (passage.year @ passage.by_age(1)).ravel() * rates.maturity[y]
    return (spawners * rates.weight).reshape(added.shape).sum(axis=1)
