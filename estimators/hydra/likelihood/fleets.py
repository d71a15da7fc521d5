"""What a fleet takes and sees on the tape, each forward beside its reverse.

Arrays are by (bin, year). Bins are few, so only loops along the years can be vectorised.
"""

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.dynamics.products import times_matrix
from mse.fitting.elementary import exp, log
from mse.fitting.likelihoods import lognormal, multinomial
from mse.fitting.tape import Stage


@kernel
def _fishing(
    log_f: Array,
    targeting: Array,
    log_q: Array,
    curve: Array,
    sources: Ints,
    start: int,
    f: Array,
    total: Array,
) -> None:
    """F = exp(the gear's log F + targeting + log q) × selectivity. It is also added to `total`.

    `sources` holds the years whose log F and targeting each year takes, or −1 for a closure.
    """
    level = _levels(log_f, targeting, log_q, sources)
    for j in range(len(f)):
        selectivity, own = curve[0, j], total[start + j]
        for y in range(len(level)):
            f[j, y] = level[y] * selectivity
            own[y] += f[j, y]


@kernel
def _levels(log_f: Array, targeting: Array, log_q: Array, sources: Ints) -> Array:
    level = np.empty(len(sources))
    for y in range(len(level)):
        gear, species = sources[y, 0], sources[y, 1]
        level[y] = log_f[gear] + targeting[species] + log_q[0] if gear >= 0 else -np.inf
    for y in range(len(level)):
        level[y] = exp(level[y])
    return level


@kernel
def _fishing_reverse(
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
    level, d_log, d_all = _levels(log_f, targeting, log_q, sources), np.zeros(len(sources)), 0.0
    for j in range(len(f)):
        d_own, d_selectivity = d_total[start + j], 0.0
        for y in range(len(level)):
            d_selectivity += (d_f[j, y] + d_own[y]) * level[y]
        for y in range(len(level)):
            d_log[y] += (d_f[j, y] + d_own[y]) * f[j, y]
        d_curve[0, j] += d_selectivity
        d_all += d_selectivity * curve[0, j]
    d_log_q[0] += d_all
    for y in range(len(level)):
        d_log_f[sources[y, 0]] += d_log[y]
        d_targeting[sources[y, 1]] += d_log[y]


FISHING = Stage(_fishing, _fishing_reverse)


@kernel
def _seen(factor: Array, means: Array, row: int, start: int, out: Array) -> None:
    """A fishery's F × numbers at risk, or a survey's selectivity × mean numbers (Hydra's draft
    methods). `row` picks the numbers, and `factor` has one column or one for each year."""
    is_yearly = factor.shape[1] > 1
    for j in range(len(out)):
        numbers, fixed = means[row, start + j], factor[j, 0]
        for y in range(len(numbers)):
            out[j, y] = (factor[j, y] if is_yearly else fixed) * numbers[y]


@kernel
def _seen_reverse(
    factor: Array,
    means: Array,
    row: int,
    start: int,
    out: Array,
    d_factor: Array,
    d_means: Array,
    d_out: Array,
) -> None:
    for j in range(len(out)):
        numbers, d_numbers = means[row, start + j], d_means[row, start + j]
        if factor.shape[1] > 1:
            for y in range(len(numbers)):
                d_factor[j, y] += d_out[j, y] * numbers[y]
                d_numbers[y] += d_out[j, y] * factor[j, y]
            continue
        fixed, d_fixed = factor[j, 0], 0.0
        for y in range(len(numbers)):
            d_fixed += d_out[j, y] * numbers[y]
        for y in range(len(numbers)):
            d_numbers[y] += d_out[j, y] * fixed
        d_factor[j, 0] += d_fixed


SEEN = Stage(_seen, _seen_reverse)


@kernel
def _transpose(matrix: Array, out: Array) -> None:
    for i in range(len(matrix)):
        for j in range(len(out)):
            out[j, i] = matrix[i, j]


@kernel
def _transpose_reverse(matrix: Array, out: Array, d_matrix: Array, d_out: Array) -> None:
    for i in range(len(matrix)):
        for j in range(len(out)):
            d_matrix[i, j] += d_out[j, i]


TRANSPOSE = Stage(_transpose, _transpose_reverse)


@kernel
def lognormal_totals(
    fish: Array,
    log_q: Array,
    rows: Ints,
    weight: Array,
    sd: Array,
    log_observed: Array,
    d_fish: Array,
    d_log_q: Array,
) -> float:
    """`lognormal` about q × Σ weight × fish, in the year of each of `rows`."""
    by_year, by_row = np.zeros((2, fish.shape[1])), np.zeros((3, len(rows)))
    total, d_total, log_mean, d_log_mean = by_year[0], by_year[1], by_row[0], by_row[1]
    times_matrix(weight, fish, total)
    for i in range(len(rows)):
        log_mean[i] = total[np.uint64(rows[i])]
    shift, d_shift = log_q[0], 0.0
    for i in range(len(rows)):
        log_mean[i] = log(log_mean[i]) + shift
    value = lognormal(log_mean, sd, log_observed, d_log_mean, by_row[2])
    for i in range(len(rows)):
        d_total[np.uint64(rows[i])] += d_log_mean[i] / total[np.uint64(rows[i])]
        d_shift += d_log_mean[i]
    d_log_q[0] += d_shift
    for j in range(len(fish)):
        own = weight[j]
        for y in range(len(total)):
            d_fish[j, y] += d_total[y] * own
    return value


@kernel
def multinomial_lengths(
    fish: Array, counts: Array, sampled: Mask, floor: float, constant: float, d_fish: Array
) -> float:
    """`multinomial` of each year's shares of `fish`. Only `sampled` years have counts."""
    n_bins, n_years = fish.shape
    by_bin, by_year = np.zeros((2, n_bins, n_years)), np.zeros((2, n_years))
    shares, d_shares, scale, d_common = by_bin[0], by_bin[1], by_year[0], by_year[1]
    for j in range(n_bins):
        for y in range(n_years):
            scale[y] += fish[j, y]
    for y in range(n_years):
        scale[y] = 1 / scale[y] if sampled[y] else 0.0
    for j in range(n_bins):
        for y in range(n_years):
            shares[j, y] = fish[j, y] * scale[y]
    value = multinomial(shares, counts, floor, constant, d_shares)
    for j in range(n_bins):
        for y in range(n_years):
            d_common[y] += d_shares[j, y] * shares[j, y]
    for j in range(n_bins):
        for y in range(n_years):
            d_fish[j, y] += (d_shares[j, y] - d_common[y]) * scale[y]
    return value
