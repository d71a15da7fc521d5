"""Selectivity, fishing and the fish that a fleet sees, each forward beside its reverse."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.tape import Stage


@kernel
def _logistic(middle: Array, slope: Array, lengths: Array, given: Array, out: Array) -> None:
    """(1, bin): a logistic curve times a given factor."""
    for j in range(len(lengths)):
        out[0, j] = given[j] / (1 + np.exp(-middle[0] - slope[0] * lengths[j]))


@kernel
def _logistic_reverse(
    middle: Array,
    slope: Array,
    lengths: Array,
    given: Array,
    out: Array,
    d_middle: Array,
    d_slope: Array,
    d_out: Array,
) -> None:
    for j in range(len(lengths)):
        d_logit = d_out[0, j] * out[0, j] / (1 + np.exp(middle[0] + slope[0] * lengths[j]))
        d_middle[0] += d_logit
        d_slope[0] += d_logit * lengths[j]


LOGISTIC = Stage(_logistic, _logistic_reverse)


@kernel
def _fish(
    log_f: Array,
    targeting: Array,
    log_q: Array,
    curve: Array,
    sources: Ints,
    start: int,
    f: Array,
    total: Array,
) -> None:
    """A fishery's F by (year, bin), which is also added to `total`.

    `sources` holds the years whose log F and targeting each year takes, or −1 for a closure.
    """
    for y in range(len(f)):
        level = _level(log_f, targeting, log_q, sources[y])
        for j in range(f.shape[1]):
            f[y, j] = level * curve[0, j]
            total[y, start + j] += f[y, j]


@kernel
def _level(log_f: Array, targeting: Array, log_q: Array, source: Ints) -> float:
    return np.exp(log_f[source[0]] + targeting[source[1]] + log_q[0]) if source[0] >= 0 else 0.0


@kernel
def _fish_reverse(
    log_f: Array,
    targeting: Array,
    log_q: Array,
    curve: Array,
    sources: Ints,
    start: int,
    f: Array,
    total: Array,
    d_log_f: Array,
    d_targeting: Array,
    d_log_q: Array,
    d_curve: Array,
    d_f: Array,
    d_total: Array,
) -> None:
    for y in range(len(f)):
        level, d_log = _level(log_f, targeting, log_q, sources[y]), 0.0
        for j in range(f.shape[1]):
            d_own = d_f[y, j] + d_total[y, start + j]
            d_curve[0, j] += d_own * level
            d_log += d_own * f[y, j]
        d_log_f[sources[y, 0]] += d_log
        d_targeting[sources[y, 1]] += d_log
        d_log_q[0] += d_log


FISH = Stage(_fish, _fish_reverse)


@kernel
def _seen(factor: Array, tally: Array, row: int, start: int, out: Array) -> None:
    """(year, bin): one species' part of a row of the tally, times a factor that may be by year."""
    for y in range(len(out)):
        for j in range(out.shape[1]):
            out[y, j] = factor[min(y, len(factor) - 1), j] * tally[y, row, start + j]


@kernel
def _seen_reverse(
    factor: Array,
    tally: Array,
    row: int,
    start: int,
    out: Array,
    d_factor: Array,
    d_tally: Array,
    d_out: Array,
) -> None:
    for y in range(len(out)):
        for j in range(out.shape[1]):
            d_factor[min(y, len(factor) - 1), j] += d_out[y, j] * tally[y, row, start + j]
            d_tally[y, row, start + j] += d_out[y, j] * factor[min(y, len(factor) - 1), j]


SEEN = Stage(_seen, _seen_reverse)
