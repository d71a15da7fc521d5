"""The predation equation of CEATTLE, SMS and Hydra, which differ only in suitability.

    M2[k] = Σ_p demand[p] suitability[p, k] / food[p]
    food[p] = Σ_k suitability[p, k] prey_biomass[k] + other_food[p]

p is a predator class and k a prey class. Demand is predator numbers × ration over the step.
Demand, biomass and other food share one unit of weight.
"""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.dynamics.mortality import mean_numbers
from mse.dynamics.products import matrix_times, times_matrix


@kernel
def available_food(prey_biomass: Array, suitability: Array, other_food: Array) -> Array:
    """By predator. `other_food` is already weighted by its own suitability."""
    food = np.empty(len(other_food))
    matrix_times(suitability, prey_biomass, food)
    for p in range(len(food)):
        food[p] += other_food[p]
    return food


@kernel
def predation_mortality(
    demand: Array, prey_biomass: Array, suitability: Array, other_food: Array
) -> Array:
    """M2 by prey, over the step. A predator with nothing to eat causes none."""
    food = available_food(prey_biomass, suitability, other_food)
    pressure, m2 = np.empty(len(demand)), np.empty(len(prey_biomass))
    for p in range(len(demand)):
        pressure[p] = demand[p] / food[p] if food[p] != 0 and demand[p] != 0 else 0.0
    times_matrix(pressure, suitability, m2)
    return m2


@kernel
def solve_m2(
    m2: Array,
    numbers: Array,
    z: Array,
    predators: Ints,
    prey: Ints,
    ration: Array,
    weight: Array,
    suitability: Array,
    other_food: Array,
    on_mean: bool,
) -> tuple[Array, Array]:
    """Fills in `m2`, and returns demand and biomass (Adams 2019, T2.1; Vinther and Lewy 2012).

    Mean numbers depend on M2, so `on_mean` iterates from the guess `m2`. `z` lacks predation.
    `predators` and `prey` are the classes of the rows and columns of `suitability`.
    """
    demand, biomass = np.empty(len(predators)), np.empty(len(prey))
    damping, change, last_change, lowest = 1.0, 0.0, np.inf, 0.0
    total_z = np.empty(len(z))
    for _ in range(5000):
        for i in range(len(z)):
            total_z[i] = z[i] + m2[i]
        n = mean_numbers(numbers, total_z) if on_mean else numbers
        for i in range(len(predators)):
            demand[i] = n[np.uint64(predators[i])] * ration[np.uint64(predators[i])]
        for i in range(len(prey)):
            biomass[i] = n[np.uint64(prey[i])] * weight[np.uint64(prey[i])]
        update = predation_mortality(demand, biomass, suitability, other_food)
        change = total = lowest = 0.0
        for i in range(len(prey)):
            k = np.uint64(prey[i])
            change = max(change, abs(update[i] - m2[k]) / (1 + abs(update[i])))
            m2[k] += damping * (update[i] - m2[k])
            total, lowest = total + m2[k], min(lowest, m2[k])
        if not on_mean or change < 1e-14 or total > 1e100:  # an overflow would pass for a solution
            break
        damping = max(0.7 * damping, 0.1) if change > last_change else damping
        last_change = change
    # M2 is negative where other food is, and the prey no longer make up for it.
    if on_mean and (change > 1e-8 or lowest < -1e-9):
        raise ArithmeticError(
            "Predation mortality has no solution: predators need more than exists."
        )
    return demand, biomass


def diet_shares(prey_biomass: Array, suitability: Array, other_food: Array) -> Array:
    """(predator, prey): shares of the diet by weight. The rest is other food."""
    food = available_food(prey_biomass, suitability, other_food)
    return suitability * prey_biomass / np.where(food > 0, food, np.inf)[:, None]
