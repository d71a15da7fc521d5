"""The terms of the herring objectives. Each adds its gradient to the adjoints."""

from math import lgamma, log

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.likelihoods import HALF_LOG_2PI
from operating_models.herring.population import FEWEST_LEFT
from operating_models.herring.run import MILLION, Leading


@kernel
def squares(value: Array, observed: Array, weight: Array, constant: float, d_value: Array) -> float:
    """constant + Σ weight (value − observed)², over flat arrays."""
    total = constant
    for i in range(len(value)):
        total += weight[i] * (value[i] - observed[i]) ** 2
        d_value[i] += 2 * weight[i] * (value[i] - observed[i])
    return total


def merged_ages(observed: Array) -> Ints:
    """By (row, age), the age that it is counted with: the next one seen, else the last one seen."""
    n_ages = observed.shape[1]
    own = np.where(observed > 0, np.arange(n_ages), n_ages)
    next_seen = np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(next_seen, (own % n_ages).max(axis=1, keepdims=True))


@kernel
def multivariate_logistic(shares: Array, log_observed: Array, bins: Ints, d_shares: Array) -> float:
    """D ln τ², where τ² is the variance of log residuals about their row's mean, of D freedoms.

    This is twice the concentrated negative log-likelihood, as in HER.
    """
    n_rows, n_ages = shares.shape
    merged, residual = np.zeros((n_rows, n_ages)), np.zeros((n_rows, n_ages))
    total, freedom = 0.0, 0
    for row in range(n_rows):
        count, level = 0, 0.0
        for a in range(n_ages):
            merged[row, bins[row, a]] += shares[row, a]
        for a in range(n_ages):
            if bins[row, a] == a:
                residual[row, a] = log_observed[row, a] - np.log(merged[row, a])
                count, level = count + 1, level + residual[row, a]
        freedom += count - 1
        for a in range(n_ages):
            if bins[row, a] == a:
                residual[row, a] -= level / count
                total += residual[row, a] ** 2
    for row in range(n_rows):
        for a in range(n_ages):
            b = bins[row, a]
            d_shares[row, a] -= 2 * freedom / total * residual[row, b] / merged[row, b]
    return freedom * np.log(total / freedom)


@kernel
def normal_of_precision(
    value: Array, precision: Array, d_value: Array, d_precision: Array
) -> float:
    total = 0.0
    for i in range(len(value)):
        total += value[i] ** 2 / 2
        d_value[i] += precision[0] * value[i]
    d_precision[0] += total - len(value) / (2 * precision[0])
    return precision[0] * total + len(value) * (HALF_LOG_2PI - np.log(precision[0]) / 2)


@kernel
def overdraft(left: Array, d_left: Array) -> float:
    """HER's penalty on ages that the catch all but empties."""
    total = 0.0
    for i in range(len(left)):
        if left[i] < FEWEST_LEFT:
            millions = (left[i] - FEWEST_LEFT) / MILLION
            total += 0.01 * millions**2
            d_left[i] += 0.02 * millions / MILLION
    return total


def prior(value: Array, of: Leading, d_value: Array) -> float:
    """The uniform prior's sign is HER's own. The beta prior spans the bounds."""
    x, p1, p2, width = float(value[0]), of.p1, of.p2, of.upper - of.lower
    if of.prior == "uniform":
        return -log(width)
    if of.prior == "normal":
        d_value[0] += (x - p1) / p2**2
        return HALF_LOG_2PI + log(p2) + ((x - p1) / p2) ** 2 / 2
    if of.prior == "beta":
        x = (x - of.lower) / width
        if not 0 < x < 1:
            return np.inf
        d_value[0] += ((p2 - 1) / (1 - x) - (p1 - 1) / x) / width
        return lgamma(p1) + lgamma(p2) - lgamma(p1 + p2) - (p1 - 1) * log(x) - (p2 - 1) * log(1 - x)
    if not x > 0:
        return np.inf
    if of.prior == "gamma":
        d_value[0] += p2 - (p1 - 1) / x
        return lgamma(p1) - p1 * log(p2) - (p1 - 1) * log(x) + p2 * x
    z = (log(x) - p1) / p2
    d_value[0] += (1 + z / p2) / x
    return HALF_LOG_2PI + log(p2 * x) + z**2 / 2
