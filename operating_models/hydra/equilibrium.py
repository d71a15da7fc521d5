"""Solving for the numbers that a year of constant fishing leaves as they were.

Slow stocks take centuries to settle, so each year's change is carried through a whole lifetime.
"""

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from operating_models.hydra.cohorts import passage_matrices
from operating_models.hydra.history import next_recruits
from operating_models.hydra.recruitment import Curves
from operating_models.hydra.steps import ALIVE, M2, Rates, live_year

_MOST_LEAPS = 400
_SETTLED, _COLLAPSED = 1e-9, 1e-7  # as shares of biomass


@kernel
def settle(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    deaths: Array,
    curves: Curves,
    factors: Array,
    gone: Mask,
) -> bool:
    """Moves `numbers`, by class, and marks the species that are `gone`. False if they cycle."""
    n_species, n_bins = len(factors), len(numbers) // len(factors)
    scale, last_gain, damping = np.zeros(n_species), np.zeros(n_species), np.empty(n_species)
    for k in range(len(numbers)):
        scale[k // n_bins] += numbers[k] * rates.weight[k]
        damping[k // n_bins] = 0.5
    for _ in range(_MOST_LEAPS):
        leap, settled = _leap(numbers, rates, y, suitability, deaths, curves, factors), True
        for s in range(n_species):
            biomass = gain = change = 0.0
            for k in range(s * n_bins, (s + 1) * n_bins):
                biomass += numbers[k] * rates.weight[k]
                gain += leap[k] * rates.weight[k]
                change += abs(leap[k]) * rates.weight[k]
            gone[s] = biomass <= _COLLAPSED * scale[s] and gain <= 0
            settled &= gone[s] or change <= _SETTLED * biomass
            overshot, last_gain[s] = gain * last_gain[s] < 0, gain
            damping[s] = max(damping[s] * 0.6, 0.1) if overshot else min(damping[s] * 1.1, 1.0)
        if settled:
            return True
        for k in range(len(numbers)):
            numbers[k] = max(numbers[k] + damping[k // n_bins] * leap[k], numbers[k] / 10)
    return False


@kernel
def _leap(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    deaths: Array,
    curves: Curves,
    factors: Array,
) -> Array:
    """One year's change in numbers, with its survivors in all later years at this predation."""
    n_species, n_bins = len(factors), len(numbers) // len(factors)
    leap, tally = live_year(numbers, rates, y, suitability, deaths)
    recruits = next_recruits(curves, rates, y, leap, tally[ALIVE])
    added = np.empty((n_species, n_bins))
    for k in range(len(numbers)):
        added[k // n_bins, k % n_bins] = tally[M2, k] + deaths[k]
    year = passage_matrices(rates, y, added)[0]
    for s in range(n_species):
        first = s * n_bins
        leap[first] += recruits[s] * factors[s]
        for j in range(n_bins):  # no fish shrinks, so each bin follows from those below
            total = leap[first + j] - numbers[first + j]
            for below in range(j):
                total += year[s, j, below] * leap[first + below]
            leap[first + j] = total / (1 - year[s, j, j])
    return leap
