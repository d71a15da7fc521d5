"""The kernels that carry the stocks through the seasons of a year, and through many years."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.dynamics.mortality import mean_numbers
from mse.dynamics.predation import available_food, predation_mortality
from operating_models.sms.groups import Groups
from operating_models.sms.preference import Preference, suitabilities

# The leading axes of System.rates, and of what a year comes to.
WEIGHT, RESIDUAL_M, INSIDE, RATION, GIVEN = range(5)
NUMBERS, MEAN_NUMBERS, Z, M2, CAUGHT, EATEN = range(6)
N_OUTCOMES = 6


@kernel
def live_years(
    first: Array,
    recruits: Array,
    f: Array,
    rates: Array,
    preference: Preference,
    groups: Groups,
    next_class: Ints,
    recruit_season: int,
    on_mean: bool,
    outcome: Array,
    meals: Array,
) -> Array:
    """As `live_year`, with a leading axis of years."""
    numbers = first
    for y in range(len(f)):
        suit, other = suitabilities(rates[y, WEIGHT], preference, groups)
        numbers = live_year(
            numbers, recruits[y], f[y], rates[y], suit, other, groups,
            next_class, recruit_season, on_mean, outcome[y], meals[y],
        )  # fmt: skip
    return numbers


@kernel
def live_year(
    first: Array,
    recruits: Array,
    f: Array,
    rates: Array,
    suit: Array,
    other: Array,
    groups: Groups,
    next_class: Ints,
    recruit_season: int,
    on_mean: bool,
    outcome: Array,
    meals: Array,
) -> Array:
    """Fill `outcome`, which starts as zeros, and return the numbers of the next 1 January.

    Unless it is empty, `meals` gets tonnes eaten by (predator class, prey class or other food).
    """
    numbers = first.copy()
    for q in range(len(f)):
        for k in range(len(numbers)):
            numbers[k] += recruits[k] if q == recruit_season else 0.0
            outcome[NUMBERS, q, k] = numbers[k] + rates[GIVEN, q, k]
        surviving = np.zeros(len(numbers))
        for area in range(suit.shape[1]):
            _live_in_area(
                q, area, f, rates, suit[q, area], other[q, area], groups,
                on_mean, outcome, meals, surviving,
            )  # fmt: skip
        for k in range(len(numbers)):
            _whole_class(outcome, q, k, surviving[k])
            numbers[k] *= surviving[k]
    older = np.zeros(len(numbers))
    for k in range(len(numbers)):
        if next_class[k] >= 0:
            older[next_class[k]] += numbers[k]
    return older


@kernel
def _live_in_area(
    q: int,
    area: int,
    f: Array,
    rates: Array,
    suit: Array,
    other: Array,
    groups: Groups,
    on_mean: bool,
    outcome: Array,
    meals: Array,
    surviving: Array,
) -> None:
    """Add the area's part to the outcome per fish, where Z and M2 hold the shares that die."""
    n = len(groups.of_class)
    present, size, ration, z = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for j, k in enumerate(groups.of_class):
        present[j] = outcome[NUMBERS, q, k] * groups.share[q, area, j] * rates[INSIDE, q, k]
        size[j] = rates[WEIGHT, q, k] * groups.weight[j]
        ration[j] = rates[RATION, q, k] * groups.ration[q, j]
        z[j] = f[q, k] * groups.fishing[q, area, j] + rates[RESIDUAL_M, q, k]
    m2 = _predation(present, z, size, ration, suit, other, groups, on_mean, meals)
    for j, k in enumerate(groups.of_class):
        share, total = groups.share[q, area, j], z[j] + m2[j]
        dead = -np.expm1(-total)
        mean = share * (dead / total if total > 0 else 1.0)
        surviving[k] += share * (1 - dead if dead < 0.5 else np.exp(-total))
        outcome[MEAN_NUMBERS, q, k] += mean
        outcome[Z, q, k] += share * dead
        outcome[M2, q, k] += mean * m2[j]
        outcome[CAUGHT, q, k] += mean * f[q, k] * groups.fishing[q, area, j]
        outcome[EATEN, q, k] += mean * m2[j] * size[j]


@kernel
def _whole_class(outcome: Array, q: int, k: int, surviving: float) -> None:
    """Z follows from the survivors, and M2 is its part by the share of deaths."""
    dead = outcome[Z, q, k]
    if dead > 0:
        outcome[Z, q, k] = -np.log1p(-dead) if dead < 0.5 else -np.log(max(surviving, 1e-300))
        outcome[M2, q, k] *= outcome[Z, q, k] / dead
    for per_fish in (MEAN_NUMBERS, CAUGHT, EATEN):
        outcome[per_fish, q, k] *= outcome[NUMBERS, q, k]


@kernel
def _predation(
    present: Array,
    z: Array,
    size: Array,
    ration: Array,
    suit: Array,
    other: Array,
    groups: Groups,
    on_mean: bool,
    meals: Array,
) -> Array:
    """M2 by group: from the numbers present, or from mean numbers, which depend on it."""
    m2, demand, biomass = np.zeros(len(z)), np.empty(len(other)), np.empty(len(groups.prey))
    damping, last_change = 1.0, np.inf
    for _ in range(5000):
        fish = mean_numbers(present, z + m2) if on_mean else present
        for h, j in enumerate(groups.hunters):
            demand[h] = fish[j] * ration[j]
        for k, j in enumerate(groups.prey):
            biomass[k] = fish[j] * size[j]
        update, change = predation_mortality(demand, biomass, suit, other), 0.0
        for k, j in enumerate(groups.prey):
            change = max(change, abs(update[k] - m2[j]) / (1 + update[k]))
            m2[j] += damping * (update[k] - m2[j])
        if not on_mean or change < 1e-14:
            break
        damping = max(0.7 * damping, 0.1) if change > last_change else damping
        last_change = change
    if on_mean and not change < 1e-8:
        raise ArithmeticError("M2 has no solution: predators need more food than exists.")
    if meals.size:
        food = available_food(biomass, suit, other)
        for h, i in enumerate(groups.hunters):
            if food[h] > 0:
                row, bite = meals[groups.of_class[i]], demand[h] / food[h]
                row[-1] += bite * other[h]
                for k, j in enumerate(groups.prey):
                    row[groups.of_class[j]] += bite * suit[h, k] * biomass[k]
    return m2
