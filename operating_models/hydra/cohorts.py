"""Following one recruit through the bins at constant rates, for per-recruit analysis and ages."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from operating_models.hydra.steps import Rates

# Without any mortality a cohort would never end.
_LEAST_Z = 1e-9


@kernel
def passage_matrices(rates: Rates, y: int, added: Array) -> tuple[Array, Array, Array]:
    """The fields of a Passage, from one fish that starts the year in each bin."""
    (n_species, n_bins), dt = added.shape, 1 / rates.steps
    shape = n_species, n_bins, n_bins
    year, at_risk, present = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    survival, mean_alive = np.empty(n_bins), np.empty(n_bins)
    for s in range(n_species):
        for j in range(n_bins):
            z = max(rates.m1[y, s * n_bins + j] + added[s, j], _LEAST_Z) * dt
            year[s, j, j], survival[j], mean_alive[j] = 1.0, np.exp(-z), -np.expm1(-z) / z
        for first in range(n_bins):
            for _ in range(rates.steps):
                rising_inside = rising_outside = 0.0
                for j in range(first, n_bins):
                    k, fish = s * n_bins + j, year[s, j, first]
                    inside, outside = fish * rates.residency[k], fish * rates.outside[y, k]
                    survivors, growth = inside * survival[j], rates.growth[y, k]
                    here = survivors * (1 - growth) + rising_inside
                    leaving = outside * growth * rates.outside_growth
                    year[s, j, first] = here + outside - leaving + rising_outside
                    rising_inside, rising_outside = survivors * growth, leaving
                    at_risk[s, j, first] += inside * mean_alive[j] * dt
                    present[s, j, first] += here * dt
    return year, at_risk, present


@dataclass(frozen=True)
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
        return cls(*passage_matrices(rates, y, np.ascontiguousarray(added, dtype=float)))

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
