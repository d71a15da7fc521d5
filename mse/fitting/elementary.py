"""exp, log and lnΓ for kernels, good to a few units in the last place.

A call to the C library keeps a loop from being vectorised. These are plain arithmetic without
branches, so a flat loop over them runs several times faster. Elsewhere, use numpy's.
"""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel

_LOG_2 = np.log(2.0)
_LOWEST, _HIGHEST = -708.0, 709.0  # beyond these, exp is taken as 0 and inf
_EXP_SERIES = tuple(1 / np.cumprod(np.arange(1.0, 14.0))[:0:-1])  # 1/13! to 1/2!
_LOG_SERIES = tuple(2 / np.arange(21.0, 2.0, -2.0))  # 2/21 to 2/3
_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SLOPES = tuple(np.multiply(_STIRLING_SERIES, np.arange(-13, 0, 2)))
HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
_MANTISSA, _BIAS = 52, 1023
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@kernel
def exp_and_expm1(x: float) -> tuple[float, float]:
    """e^x = 2^k e^r, with k the whole number that makes r smallest."""
    k = np.rint((x if _LOWEST < x < _HIGHEST else 0.0) * (1 / _LOG_2))
    r, series = x - k * _LOG_2, 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    power = np.int64((np.int32(k) + _BIAS) << _MANTISSA).view(np.float64)
    rest = power * (r + r * r * series)
    rest = -1.0 if x <= _LOWEST else np.inf if x >= _HIGHEST else rest
    return power + rest, rest if k == 0 else power + rest - 1


@kernel
def exp(x: float) -> float:
    return exp_and_expm1(x)[0]


@kernel
def log(x: float) -> float:
    """ln x = k ln 2 + 2 artanh((m − 1) / (m + 1)), with x = 2^k m and m near 1.

    Numbers below 1e-307 count as 0.
    """
    bits = np.float64(x).view(np.int64)
    k = np.int32((bits - _ROOT_HALF) >> _MANTISSA)
    m = np.int64(bits - (np.int64(k) << _MANTISSA)).view(np.float64)
    s, series = (m - 1) / (m + 1), 0.0
    for coefficient in _LOG_SERIES:
        series = series * (s * s) + coefficient
    result = k * _LOG_2 + s * (2 + s * s * series)
    outside = np.nan if x < 0 else -np.inf if x < 1 else x
    return result if (x >= 1e-307) & (x < np.inf) else outside


@kernel
def stirling(x: float) -> tuple[float, float]:
    """lnΓ(x) − (x − ½) ln x + x, and lnΓ'(x) − ln x, for x of 8 or more."""
    r, series, slope = 1 / x, 0.0, 0.0
    for coefficient in _STIRLING_SERIES:
        series = series * (r * r) + coefficient
    for coefficient in _STIRLING_SLOPES:
        slope = slope * (r * r) + coefficient
    return HALF_LOG_2PI + series * r, (slope * r - 0.5) * r


@kernel
def log_gammas(values: Array) -> tuple[Array, Array]:
    """lnΓ(x) and its slope for x up to 1e30, from those at x + 8. Near 1, good to 1e-14."""
    logs, slopes = np.empty(len(values)), np.empty(len(values))
    for i in range(len(values)):
        x = values[i]
        # x (x + 1) ... (x + 7), in pairs from both ends.
        u = x * (x + 7)
        outer, inner = u * (u + 12), (u + 6) * (u + 10)
        d_skipped = (2 * x + 7) * ((2 * u + 12) * inner + (2 * u + 16) * outer)
        log_x, (rest, d_rest) = log(x + 8), stirling(x + 8)
        logs[i] = (x + 7.5) * log_x - (x + 8) + rest - log(outer * inner)
        slopes[i] = log_x + d_rest - d_skipped / (outer * inner)
    return logs, slopes


@kernel
def sum_log_factorials(values: Array) -> float:
    shifted, total = np.empty(len(values)), 0.0
    for i in range(len(values)):
        shifted[i] = values[i] + 1
    logs = log_gammas(shifted)[0]
    for i in range(len(logs)):
        total += logs[i]
    return total
