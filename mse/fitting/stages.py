"""Stages that any statistical catch-at-age model needs, each forward beside its reverse."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.elementary import exp_and_expm1, log
from mse.fitting.tape import Stage


@kernel
def _add(a: Array, b: Array, out: Array) -> None:
    left, right, result = a.ravel(), b.ravel(), out.ravel()
    for i in range(len(result)):
        result[i] = left[i] + right[i]


@kernel
def _add_reverse(a: Array, b: Array, out: Array, d_a: Array, d_b: Array, d_out: Array) -> None:
    d_left, d_right, d_result = d_a.ravel(), d_b.ravel(), d_out.ravel()
    for i in range(len(d_result)):
        d_left[i] += d_result[i]
        d_right[i] += d_result[i]


ADD = Stage(_add, _add_reverse)


@kernel
def _multiply(a: Array, b: Array, out: Array) -> None:
    left, right, result = a.ravel(), b.ravel(), out.ravel()
    for i in range(len(result)):
        result[i] = left[i] * right[i]


@kernel
def _multiply_reverse(a: Array, b: Array, out: Array, d_a: Array, d_b: Array, d_out: Array) -> None:
    left, right = a.ravel(), b.ravel()
    d_left, d_right, d_result = d_a.ravel(), d_b.ravel(), d_out.ravel()
    for i in range(len(d_result)):
        d_left[i] += d_result[i] * right[i]
        d_right[i] += d_result[i] * left[i]


MULTIPLY = Stage(_multiply, _multiply_reverse)


@kernel
def _survive(z: Array, survival: Array, mean_alive: Array) -> None:
    """The shares of each class alive at the year's end, and on average over the year."""
    rates, at_end, on_average = z.ravel(), survival.ravel(), mean_alive.ravel()
    for i in range(len(rates)):
        rate = rates[i]
        at_end[i], change = exp_and_expm1(-rate)
        on_average[i] = -change / rate if rate != 0 else 1.0


@kernel
def _survive_reverse(
    z: Array, survival: Array, mean_alive: Array, d_z: Array, d_survival: Array, d_mean: Array
) -> None:
    rates, at_end, on_average = z.ravel(), survival.ravel(), mean_alive.ravel()
    d_rates, d_at_end, d_on_average = d_z.ravel(), d_survival.ravel(), d_mean.ravel()
    for i in range(len(rates)):
        slope = (at_end[i] - on_average[i]) / rates[i]
        slope = -0.5 if abs(rates[i]) < 1e-7 else slope
        d_rates[i] += d_on_average[i] * slope - d_at_end[i] * at_end[i]


SURVIVE = Stage(_survive, _survive_reverse)


@kernel
def _log_total(fish: Array, rows: Ints, weight: Array, out: Array) -> None:
    """ln Σ fish × weight, for each observation's row of `fish`."""
    for i in range(len(rows)):
        row, total = np.uint64(rows[i]), 0.0
        for k in range(fish.shape[1]):
            total += fish[row, k] * weight[i, k]
        out[i] = total
    for i in range(len(out)):
        out[i] = log(out[i])


@kernel
def _log_total_reverse(
    fish: Array, rows: Ints, weight: Array, out: Array, d_fish: Array, d_out: Array
) -> None:
    for i in range(len(rows)):
        row, d_total = rows[i], d_out[i] * np.exp(-out[i])
        for k in range(fish.shape[1]):
            d_fish[row, k] += d_total * weight[i, k]


LOG_TOTAL = Stage(_log_total, _log_total_reverse)


@kernel
def is_identity(binning: Array) -> bool:
    """As for most samples, whose products with it can then be skipped."""
    if binning.shape[0] != binning.shape[1]:
        return False
    differs = False
    for i in range(len(binning)):
        for j in range(len(binning)):
            differs |= binning[i, j] != (1.0 if i == j else 0.0)
    return not differs


@kernel
def _shares(fish: Array, rows: Ints, binning: Array, out: Array) -> None:
    """Each observation's row of `fish`, spread over bins by `binning` and rescaled to 1."""
    binned = fish if is_identity(binning) else np.dot(fish, binning)
    for i in range(len(rows)):
        row, total = rows[i], 0.0
        for b in range(out.shape[1]):
            total += binned[row, b]
        scale = 1 / total
        for b in range(out.shape[1]):
            out[i, b] = binned[row, b] * scale


@kernel
def _shares_reverse(
    fish: Array, rows: Ints, binning: Array, out: Array, d_fish: Array, d_out: Array
) -> None:
    d_by_class = d_out if is_identity(binning) else np.dot(d_out, binning.T)
    counted = np.zeros(len(binning))
    for k in range(len(binning)):
        for b in range(binning.shape[1]):
            counted[k] += binning[k, b]
    for i in range(len(rows)):
        row, d_common, total = np.uint64(rows[i]), 0.0, 0.0
        for b in range(out.shape[1]):
            d_common += d_out[i, b] * out[i, b]
        for k in range(len(counted)):
            total += fish[row, k] * counted[k]
        scale = 1 / total
        for k in range(len(counted)):
            d_fish[row, k] += (d_by_class[i, k] - d_common * counted[k]) * scale


SHARES = Stage(_shares, _shares_reverse)


@kernel
def _catchability(log_seen: Array, log_q: Array, q_dev: Array, year: Ints, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log_seen[i] + log_q[0] + q_dev[year[i]]


@kernel
def _catchability_reverse(
    log_seen: Array,
    log_q: Array,
    q_dev: Array,
    year: Ints,
    out: Array,
    d_log_seen: Array,
    d_log_q: Array,
    d_q_dev: Array,
    d_out: Array,
) -> None:
    total = 0.0
    for i in range(len(out)):
        d_log_seen[i] += d_out[i]
        d_q_dev[year[i]] += d_out[i]
        total += d_out[i]
    d_log_q[0] += total


CATCHABILITY = Stage(_catchability, _catchability_reverse)


@kernel
def _mean_residual(log_seen: Array, log_observed: Array, weights: Array, out: Array) -> None:
    """The ln q that best fits an index. `weights` sum to 1."""
    out[0] = np.dot(weights, log_observed) - np.dot(weights, log_seen)


@kernel
def _mean_residual_reverse(
    log_seen: Array, log_observed: Array, weights: Array, out: Array, d_seen: Array, d_out: Array
) -> None:
    for i in range(len(weights)):
        d_seen[i] -= d_out[0] * weights[i]


MEAN_RESIDUAL = Stage(_mean_residual, _mean_residual_reverse)


@kernel
def _residual_sd(log_mean: Array, log_observed: Array, out: Array) -> None:
    """The root mean square residual, once for each observation."""
    squares = 0.0
    for i in range(len(out)):
        squares += (log_observed[i] - log_mean[i]) ** 2
    out[:] = np.sqrt(squares / len(out))


@kernel
def _residual_sd_reverse(
    log_mean: Array, log_observed: Array, out: Array, d_log_mean: Array, d_out: Array
) -> None:
    factor = d_out.sum() / (len(out) * out[0])
    for i in range(len(out)):
        d_log_mean[i] -= factor * (log_observed[i] - log_mean[i])


RESIDUAL_SD = Stage(_residual_sd, _residual_sd_reverse)


@kernel
def _fill_exp(log_value: Array, out: Array) -> None:
    out[:] = np.exp(log_value[0])


@kernel
def _fill_exp_reverse(log_value: Array, out: Array, d_log_value: Array, d_out: Array) -> None:
    d_log_value[0] += d_out.sum() * out[0]


FILL_EXP = Stage(_fill_exp, _fill_exp_reverse)
