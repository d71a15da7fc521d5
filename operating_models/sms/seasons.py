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
# The rows of what holds for each size group in one area and season.
_PRESENT, _WEIGHT, _RATION, _F, _OTHER_Z = range(5)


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
    of_class, _, weight, ration, share, fishing, _, _, hunters, prey = groups
    numbers, surviving, fish = first.copy(), np.empty(len(first)), np.empty((5, len(of_class)))
    for q in range(len(f)):
        for k in range(len(numbers)):
            numbers[k] += recruits[k] if q == recruit_season else 0.0
            outcome[NUMBERS, q, k], surviving[k] = numbers[k] + rates[GIVEN, q, k], 0.0
        for area in range(suit.shape[1]):
            for j in range(len(of_class)):
                k = of_class[j]
                fish[_PRESENT, j] = outcome[NUMBERS, q, k] * share[q, area, j] * rates[INSIDE, q, k]
                fish[_WEIGHT, j] = rates[WEIGHT, q, k] * weight[j]
                fish[_RATION, j] = rates[RATION, q, k] * ration[q, j]
                fish[_F, j] = f[q, k] * fishing[q, area, j]
                fish[_OTHER_Z, j] = fish[_F, j] + rates[RESIDUAL_M, q, k]
            food, other_food = suit[q, area], other[q, area]
            m2 = _predation(fish, food, other_food, of_class, hunters, prey, on_mean, meals)
            _add_deaths(fish, m2, share[q, area], of_class, q, outcome, surviving)
        _close_season(q, surviving, outcome, numbers)
    older = np.zeros(len(numbers))
    for k in range(len(numbers)):
        if next_class[k] >= 0:
            older[next_class[k]] += numbers[k]
    return older


@kernel
def _add_deaths(
    fish: Array, m2: Array, share: Array, of_class: Ints, q: int, outcome: Array, surviving: Array
) -> None:
    """Add one area's part to the outcome per fish, where Z and M2 hold the shares that die."""
    for j in range(len(of_class)):
        k, z = of_class[j], fish[_OTHER_Z, j] + m2[j]
        dead = -np.expm1(-z) if z > 0 else 0.0
        mean = share[j] * (dead / z if z > 0 else 1.0)
        surviving[k] += share[j] * (1 - dead if dead < 0.5 else np.exp(-z))
        outcome[MEAN_NUMBERS, q, k] += mean
        outcome[Z, q, k] += share[j] * dead
        outcome[M2, q, k] += mean * m2[j]
        outcome[CAUGHT, q, k] += mean * fish[_F, j]
        outcome[EATEN, q, k] += mean * m2[j] * fish[_WEIGHT, j]


@kernel
def _close_season(q: int, surviving: Array, outcome: Array, numbers: Array) -> None:
    """A class's Z follows from its survivors, and M2 is predation's share of that."""
    for k in range(len(numbers)):
        dead, start = outcome[Z, q, k], outcome[NUMBERS, q, k]
        if dead > 0:
            z = -np.log1p(-dead) if dead < 0.5 else -np.log(max(surviving[k], 1e-300))
            outcome[Z, q, k] = z
            outcome[M2, q, k] *= z / dead
        outcome[MEAN_NUMBERS, q, k] *= start
        outcome[CAUGHT, q, k] *= start
        outcome[EATEN, q, k] *= start
        numbers[k] *= surviving[k]


@kernel
def _predation(
    fish: Array,
    suit: Array,
    other: Array,
    of_class: Ints,
    hunters: Ints,
    prey: Ints,
    on_mean: bool,
    meals: Array,
) -> Array:
    """M2 by group: from the numbers present, or from mean numbers, which depend on it."""
    m2, demand, biomass = np.zeros(len(of_class)), np.empty(len(hunters)), np.empty(len(prey))
    damping, change, last_change = 1.0, 0.0, np.inf
    for _ in range(5000):
        n = mean_numbers(fish[_PRESENT], fish[_OTHER_Z] + m2) if on_mean else fish[_PRESENT]
        for h in range(len(hunters)):
            demand[h] = n[hunters[h]] * fish[_RATION, hunters[h]]
        for k in range(len(prey)):
            biomass[k] = n[prey[k]] * fish[_WEIGHT, prey[k]]
        update, change = predation_mortality(demand, biomass, suit, other), 0.0
        for k in range(len(prey)):
            change = max(change, abs(update[k] - m2[prey[k]]) / (1 + update[k]))
            m2[prey[k]] += damping * (update[k] - m2[prey[k]])
        if not on_mean or change < 1e-14:
            break
        damping = max(0.7 * damping, 0.1) if change > last_change else damping
        last_change = change
    if on_mean and not change < 1e-8:
        raise ArithmeticError("M2 has no solution: predators need more food than exists.")
    if meals.size:
        food = available_food(biomass, suit, other)
        for h in range(len(hunters)):
            eater, bite = of_class[hunters[h]], demand[h] / food[h] if food[h] > 0 else 0.0
            meals[eater, -1] += bite * other[h]
            for k in range(len(prey)):
                meals[eater, of_class[prey[k]]] += bite * suit[h, k] * biomass[k]
    return m2
