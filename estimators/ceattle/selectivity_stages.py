"""Selectivity curves by (period, sex, age), each forward beside its reverse."""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.fitting.tape import Stage


@kernel
def _logistic(
    log_slope: Array,
    midpoint: Array,
    slope_dev: Array,
    midpoint_dev: Array,
    sign: float,
    out: Array,
) -> None:
    """Rising for sign 1 and falling for −1. The first age is at position 1."""
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            slope = sign * np.exp(log_slope[x] + slope_dev[t, x])
            for a in range(out.shape[2]):
                out[t, x, a] = 1 / (1 + np.exp(-slope * (a + 1 - midpoint[x] - midpoint_dev[t, x])))


@kernel
def _logistic_reverse(
    log_slope: Array,
    midpoint: Array,
    slope_dev: Array,
    midpoint_dev: Array,
    sign: float,
    out: Array,
    d_log_slope: Array,
    d_midpoint: Array,
    d_slope_dev: Array,
    d_midpoint_dev: Array,
    d_out: Array,
) -> None:
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            slope = sign * np.exp(log_slope[x] + slope_dev[t, x])
            by_slope, by_midpoint = 0.0, 0.0
            for a in range(out.shape[2]):
                d_logit = d_out[t, x, a] * out[t, x, a] * (1 - out[t, x, a]) * slope
                by_slope += d_logit * (a + 1 - midpoint[x] - midpoint_dev[t, x])
                by_midpoint -= d_logit
            d_log_slope[x] += by_slope
            d_slope_dev[t, x] += by_slope
            d_midpoint[x] += by_midpoint
            d_midpoint_dev[t, x] += by_midpoint


LOGISTIC = Stage(_logistic, _logistic_reverse)


@kernel
def _nonparametric(coefficients: Array, out: Array) -> None:
    """Flat after the last coefficient, with a mean of 1 over all ages."""
    last, n_ages = coefficients.shape[1] - 1, out.shape[2]
    for x in range(out.shape[1]):
        for a in range(n_ages):
            out[0, x, a] = np.exp(coefficients[x, min(a, last)])
        mean = out[0, x].sum() / n_ages
        for a in range(n_ages):
            out[0, x, a] /= mean


@kernel
def _nonparametric_reverse(
    coefficients: Array, out: Array, d_coefficients: Array, d_out: Array
) -> None:
    last, n_ages = coefficients.shape[1] - 1, out.shape[2]
    for x in range(out.shape[1]):
        d_common = np.dot(d_out[0, x], out[0, x]) / n_ages
        for a in range(n_ages):
            d_coefficients[x, min(a, last)] += out[0, x, a] * (d_out[0, x, a] - d_common)


NONPARAMETRIC = Stage(_nonparametric, _nonparametric_reverse)


@kernel
def nonparametric_penalty(
    coefficients: Array, n_ages: int, decline: float, curvature: float, d_coefficients: Array
) -> float:
    """On falls with age, on bends, and on the coefficients' level, which nothing else fixes."""
    n = coefficients.shape[1]
    total = 0.0
    for x in range(len(coefficients)):
        c, d_c = coefficients[x], d_coefficients[x]
        mean = 0.0
        for a in range(n):
            mean += np.exp(c[a]) / n
        total += 2 * np.log(mean) ** 2
        for a in range(n):
            d_c[a] += 4 * np.log(mean) * np.exp(c[a]) / (n * mean)
        for a in range(n - 1):
            fall = max(c[a] - c[a + 1], 0.0)
            total += decline * fall**2
            d_c[a] += 2 * decline * fall
            d_c[a + 1] -= 2 * decline * fall
        for a in range(min(n - 1, n_ages - 2)):
            third = min(a + 2, n - 1)
            bend = c[a] - 2 * c[a + 1] + c[third]
            total += curvature * bend**2
            d_c[a] += 2 * curvature * bend
            d_c[a + 1] -= 4 * curvature * bend
            d_c[third] += 2 * curvature * bend
    return total


@kernel
def _cumulative(coefficients: Array, devs: Array, out: Array) -> None:
    """Log selectivity is the running sum of the coefficients and their deviations."""
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            running = 0.0
            for a in range(out.shape[2]):
                if a < coefficients.shape[1]:
                    running += coefficients[x, a] + devs[t, x, a]
                out[t, x, a] = np.exp(running)


@kernel
def _cumulative_reverse(
    coefficients: Array, devs: Array, out: Array, d_coefficients: Array, d_devs: Array, d_out: Array
) -> None:
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            d_running = 0.0
            for a in range(out.shape[2] - 1, -1, -1):
                d_running += d_out[t, x, a] * out[t, x, a]
                if a < coefficients.shape[1]:
                    d_coefficients[x, a] += d_running
                    d_devs[t, x, a] += d_running


CUMULATIVE = Stage(_cumulative, _cumulative_reverse)


@kernel
def _scale_to_ages(curve: Array, start: int, stop: int, out: Array) -> None:
    """Each sex's mean over a range of ages becomes 1."""
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            mean = curve[t, x, start:stop].sum() / (stop - start)
            for a in range(out.shape[2]):
                out[t, x, a] = curve[t, x, a] / mean


@kernel
def _scale_to_ages_reverse(
    curve: Array, start: int, stop: int, out: Array, d_curve: Array, d_out: Array
) -> None:
    for t in range(out.shape[0]):
        for x in range(out.shape[1]):
            mean = curve[t, x, start:stop].sum() / (stop - start)
            d_common = np.dot(d_out[t, x], out[t, x]) / (stop - start)
            for a in range(out.shape[2]):
                d_curve[t, x, a] += (d_out[t, x, a] - d_common * (start <= a < stop)) / mean


SCALE_TO_AGES = Stage(_scale_to_ages, _scale_to_ages_reverse)


@kernel
def _scale_to_maximum(curve: Array, out: Array) -> None:
    """The largest value over sexes and ages becomes 1."""
    for t in range(len(out)):
        values, scaled = curve[t].ravel(), out[t].ravel()
        peak = values[values.argmax()]
        for k in range(len(values)):
            scaled[k] = values[k] / peak


@kernel
def _scale_to_maximum_reverse(curve: Array, out: Array, d_curve: Array, d_out: Array) -> None:
    for t in range(len(out)):
        values, d_values, d_scaled = curve[t].ravel(), d_curve[t].ravel(), d_out[t].ravel()
        top = values.argmax()
        for k in range(len(values)):
            d_values[k] += d_scaled[k] / values[top]
        d_values[top] -= np.dot(d_scaled, out[t].ravel()) / values[top]


SCALE_TO_MAXIMUM = Stage(_scale_to_maximum, _scale_to_maximum_reverse)
