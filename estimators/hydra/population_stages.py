"""Recruits, suitability and the steps of all years, each forward beside its reverse."""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.dynamics.predation import available_food
from mse.fitting.tape import Stage
from operating_models.hydra.steps import AT_RISK, EXPOSED, PRESENT, Rates, step

# What is kept of each step for the reverse pass.
NUMBERS, STEP_M2, SURVIVAL = range(3)


@kernel
def _enter(
    level: Array, deviations: Array, initial: Array, first: int, start: int, out: Array
) -> None:
    """One species' fish that join at each year's start: the initial stock, and from year `first`
    on the recruits."""
    for j in range(len(initial)):
        out[0, start + j] = np.exp(level[0] + initial[j])
    for y in range(first, len(out)):
        out[y, start] = np.exp(level[0] + deviations[y]) + (out[0, start] if y == 0 else 0.0)


@kernel
def _enter_reverse(
    level: Array,
    deviations: Array,
    initial: Array,
    first: int,
    start: int,
    out: Array,
    d_level: Array,
    d_deviations: Array,
    d_initial: Array,
    d_out: Array,
) -> None:
    for j in range(len(initial)):
        slope = d_out[0, start + j] * np.exp(level[0] + initial[j])
        d_initial[j] += slope
        d_level[0] += slope
    for y in range(first, len(out)):
        slope = d_out[y, start] * np.exp(level[0] + deviations[y])
        d_deviations[y] += slope
        d_level[0] += slope


ENTER = Stage(_enter, _enter_reverse)


@kernel
def _suit(log_vulnerability: Array, preference: Array, row: int, column: int, out: Array) -> None:
    """One predator's suitabilities for one prey."""
    vulnerability = np.exp(log_vulnerability[0])
    for p in range(len(preference)):
        for k in range(len(preference)):
            out[row + p, column + k] = vulnerability * preference[p, k]


@kernel
def _suit_reverse(
    log_vulnerability: Array,
    preference: Array,
    row: int,
    column: int,
    out: Array,
    d_log_vulnerability: Array,
    d_out: Array,
) -> None:
    for p in range(row, row + len(preference)):
        for k in range(column, column + len(preference)):
            d_log_vulnerability[0] += d_out[p, k] * out[p, k]


SUIT = Stage(_suit, _suit_reverse)


@kernel
def _live(
    entering: Array,
    fishing: Array,
    suitability: Array,
    rates: Rates,
    kept: Array,
    end: Array,
    tally: Array,
) -> None:
    """`kept` is by (year, step, what, class). `end` is filled in too, but has no adjoint."""
    numbers = np.zeros(entering.shape[1])
    tally.fill(0.0)
    for y in range(len(entering)):
        for k in range(len(numbers)):
            numbers[k] += entering[y, k]
        for t in range(rates.steps if y else rates.first_steps):
            own = kept[y, t]
            for k in range(len(numbers)):
                own[NUMBERS, k] = numbers[k]
            step(numbers, rates, y, suitability, fishing[y], tally[y], own[STEP_M2], own[SURVIVAL])
        for k in range(len(numbers)):
            end[y, k] = numbers[k]


@kernel
def _live_reverse(
    entering: Array,
    fishing: Array,
    suitability: Array,
    rates: Rates,
    kept: Array,
    end: Array,
    tally: Array,
    d_entering: Array,
    d_fishing: Array,
    d_suitability: Array,
    d_tally: Array,
) -> None:
    """Only the rows of the tally that observations depend on are differentiated."""
    d_numbers, d_z = np.zeros(entering.shape[1] + 1), np.empty(entering.shape[1])
    for y in range(len(entering) - 1, -1, -1):
        for t in range((rates.steps if y else rates.first_steps) - 1, -1, -1):
            _deaths_reverse(kept[y, t], rates, y, fishing[y], d_tally[y], d_numbers, d_z)
            _eating_reverse(
                kept[y, t, NUMBERS], rates, y, suitability, d_z, d_numbers, d_suitability
            )
            for k in range(len(d_z)):
                d_fishing[y, k] += d_z[k] / rates.steps
        for k in range(len(d_z)):
            d_entering[y, k] += d_numbers[k]


@kernel
def _deaths_reverse(
    kept: Array, rates: Rates, y: int, fishing: Array, d_tally: Array, d_numbers: Array, d_z: Array
) -> None:
    """Takes `d_numbers` back over a step, but for what acts through M2, and fills in `d_z`."""
    dt, last = 1 / rates.steps, len(d_z) - 1
    for k in range(len(d_z)):
        growth, survival = rates.growth[y, k], kept[SURVIVAL, k]
        d_here = d_numbers[k] + dt * d_tally[PRESENT, k]
        d_above = d_numbers[k + 1] + dt * d_tally[PRESENT, min(k + 1, last)]
        d_survivors = d_here + growth * (d_above - d_here)
        d_outside = d_numbers[k] + growth * rates.outside_growth * (d_numbers[k + 1] - d_numbers[k])
        z = (rates.m1[y, k] + fishing[k]) * dt + kept[STEP_M2, k]
        mean, slope = 1 - z / 2 + z * z / 6, z / 3 - 0.5 - z * z / 8
        if z > 1e-4:
            mean = (1 - survival) / z
            slope = (survival - mean) / z
        d_at_risk, inside = dt * d_tally[AT_RISK, k], kept[NUMBERS, k] * rates.residency[k]
        d_z[k] = inside * (d_at_risk * slope - d_survivors * survival)
        d_inside = d_survivors * survival + d_at_risk * mean + dt * d_tally[EXPOSED, k]
        d_numbers[k] = d_inside * rates.residency[k] + d_outside * rates.outside[y, k]


@kernel
def _eating_reverse(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    d_m2: Array,
    d_numbers: Array,
    d_suitability: Array,
) -> None:
    biomass, d_biomass = np.empty(len(numbers)), np.zeros(len(numbers))
    for k in range(len(numbers)):
        biomass[k] = numbers[k] * rates.residency[k] * rates.weight[k]
    food = available_food(biomass, suitability, rates.other_food)
    for p in range(len(food)):
        if food[p] == 0:
            continue
        own, d_pressure = rates.predators[p], 0.0
        for k in range(len(numbers)):
            d_pressure += suitability[p, k] * d_m2[k]
        per_fish = rates.residency[own] * rates.ration[y, p] / rates.steps / food[p]
        pressure = numbers[own] * per_fish
        d_food = -d_pressure * pressure / food[p]
        d_numbers[own] += d_pressure * per_fish
        for k in range(len(numbers)):
            d_biomass[k] += d_food * suitability[p, k]
        for k in range(len(numbers)):
            d_suitability[p, k] += pressure * d_m2[k] + d_food * biomass[k]
    for k in range(len(numbers)):
        d_numbers[k] += d_biomass[k] * rates.residency[k] * rates.weight[k]


LIVE = Stage(_live, _live_reverse)
