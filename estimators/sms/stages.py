"""Stages on flat arrays, from which SMS's log-linear effects and predictions are composed."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.elementary import exp, log
from mse.fitting.tape import Stage

RICKER, BEVERTON_HOLT, HOCKEY_STICK = range(3)
# An optimum often lies on a hockey stick's corner, where no gradient would be 0. So the corner is
# a parabola within this much of ln SSB on either side.
_CORNER = 1e-4


@kernel
def _linear(x: Array, rows: Ints, columns: Ints, factors: Array, offset: Array, out: Array) -> None:
    """offset + a sparse matrix times x."""
    for i in range(len(out)):
        out[i] = offset[i]
    for i in range(len(rows)):
        out[np.uint64(rows[i])] += factors[i] * x[np.uint64(columns[i])]  # unsigned is quicker


@kernel
def _linear_reverse(
    x: Array,
    rows: Ints,
    columns: Ints,
    factors: Array,
    offset: Array,
    out: Array,
    d_x: Array,
    d_out: Array,
) -> None:
    for i in range(len(rows)):
        d_x[np.uint64(columns[i])] += factors[i] * d_out[np.uint64(rows[i])]


LINEAR = Stage(_linear, _linear_reverse)


@kernel
def _copy(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = x[i]


@kernel
def _copy_reverse(x: Array, out: Array, d_x: Array, d_out: Array) -> None:
    for i in range(len(x)):
        d_x[i] += d_out[i]


COPY = Stage(_copy, _copy_reverse)


@kernel
def _exp(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = exp(x[i])


@kernel
def _exp_reverse(x: Array, out: Array, d_x: Array, d_out: Array) -> None:
    for i in range(len(x)):
        d_x[i] += d_out[i] * out[i]


EXP = Stage(_exp, _exp_reverse)


@kernel
def _log(x: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = log(x[i])


@kernel
def _log_reverse(x: Array, out: Array, d_x: Array, d_out: Array) -> None:
    for i in range(len(x)):
        d_x[i] += d_out[i] / x[i]


LOG = Stage(_log, _log_reverse)


@kernel
def _suitability(
    liking: Array,
    preferred: Array,
    sharpness: Array,
    pair: Ints,
    predator: Ints,
    log_ratio: Array,
    out: Array,
) -> None:
    """liking × exp(−sharpness (ln weight ratio − preferred)²)."""
    for i in range(len(out)):
        p = np.uint64(predator[i])
        out[i] = -sharpness[p] * (log_ratio[i] - preferred[p]) ** 2
    for i in range(len(out)):  # on its own, this loop is vectorised
        out[i] = exp(out[i])
    for i in range(len(out)):
        out[i] *= liking[np.uint64(pair[i])]


@kernel
def _suitability_reverse(
    liking: Array,
    preferred: Array,
    sharpness: Array,
    pair: Ints,
    predator: Ints,
    log_ratio: Array,
    out: Array,
    d_liking: Array,
    d_preferred: Array,
    d_sharpness: Array,
    d_out: Array,
) -> None:
    d_log_liking = np.zeros(len(liking))
    for i in range(len(out)):
        p, d_log = np.uint64(predator[i]), d_out[i] * out[i]
        d_log_liking[np.uint64(pair[i])] += d_log
        if sharpness[p] > 0:
            misfit = log_ratio[i] - preferred[p]
            d_preferred[p] += 2 * d_log * sharpness[p] * misfit
            d_sharpness[p] -= d_log * misfit * misfit
    for j in range(len(liking)):
        d_liking[j] += d_log_liking[j] / liking[j] if liking[j] > 0 else 0.0


SUITABILITY = Stage(_suitability, _suitability_reverse)


@kernel
def _log_index(
    numbers: Array, z: Array, log_q: Array, cell: Ints, start: Array, span: Array, out: Array
) -> None:
    """ln of q × mean numbers over `span` from `start`, both shares of the season."""
    for i in range(len(out)):
        during = z[cell[i]] * span[i]
        mean = -np.expm1(-during) / during if during > 0 else 1.0
        out[i] = log_q[i] + np.log(numbers[cell[i]] * mean) - z[cell[i]] * start[i]


@kernel
def _log_index_reverse(
    numbers: Array,
    z: Array,
    log_q: Array,
    cell: Ints,
    start: Array,
    span: Array,
    out: Array,
    d_numbers: Array,
    d_z: Array,
    d_log_q: Array,
    d_out: Array,
) -> None:
    for i in range(len(out)):
        during = z[cell[i]] * span[i]
        slope = 1 / np.expm1(during) - 1 / during if during > 1e-4 else during / 12 - 0.5
        d_numbers[cell[i]] += d_out[i] / numbers[cell[i]]
        d_z[cell[i]] += d_out[i] * (span[i] * slope - start[i])
        d_log_q[i] += d_out[i]


LOG_INDEX = Stage(_log_index, _log_index_reverse)


@kernel
def _curve_shape(curve: int, ssb: float, beta: float) -> tuple[float, float, float]:
    """ln of recruits over α, and its slopes with ln SSB and with ln β."""
    if curve == RICKER:
        return np.log(ssb) - beta * ssb, 1 - beta * ssb, -beta * ssb
    if curve == BEVERTON_HOLT:
        return np.log(ssb / (1 + beta * ssb)), 1 / (1 + beta * ssb), 1 / (1 + beta * ssb) - 1
    above = np.log(ssb / beta)
    slope = min(max(0.5 - above / (2 * _CORNER), 0.0), 1.0)
    below = above if slope == 1 else -_CORNER * slope**2
    return np.log(beta) + below, slope, 1 - slope


@kernel
def _log_curve(ssb: Array, log_beta: Array, curve: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _curve_shape(curve, ssb[i], np.exp(log_beta[0]))[0]


@kernel
def _log_curve_reverse(
    ssb: Array, log_beta: Array, curve: int, out: Array, d_ssb: Array, d_beta: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        _, by_ssb, by_beta = _curve_shape(curve, ssb[i], np.exp(log_beta[0]))
        d_ssb[i] += d_out[i] * by_ssb / ssb[i]
        d_beta[0] += d_out[i] * by_beta


LOG_CURVE = Stage(_log_curve, _log_curve_reverse)
