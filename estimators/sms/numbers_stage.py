"""The stage that carries the stocks through every season, with M2 from start-of-season numbers.

Arrays are by (step, class), a step being one season of one year. A feeder is a predator class in
one step, and a link is a feeder's prey class. Both are listed in order, and only where they exist.
"""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.tape import Stage


class Web(NamedTuple):
    first_feeder: Ints  # by step, and lastly their number
    feeder_class: Ints
    ration: Array  # by feeder, times the share of it in the predation area
    first_link: Ints  # by feeder, and lastly their number
    link_class: Ints
    prey_weight: Array  # step, class: likewise times that share


class Flow(NamedTuple):
    m: Array
    given: Array  # numbers of other predators
    target: Ints  # season, class: where survivors go, or −1
    survival: Array  # this and the next are filled for the reverse pass
    food: Array  # by feeder


@kernel
def _numbers(
    entering: Array,
    f: Array,
    suit: Array,
    other: Array,
    web: Web,
    flow: Flow,
    numbers: Array,
    z: Array,
    mean: Array,
) -> None:
    """`numbers` and `z` have a further step, for 1 January after the last year."""
    first_feeder, feeder_class, ration, first_link, link_class, prey_weight = web
    m, given, target, survival, food = flow
    n_steps, size = f.shape
    biomass, m2 = np.empty(size), np.empty(size)
    numbers.fill(0.0)
    for t in range(n_steps):
        for k in range(size):
            numbers[t, k] += entering[t, k] + given[t, k]
            biomass[k], m2[k] = numbers[t, k] * prey_weight[t, k], 0.0
        for h in range(first_feeder[t], first_feeder[t + 1]):
            first, stop, total = np.uint64(first_link[h]), np.uint64(first_link[h + 1]), other[h]
            for i in range(first, stop):
                total += suit[i] * biomass[np.uint64(link_class[i])]
            food[h], pressure = total, numbers[t, feeder_class[h]] * ration[h] / total
            for i in range(first, stop):
                m2[np.uint64(link_class[i])] += pressure * suit[i]
        q = t % len(target)
        for k in range(size):
            z[t, k] = rate = f[t, k] + m[t, k] + m2[k]
            dead = -np.expm1(-rate) if rate > 0 else 0.0
            survival[t, k] = 1 - dead if dead < 0.5 else np.exp(-rate)
            mean[t, k] = numbers[t, k] * (dead / rate if rate > 0 else 1.0)
            if target[q, k] >= 0:
                numbers[t + 1, target[q, k]] += numbers[t, k] * survival[t, k]


@kernel
def _numbers_reverse(
    entering: Array,
    f: Array,
    suit: Array,
    other: Array,
    web: Web,
    flow: Flow,
    numbers: Array,
    z: Array,
    mean: Array,
    d_entering: Array,
    d_f: Array,
    d_suit: Array,
    d_other: Array,
    d_numbers: Array,
    d_z: Array,
    d_mean: Array,
) -> None:
    first_feeder, feeder_class, ration, first_link, link_class, prey_weight = web
    _, _, target, survival, food = flow
    n_steps, size = f.shape
    biomass, d_rate, d_biomass = np.empty(size), np.empty(size), np.empty(size)
    for t in range(n_steps - 1, -1, -1):
        q = t % len(target)
        for k in range(size):
            n, left = numbers[t, k], numbers[t, k] * survival[t, k]
            d_left = d_numbers[t + 1, target[q, k]] if target[q, k] >= 0 else 0.0
            slope = (left - mean[t, k]) / z[t, k] if z[t, k] > 1e-7 else -n / 2
            d_rate[k] = d_z[t, k] - d_left * left + d_mean[t, k] * slope
            d_numbers[t, k] += d_left * survival[t, k] + (d_mean[t, k] * mean[t, k] / n if n else 0)
            d_f[t, k] += d_rate[k]
            biomass[k], d_biomass[k] = n * prey_weight[t, k], 0.0
        for h in range(first_feeder[t], first_feeder[t + 1]):
            first, stop, d_pressure = np.uint64(first_link[h]), np.uint64(first_link[h + 1]), 0.0
            for i in range(first, stop):
                d_pressure += d_rate[np.uint64(link_class[i])] * suit[i]
            pressure = numbers[t, feeder_class[h]] * ration[h] / food[h]
            d_food = -d_pressure * pressure / food[h]
            d_numbers[t, feeder_class[h]] += d_pressure * ration[h] / food[h]
            d_other[h] += d_food
            for i in range(first, stop):
                prey = np.uint64(link_class[i])
                d_suit[i] += d_rate[prey] * pressure + d_food * biomass[prey]
                d_biomass[prey] += d_food * suit[i]
        for k in range(size):
            d_numbers[t, k] += d_biomass[k] * prey_weight[t, k]
            d_entering[t, k] += d_numbers[t, k]


NUMBERS = Stage(_numbers, _numbers_reverse)
