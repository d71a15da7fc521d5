"""Recruits and the steps of all years on the tape, each forward beside its reverse.

F and the means are by (class, year) on the tape, so that the fleets' loops run along the years.
"""

from functools import partial

import numpy as np

from estimators.hydra.data import Assumptions
from estimators.hydra.predation import PRIOR_SD, PRIORS
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.dynamics.products import matrix_times, times_matrix
from mse.fitting.likelihoods import normal
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Deviates, Stage, Tape
from operating_models.hydra.dynamics import (
    AT_RISK,
    EXPOSED,
    FOOD,
    INSIDE,
    MEAN_ALIVE,
    N_MEANS,
    PRESENT,
    STEP_M2,
    SURVIVAL,
    take_steps,
)
from operating_models.hydra.parameters import Rates
from operating_models.hydra.reader.blocks import THOUSAND

N_OBSERVED = 3  # the first rows of a year's means are all that observations depend on


def add_recruits(
    tape: Tape, assumptions: Assumptions, years: Ints, entering: Node
) -> list[list[Node]]:
    """Penalty: recruitment deviations ~ N(0, σR²) (Hydra's draft methods). Weak prior: initial
    deviations ~ N(0, 3²). Returns each species' log mean recruits and both deviations."""
    life, add, by_species = assumptions.life, tape.parameters.add, []
    first, bins = life.first_recruit_year, range(1, life.shape[1] + 1)
    axes, free = {"year": years}, years >= years[first]
    for s, name in enumerate(life.species):
        sd = float(assumptions.recruitment_sd[s])
        nodes = [
            add(Block(name="log_mean_recruits", owner=name, spread=0.02, scale=(name, 1.0)), 0.0),
            add(Block(name="recruit_dev", owner=name, axes=axes, free=free, spread=0.2), 0.0),
            add(Block(name="initial_dev", owner=name, axes={"bin": bins}, spread=0.1), 0.0),
        ]
        tape.term(("Recruitment deviates", name), normal, [nodes[1], tape.scalar(sd)], 0.0)
        tape.recruit_deviates[name] = Deviates(
            nodes[1], lambda: 0.0, partial(float, sd), level=nodes[0]
        )
        tape.term((PRIORS, name), normal, [nodes[2], tape.scalar(PRIOR_SD)], 0.0)
        tape.add(RECRUIT, nodes, [first, s * len(bins)], entering)
        by_species.append(nodes)
    return by_species


@kernel
def _recruit(
    level: Array, deviations: Array, initial: Array, first: int, start: int, out: Array
) -> None:
    """One species' fish that join at a year's start: initial N = exp(level + initial deviation),
    and from year `first` on R = exp(level + deviation)."""
    for j in range(len(initial)):
        out[0, start + j] = np.exp(level[0] + initial[j])
    for y in range(first, len(out)):
        out[y, start] = np.exp(level[0] + deviations[y]) + (out[0, start] if y == 0 else 0.0)


@kernel
def _recruit_reverse(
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


RECRUIT = Stage(_recruit, _recruit_reverse)


@kernel
def _recruit_from_files(
    initial: Array, level: Array, deviations: Array, sd: Array, scale: float, start: int, out: Array
) -> None:
    """The same from the estimation version's parameters, which count millions: initial N =
    scale × exp(initial), and from the second year on R = exp(level + deviation − σR²/2)."""
    for j in range(len(initial)):
        out[0, start + j] = THOUSAND * scale * np.exp(initial[j])
    for y in range(1, len(out)):
        out[y, start] = THOUSAND * np.exp(level[0] + deviations[y - 1] - sd[0] ** 2 / 2)


@kernel
def _recruit_from_files_reverse(
    initial: Array,
    level: Array,
    deviations: Array,
    sd: Array,
    scale: float,
    start: int,
    out: Array,
    d_initial: Array,
    d_level: Array,
    d_deviations: Array,
    d_sd: Array,
    d_out: Array,
) -> None:
    for j in range(len(initial)):
        d_initial[j] += d_out[0, start + j] * out[0, start + j]
    for y in range(1, len(out)):
        slope = d_out[y, start] * out[y, start]
        d_deviations[y - 1] += slope
        d_level[0] += slope
        d_sd[0] -= slope * sd[0]


RECRUIT_FROM_FILES = Stage(_recruit_from_files, _recruit_from_files_reverse)


@kernel
def _residual_mortality(log_m: Array, steps: int, start: int, n_bins: int, out: Array) -> None:
    """One species' yearly M1 = steps × (1 − (1 − M)^(1 / steps)) (hydra_sim).

    `out` is by (year, class), but its adjoint is that of F, by (class, year).
    """
    out[:, start : start + n_bins] = steps * (1 - (1 - np.exp(log_m[0])) ** (1 / steps))


@kernel
def _residual_mortality_reverse(
    log_m: Array, steps: int, start: int, n_bins: int, out: Array, d_log_m: Array, d_out: Array
) -> None:
    m = np.exp(log_m[0])
    d_log_m[0] += d_out[start : start + n_bins].sum() * m * (1 - m) ** (1 / steps - 1)


RESIDUAL_MORTALITY = Stage(_residual_mortality, _residual_mortality_reverse)


@kernel
def _project(
    entering: Array,
    fishing: Array,
    suitability: Array,
    other_food: Array,
    rates: Rates,
    kept: Array,
    end: Array,
    all_means: Array,
    means: Array,
) -> None:
    """The operating model's `take_steps`, through all years.

    `kept`, `end` and `all_means` are filled in too, by year, but have no adjoints.
    `other_food` is the array that `rates` holds.
    """
    n = entering.shape[1]
    numbers, f = np.zeros(n), np.empty(n)
    for y in range(len(entering)):
        for k in range(n):
            numbers[k], f[k] = numbers[k] + entering[y, k], fishing[k, y]
        own = take_steps(numbers, rates, y, suitability, f, kept[y])
        for k in range(n):
            end[y, k] = numbers[k]
        for row in range(N_MEANS):
            for k in range(n):
                all_means[y, row, k] = own[row, k]
    for row in range(N_OBSERVED):
        for k in range(n):
            for y in range(len(entering)):
                means[row, k, y] = all_means[y, row, k]


@kernel
def _project_reverse(
    entering: Array,
    fishing: Array,
    suitability: Array,
    other_food: Array,
    rates: Rates,
    kept: Array,
    end: Array,
    all_means: Array,
    means: Array,
    d_entering: Array,
    d_fishing: Array,
    d_suitability: Array,
    d_other_food: Array,
    d_means: Array,
) -> None:
    (n_years, n), dt, rows = entering.shape, 1 / rates.steps, 2 * rates.steps
    d_numbers, d_own = np.zeros(n + 1), np.empty((N_OBSERVED, n))
    f, d_f = np.empty(n), np.empty(n)
    # Each step adds two outer products to d_suitability. All are added in one matrix product.
    left, right = np.empty((n_years * rows, len(suitability))), np.empty((n_years * rows, n))
    left[:rows], right[:rows] = 0.0, 0.0  # the first year may be short
    for y in range(n_years - 1, -1, -1):
        for k in range(n):
            f[k] = fishing[k, y]
            for row in range(N_OBSERVED):
                d_own[row, k] = d_means[row, k, y] * dt
        for k in range(n - 1):  # to that of the survivors, before they grow
            d_own[PRESENT, k] += rates.growth[y, k] * (d_own[PRESENT, k + 1] - d_own[PRESENT, k])
        _steps_reverse(rates, y, suitability, f, kept[y], d_own, d_numbers, left, right)
        for k in range(n):
            d_entering[y, k], d_f[k] = d_entering[y, k] + d_numbers[k], 0.0
        for i in range(y * rows, (y + 1) * rows, 2):
            for k in range(n):
                d_f[k] += right[i, k]
            for p in range(len(suitability)):
                d_other_food[y, p] += left[i + 1, p]
        for k in range(n):
            d_fishing[k, y] += d_f[k] * dt
    added = np.dot(left.T, right)
    for p in range(len(suitability)):
        for k in range(n):
            d_suitability[p, k] += added[p, k]


@kernel
def _steps_reverse(
    rates: Rates,
    y: int,
    suitability: Array,
    fishing: Array,
    kept: Array,
    d_means: Array,
    d_numbers: Array,
    by_predator: Array,
    by_prey: Array,
) -> None:
    """Takes `d_numbers` back over a year. Each step fills two rows of `by_predator`, with demand /
    food and the adjoint of food, and two of `by_prey`, with the adjoint of Z and biomass."""
    dt, n, predators, residency = 1 / rates.steps, len(fishing), rates.predators, rates.residency
    m1, growth, outside, weight = rates.m1[y], rates.growth[y], rates.outside[y], rates.weight
    ration, outside_growth = rates.ration[y], rates.outside_growth
    d_inside, d_outside, d_z, d_biomass = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    d_pressure, d_food = np.empty(len(predators)), np.empty(len(predators))
    for t in range((rates.steps if y else rates.first_steps) - 1, -1, -1):
        row = 2 * (y * rates.steps + t)
        for k in range(n):
            d_here, d_rise = d_numbers[k], growth[k] * (d_numbers[k + 1] - d_numbers[k])
            d_inside[k] = (d_here + d_rise + d_means[PRESENT, k]) * kept[t, SURVIVAL, k]
            d_outside[k] = (d_here + d_rise * outside_growth) * outside[k]
        for k in range(n):  # the slope of the mean share alive
            z = (m1[k] + fishing[k]) * dt + kept[t, STEP_M2, k]
            slope = (kept[t, SURVIVAL, k] - kept[t, MEAN_ALIVE, k]) / z
            d_z[k] = slope if z > 1e-4 else z * (1 / 3 - z / 8) - 0.5
        for k in range(n):
            d_z[k] = kept[t, INSIDE, k] * (d_means[AT_RISK, k] * d_z[k] - d_inside[k])
            d_inside[k] += d_means[AT_RISK, k] * kept[t, MEAN_ALIVE, k] + d_means[EXPOSED, k]
        for k in range(n):
            by_prey[row, k], by_prey[row + 1, k] = d_z[k], kept[t, INSIDE, k] * weight[k]
        matrix_times(suitability, d_z, d_pressure)
        for p in range(len(predators)):
            own, food = np.uint64(predators[p]), kept[t, FOOD, p]
            per_food = 1 / food if food != 0 else 0.0
            by_predator[row, p] = pressure = kept[t, INSIDE, own] * ration[p] * dt * per_food
            d_demand = d_pressure[p] * per_food
            by_predator[row + 1, p] = d_food[p] = -d_demand * pressure
            d_inside[own] += d_demand * ration[p] * dt
        times_matrix(d_food, suitability, d_biomass)
        for k in range(n):
            d_numbers[k] = (d_inside[k] + d_biomass[k] * weight[k]) * residency[k] + d_outside[k]


PROJECT = Stage(_project, _project_reverse)
