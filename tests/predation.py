"""The gradient of the shared predation equation, to compare the estimators' own with."""

import numpy as np


def predation_mortality_reverse(
    demand, biomass, suitability, other_food, d_demand, d_biomass, d_suitability, d_other, d_m2
):
    """Adds the gradient of Σ d_m2 × M2 to the other four adjoints."""
    food = other_food + suitability @ biomass
    food = np.where(food == 0, np.inf, food)
    pressure, d_own = demand / food, suitability @ d_m2 / food
    d_food = -d_own * pressure
    d_demand += d_own
    d_other += d_food
    d_biomass += d_food @ suitability
    d_suitability += np.outer(pressure, d_m2) + np.outer(d_food, biomass)
