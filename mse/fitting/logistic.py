"""The logistic curve on the tape, for selectivity and maturity."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.tape import Stage

# What a curve's two parameters are.
INTERCEPT_AND_SLOPE, MIDPOINT_AND_SLOPE, AGES_50_AND_95, LOG_MIDPOINT_AND_SPREAD = range(4)
MIDPOINT_AND_LOG_RISE, MIDPOINT_AND_LOG_FALL = range(4, 6)


@kernel
def _line(first: float, second: float, form: int) -> tuple[float, float, float]:
    """The intercept, midpoint and slope of the logit."""
    if form == INTERCEPT_AND_SLOPE:
        return first, 0.0, second
    if form == MIDPOINT_AND_SLOPE:
        return 0.0, first, second
    if form == AGES_50_AND_95:
        return 0.0, first, np.log(19) / (second - first)
    if form == LOG_MIDPOINT_AND_SPREAD:
        return 0.0, np.exp(first), np.exp(-second)
    return 0.0, first, np.exp(second) if form == MIDPOINT_AND_LOG_RISE else -np.exp(second)


@kernel
def _logistic(
    first: Array, second: Array, form: int, pair: Ints, x: Array, floor: float, out: Array
) -> None:
    """floor + 1 / (1 + exp(−intercept − slope (x − midpoint))), by (row, x).

    `pair` holds each row's entry of the two parameters (Adams 2019, T1.16; Martell 2016, T1.5).
    """
    for i, k in enumerate(pair):
        if i and pair[i - 1] == k:
            for j in range(len(x)):
                out[i, j] = out[i - 1, j]
            continue
        intercept, midpoint, slope = _line(first[k], second[k], form)
        for j in range(len(x)):
            out[i, j] = floor + 1 / (1 + np.exp(slope * (midpoint - x[j]) - intercept))


@kernel
def _logistic_reverse(
    first: Array,
    second: Array,
    form: int,
    pair: Ints,
    x: Array,
    floor: float,
    out: Array,
    d_first: Array,
    d_second: Array,
    d_out: Array,
) -> None:
    for i, k in enumerate(pair):
        if i == 0 or pair[i - 1] != k:
            _, midpoint, slope = _line(first[k], second[k], form)
        d_intercept, d_slope = 0.0, 0.0
        for j in range(len(x)):
            d_logit = d_out[i, j] * (out[i, j] - floor) * (1 + floor - out[i, j])
            d_intercept += d_logit
            d_slope += d_logit * (x[j] - midpoint)
        d_location = d_intercept if form == INTERCEPT_AND_SLOPE else -d_intercept * slope
        if form == AGES_50_AND_95:
            d_slope *= -slope / (second[k] - first[k])
            d_location -= d_slope
        elif form == LOG_MIDPOINT_AND_SPREAD:
            d_location, d_slope = d_location * midpoint, -d_slope * slope
        elif form in (MIDPOINT_AND_LOG_RISE, MIDPOINT_AND_LOG_FALL):
            d_slope *= slope
        d_first[k] += d_location
        d_second[k] += d_slope


LOGISTIC = Stage(_logistic, _logistic_reverse)
