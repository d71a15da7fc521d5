"""SMS's two likelihoods, as terms for a tape. Neither has constants or a bias correction."""

from math import lgamma

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.likelihoods import HALF_LOG_2PI, digamma


@kernel
def grouped_normal(
    predicted: Array,
    log_variance: Array,
    observed: Array,
    group: Ints,
    weight: float,
    d_predicted: Array,
    d_log_variance: Array,
) -> float:
    """weight × Σ (ln v + e² / v) / 2, with a variance v for each group of observations."""
    precision, total = np.empty(len(log_variance)), 0.0
    for g in range(len(precision)):
        precision[g] = np.exp(-log_variance[g])
    for i in range(len(observed)):
        miss, g = predicted[i] - observed[i], group[i]
        total += log_variance[g] + miss * miss * precision[g]
        d_predicted[i] += weight * miss * precision[g]
        d_log_variance[g] += weight * (1 - miss * miss * precision[g]) / 2
    return weight * total / 2


@kernel
def dirichlet(
    amount: Array,
    log_precision: Array,
    first_item: Ints,
    end_item: Ints,
    level: Array,
    concentration: Array,
    log_share: Array,
    weight: float,
    d_amount: Array,
    d_log_precision: Array,
) -> float:
    """Each sample's expected shares are its items' `amount` over their sum.

    Σα is the sample's `concentration`, or where that is NaN, precision × level − 1.
    """
    total, precision, slope = 0.0, np.exp(log_precision[0]), np.empty(len(amount))
    for i in range(len(level)):
        estimated = np.isnan(concentration[i])
        alpha = precision * level[i] - 1 if estimated else concentration[i]
        whole = 0.0
        for j in range(first_item[i], end_item[i]):
            whole += amount[j]
        value, d_alpha = _log_gamma_remainder(alpha)
        total, d_alpha, d_whole = total - value, -d_alpha, 0.0
        for j in range(first_item[i], end_item[i]):
            share = amount[j] / whole
            floored = share < 1e-7  # SMS then takes 1e-6
            if floored:
                total += (1e-6 - share) * alpha * (np.log(alpha) - 1)
                d_alpha += (1e-6 - share) * np.log(alpha)
            expected = 1e-6 if floored else share
            value, rise = _log_gamma_remainder(alpha * expected)
            gap = np.log(expected) - log_share[j]
            total += value + alpha * expected * gap + log_share[j]
            d_alpha += expected * (rise + gap)
            slope[j] = alpha * (-np.log(alpha) if floored else rise + gap)
            d_whole += slope[j] * share
        for j in range(first_item[i], end_item[i]):
            d_amount[j] += weight * (slope[j] - d_whole) / whole
        d_log_precision[0] += weight * d_alpha * (alpha + 1) if estimated else 0.0
    return weight * total


@kernel
def _log_gamma_remainder(a: float) -> tuple[float, float]:
    """lnΓ(a) − a ln a + a, and its slope. The large parts left out cancel in a Dirichlet."""
    log_a = np.log(a)
    if not a > 10:
        return lgamma(a) - a * log_a + a, digamma(a) - log_a
    r = 1 / (a * a)
    value = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    slope = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return HALF_LOG_2PI - log_a / 2 + value, -0.5 / a - slope
