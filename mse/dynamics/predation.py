"""The predation equation of CEATTLE, SMS and Hydra, which differ only in suitability.

    M2[k] = Σ_p demand[p] suitability[p, k] / food[p]
    food[p] = Σ_k suitability[p, k] prey_biomass[k] + other_food[p]

p is a predator class and k a prey class. Demand is predator numbers × ration over the step.
Demand, biomass and other food share one unit of weight.
"""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel


@kernel
def available_food(prey_biomass: Array, suitability: Array, other_food: Array) -> Array:
    """By predator. `other_food` is already weighted by its own suitability."""
    food = np.empty(len(other_food))
    for p in range(len(food)):
        total = other_food[p]
        for k in range(len(prey_biomass)):
            total += suitability[p, k] * prey_biomass[k]
        food[p] = total
    return food


@kernel
def predation_mortality(
    demand: Array, prey_biomass: Array, suitability: Array, other_food: Array
) -> Array:
    """M2 by prey, over the step. A predator with nothing to eat causes none."""
    food = available_food(prey_biomass, suitability, other_food)
    m2 = np.zeros(len(prey_biomass))
    for p in range(len(demand)):
        if food[p] != 0 and demand[p] != 0:
            pressure = demand[p] / food[p]
            for k in range(len(m2)):
                m2[k] += pressure * suitability[p, k]
    return m2


def diet_shares(prey_biomass: Array, suitability: Array, other_food: Array) -> Array:
    """(predator, prey): shares of the diet by weight. The rest is other food."""
    food = available_food(prey_biomass, suitability, other_food)
    return suitability * prey_biomass / np.where(food > 0, food, np.inf)[:, None]
