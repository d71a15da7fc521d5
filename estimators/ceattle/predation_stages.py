"""Suitability from diets, and predation mortality, each forward beside its reverse."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.dynamics.predation import available_food, predation_mortality
from mse.fitting.tape import Stage


@kernel
def _scarcity(biomass: Array) -> Array:
    """1 / biomass. Prey that has none says nothing of suitability."""
    scarcity = np.zeros(len(biomass))
    for k in range(len(biomass)):
        if biomass[k] != 0:
            scarcity[k] = 1 / biomass[k]
    return scarcity


@kernel
def _suitability(
    biomass: Array, diets: Array, table: Ints, other: Array, year_weight: Array, out: Array
) -> None:
    """The mean over years of diet share ÷ biomass, as a share of that sum over all food.

    Year y's diet is diets[table[y]]. `other` is that ratio for other food, by (table, predator),
    and `year_weight` by (year, predator) is 1 ÷ the number of years with a diet, or 0.
    """
    out[:] = 0.0
    for y in range(len(biomass)):
        scarcity, diet = _scarcity(biomass[y]), diets[table[y]]
        totals = available_food(scarcity, diet, other[table[y]])
        for p in range(len(out)):
            if year_weight[y, p] > 0 and totals[p] != 0:
                factor = year_weight[y, p] / totals[p]
                for k in range(len(scarcity)):
                    out[p, k] += factor * diet[p, k] * scarcity[k]


@kernel
def _suitability_reverse(
    biomass: Array,
    diets: Array,
    table: Ints,
    other: Array,
    year_weight: Array,
    out: Array,
    d_biomass: Array,
    d_out: Array,
) -> None:
    for y in range(len(biomass)):
        scarcity, diet = _scarcity(biomass[y]), diets[table[y]]
        d_scarcity = np.zeros(len(scarcity))
        for p in range(len(out)):
            total, d_common = other[table[y], p], 0.0
            for k in range(len(scarcity)):
                total += diet[p, k] * scarcity[k]
                d_common += d_out[p, k] * diet[p, k] * scarcity[k]
            if year_weight[y, p] > 0 and total != 0:
                factor, d_common = year_weight[y, p] / total, d_common / total
                for k in range(len(scarcity)):
                    d_scarcity[k] += factor * diet[p, k] * (d_out[p, k] - d_common)
        for k in range(len(scarcity)):
            d_biomass[y, k] -= d_scarcity[k] * scarcity[k] ** 2


SUITABILITY = Stage(_suitability, _suitability_reverse)


@kernel
def _available_other_food(suitability: Array, other_food: Array) -> Array:
    available = np.empty(len(other_food))
    for p in range(len(available)):
        available[p] = other_food[p] * (1 - suitability[p].sum())
    return available


@kernel
def _predation(
    demand: Array, biomass: Array, suitability: Array, other_food: Array, m2: Array
) -> None:
    other = _available_other_food(suitability, other_food)
    for y in range(len(m2)):
        year_m2 = predation_mortality(demand[y], biomass[y], suitability, other)
        for k in range(len(year_m2)):
            m2[y, k] = year_m2[k]


@kernel
def _predation_reverse(
    demand: Array,
    biomass: Array,
    suitability: Array,
    other_food: Array,
    m2: Array,
    d_demand: Array,
    d_biomass: Array,
    d_suitability: Array,
    d_m2: Array,
) -> None:
    other = _available_other_food(suitability, other_food)
    for y in range(len(m2)):
        for p in range(len(other)):
            food, d_pressure = other[p], 0.0
            for k in range(m2.shape[1]):
                food += suitability[p, k] * biomass[y, k]
                d_pressure += suitability[p, k] * d_m2[y, k]
            if food != 0:
                pressure = demand[y, p] / food
                d_food = -d_pressure * pressure / food
                d_demand[y, p] += d_pressure / food
                for k in range(m2.shape[1]):
                    d_biomass[y, k] += d_food * suitability[p, k]
                for k in range(m2.shape[1]):
                    by_food = d_food * (biomass[y, k] - other_food[p])
                    d_suitability[p, k] += pressure * d_m2[y, k] + by_food


PREDATION = Stage(_predation, _predation_reverse)
