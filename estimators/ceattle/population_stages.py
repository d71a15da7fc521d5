"""Mortality, numbers and what fleets see of them, each forward beside its reverse.

System-wide arrays are by (year, class). `start` is the first class of a stage's species.
"""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.elementary import exp
from mse.fitting.tape import Stage


@kernel
def _constant_m(log_m: Array, start: int, stop: int, m1: Array) -> None:
    m1[:, start:stop] = np.exp(log_m[0])


@kernel
def _constant_m_reverse(
    log_m: Array, start: int, stop: int, m1: Array, d_log_m: Array, d_m1: Array
) -> None:
    d_log_m[0] += d_m1[:, start:stop].sum() * m1[0, start]


CONSTANT_M = Stage(_constant_m, _constant_m_reverse)


@kernel
def _add_fishing(
    log_f: Array, selectivity: Array, source: Ints, period: Ints, start: int, f: Array, z: Array
) -> None:
    """One fishery's F at age, also added to z. `source` is whose log_f a year takes; −1 none."""
    for y in range(len(f)):
        multiplier = np.exp(log_f[source[y]]) if source[y] >= 0 else 0.0
        curve, own_z = selectivity[period[y]], z[y, start:]
        for k in range(f.shape[1]):
            f[y, k] = multiplier * curve[k]
            own_z[k] += f[y, k]


@kernel
def _add_fishing_reverse(
    log_f: Array,
    selectivity: Array,
    source: Ints,
    period: Ints,
    start: int,
    f: Array,
    z: Array,
    d_log_f: Array,
    d_selectivity: Array,
    d_f: Array,
    d_z: Array,
) -> None:
    for y in range(len(f)):
        if source[y] >= 0:
            multiplier, total = np.exp(log_f[source[y]]), 0.0
            d_curve, d_own_z = d_selectivity[period[y]], d_z[y, start:]
            for k in range(f.shape[1]):
                both = d_f[y, k] + d_own_z[k]
                total += both * f[y, k]
                d_curve[k] += both * multiplier
            d_log_f[source[y]] += total


ADD_FISHING = Stage(_add_fishing, _add_fishing_reverse)


@kernel
def _numbers(
    log_mean: Array,
    recruit_dev: Array,
    initial_dev: Array,
    m1: Array,
    survival: Array,
    shares: Array,
    start: int,
    numbers: Array,
) -> None:
    """One species' cohorts. The first year's older ages have died of M1 alone."""
    last = len(initial_dev)
    for x in range(len(shares)):
        first = start + x * (last + 1)
        log_alive = log_mean[0]
        for a in range(1, last + 1):
            log_alive -= m1[0, first + a - 1]
            numbers[0, first + a] = shares[x] * np.exp(log_alive + initial_dev[a - 1])
        numbers[0, first + last] /= -np.expm1(-m1[0, first + last])
        for y in range(len(numbers)):
            numbers[y, first] = shares[x] * np.exp(log_mean[0] + recruit_dev[y])
            if y > 0:
                now, before, lived = (
                    numbers[y, first:],
                    numbers[y - 1, first:],
                    survival[y - 1, first:],
                )
                for a in range(last):
                    now[a + 1] = before[a] * lived[a]
                now[last] += before[last] * lived[last]


@kernel
def _numbers_reverse(
    log_mean: Array,
    recruit_dev: Array,
    initial_dev: Array,
    m1: Array,
    survival: Array,
    shares: Array,
    start: int,
    numbers: Array,
    d_log_mean: Array,
    d_recruit_dev: Array,
    d_initial_dev: Array,
    d_m1: Array,
    d_survival: Array,
    d_numbers: Array,
) -> None:
    last = len(initial_dev)
    for x in range(len(shares)):
        first = start + x * (last + 1)
        for y in range(len(numbers) - 1, -1, -1):
            d_log_recruits = d_numbers[y, first] * numbers[y, first]
            d_recruit_dev[y] += d_log_recruits
            d_log_mean[0] += d_log_recruits
            if y > 0:
                before, d_before = numbers[y - 1, first:], d_numbers[y - 1, first:]
                lived, d_lived = survival[y - 1, first:], d_survival[y - 1, first:]
                d_now = d_numbers[y, first:]
                for a in range(last):
                    d_before[a] += d_now[a + 1] * lived[a]
                    d_lived[a] += d_now[a + 1] * before[a]
                d_before[last] += d_now[last] * lived[last]
                d_lived[last] += d_now[last] * before[last]
        plus = first + last
        d_m1[0, plus] -= d_numbers[0, plus] * numbers[0, plus] / np.expm1(m1[0, plus])
        d_log_alive = 0.0
        for a in range(last, 0, -1):
            d_log = d_numbers[0, first + a] * numbers[0, first + a]
            d_initial_dev[a - 1] += d_log
            d_log_alive += d_log
            d_m1[0, first + a - 1] -= d_log_alive
        d_log_mean[0] += d_log_alive


NUMBERS = Stage(_numbers, _numbers_reverse)


@kernel
def _caught(f: Array, mean_numbers: Array, start: int, out: Array) -> None:
    for y in range(len(out)):
        present = mean_numbers[y, start:]
        for k in range(out.shape[1]):
            out[y, k] = f[y, k] * present[k]


@kernel
def _caught_reverse(
    f: Array, mean_numbers: Array, start: int, out: Array, d_f: Array, d_mean: Array, d_out: Array
) -> None:
    for y in range(len(out)):
        present, d_present = mean_numbers[y, start:], d_mean[y, start:]
        for k in range(out.shape[1]):
            d_f[y, k] += d_out[y, k] * present[k]
            d_present[k] += d_out[y, k] * f[y, k]


CAUGHT = Stage(_caught, _caught_reverse)


@kernel
def _surveyed(
    selectivity: Array,
    numbers: Array,
    z: Array,
    year: Ints,
    time: Array,
    period: Ints,
    start: int,
    alive: Array,
    out: Array,
) -> None:
    """What a survey sees at each of its times. `alive` keeps survival for the reverse."""
    for i in range(len(out)):
        own_z, elapsed = z[year[i], start:], time[i]
        for k in range(out.shape[1]):
            alive[i, k] = -own_z[k] * elapsed
    flat = alive.ravel()
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    for i in range(len(out)):
        present, curve = numbers[year[i], start:], selectivity[period[year[i]]]
        for k in range(out.shape[1]):
            out[i, k] = present[k] * alive[i, k] * curve[k]


@kernel
def _surveyed_reverse(
    selectivity: Array,
    numbers: Array,
    z: Array,
    year: Ints,
    time: Array,
    period: Ints,
    start: int,
    alive: Array,
    out: Array,
    d_selectivity: Array,
    d_numbers: Array,
    d_z: Array,
    d_out: Array,
) -> None:
    for i in range(len(out)):
        y, elapsed = year[i], time[i]
        present, d_present, d_own_z = numbers[y, start:], d_numbers[y, start:], d_z[y, start:]
        curve, d_curve = selectivity[period[y]], d_selectivity[period[y]]
        for k in range(out.shape[1]):
            d_alive = d_out[i, k] * alive[i, k]
            d_curve[k] += d_alive * present[k]
            d_present[k] += d_alive * curve[k]
            d_own_z[k] -= d_out[i, k] * out[i, k] * elapsed


SURVEYED = Stage(_surveyed, _surveyed_reverse)
