"""The steps of a Hydra year: split, die, grow and mix again.

Classes run over species, then length bin. No fish leaves a species' top bin, so the classes can
be taken as one row.
"""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.dynamics.predation import predation_mortality
from mse.fitting.elementary import exp_and_expm1

# The rows of a year's tally, each a mean over its steps. All but the last two are inside the area.
AT_RISK = 0  # numbers, averaged within each step too: times a yearly rate, they are its deaths
EATEN = 1  # numbers a year
EXPOSED = 2  # numbers before a step's deaths
PRESENT = 3  # numbers after its deaths and growth
M2 = 4  # per year
ALIVE = 5  # the whole stock's numbers after a step
N_TALLIES = 6


class Rates(NamedTuple):
    """All that a year needs but fishing, recruits and suitability."""

    steps: int
    first_steps: int  # in the first year
    outside_growth: float  # 0 if fish outside the area are frozen, else 1
    weight: Array  # class: kg
    residency: Array  # class
    fecundity: Array  # class: of a mature fish
    predators: Ints  # the classes that eat
    other_food: Array  # predator: tonnes
    growth: Array  # year, class: the share of survivors that moves up in a step
    ration: Array  # year, predator: kg a year
    m1: Array  # year, class: per year
    outside: Array  # year, class: the share of the stock that is outside and survives a step
    maturity: Array  # year, class


@kernel
def step(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    fishing: Array,
    tally: Array,
    m2: Array,
    survival: Array,
) -> None:
    """Moves `numbers` on and adds to `tally`. Fills in the step's own `m2` and `survival`."""
    dt, residency, predators, n = 1 / rates.steps, rates.residency, rates.predators, len(numbers)
    biomass, demand = np.empty(n), np.empty(len(predators))
    for k in range(n):
        biomass[k] = numbers[k] * residency[k] * rates.weight[k]
    for p in range(len(predators)):
        demand[p] = numbers[predators[p]] * residency[predators[p]] * rates.ration[y, p] * dt
    eaten = predation_mortality(demand, biomass, suitability, rates.other_food)
    m1, mean_alive = rates.m1[y], np.empty(n)
    for k in range(n):
        z = (m1[k] + fishing[k]) * dt + eaten[k]
        survival[k], change = exp_and_expm1(-z)
        mean_alive[k] = -change / z if z != 0 else 1.0
    rising_inside = rising_outside = 0.0
    for k in range(n):
        inside, outside = numbers[k] * residency[k], numbers[k] * rates.outside[y, k]
        survivors, growth = inside * survival[k], rates.growth[y, k]
        present = survivors * (1 - growth) + rising_inside
        numbers[k] = present + outside * (1 - growth * rates.outside_growth) + rising_outside
        rising_inside, rising_outside = survivors * growth, outside * growth * rates.outside_growth
        m2[k] = eaten[k]
        tally[AT_RISK, k] += inside * mean_alive[k] * dt
        tally[EATEN, k] += inside * mean_alive[k] * eaten[k]
        tally[EXPOSED, k] += inside * dt
        tally[PRESENT, k] += present * dt
        tally[M2, k] += eaten[k]
        tally[ALIVE, k] += numbers[k] * dt


@kernel
def live_year(
    start: Array, rates: Rates, y: int, suitability: Array, fishing: Array
) -> tuple[Array, Array]:
    """The numbers at the year's end, and its tally. `fishing` is the yearly rate of deaths."""
    numbers, tally = start.copy(), np.zeros((N_TALLIES, len(start)))
    m2, survival = np.empty(len(start)), np.empty(len(start))
    for _ in range(rates.steps if y else rates.first_steps):
        step(numbers, rates, y, suitability, fishing, tally, m2, survival)
    return numbers, tally
