"""Negative log-likelihoods, as terms for a tape: each adds its gradient to the adjoints."""

from math import lgamma

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.elementary import HALF_LOG_2PI, log, log_gammas, stirling, sum_log_factorials


@kernel
def normal(value: Array, sd: Array, mean: float, d_value: Array, d_sd: Array) -> float:
    """Independent normal entries, in an array of any shape. `sd` has one entry."""
    entries, d_entries = value.ravel(), d_value.ravel()
    squares, precision = 0.0, 1 / sd[0] ** 2
    for i in range(len(entries)):
        squares += (entries[i] - mean) ** 2
        d_entries[i] += (entries[i] - mean) * precision
    return _normal_total(squares * precision, len(entries), sd, d_sd)


@kernel
def random_walk(value: Array, sd: Array, d_value: Array, d_sd: Array) -> float:
    """Normal steps along the leading axis. `sd` has one entry."""
    entries, d_entries = value.ravel(), d_value.ravel()
    lag = len(entries) // len(value)
    squares, precision = 0.0, 1 / sd[0] ** 2
    for i in range(lag, len(entries)):
        step = entries[i] - entries[i - lag]
        squares += step**2
        d_entries[i] += step * precision
        d_entries[i - lag] -= step * precision
    return _normal_total(squares * precision, len(entries) - lag, sd, d_sd)


@kernel
def _normal_total(z_squares: float, n: int, sd: Array, d_sd: Array) -> float:
    d_sd[0] += (n - z_squares) / sd[0]
    return 0.5 * z_squares + n * (np.log(sd[0]) + HALF_LOG_2PI)


@kernel
def lognormal(
    log_mean: Array, sd: Array, log_observed: Array, d_log_mean: Array, d_sd: Array
) -> float:
    """Observations whose arithmetic mean is exp(log_mean), without the Jacobian of the log."""
    total = 0.0
    for i in range(len(log_mean)):
        z = (log_observed[i] - log_mean[i]) / sd[i] + sd[i] / 2
        total += 0.5 * z * z + log(sd[i]) + HALF_LOG_2PI
        d_log_mean[i] -= z / sd[i]
        d_sd[i] += (1 - z * z) / sd[i] + z
    return total


@kernel
def multinomial(
    shares: Array, counts: Array, floor: float, constant: float, d_shares: Array
) -> float:
    """constant − Σ counts ln(shares + floor), over (row, bin)."""
    predicted, observed, d_predicted = shares.ravel(), counts.ravel(), d_shares.ravel()
    total = 0.0
    for i in range(len(predicted)):
        total -= observed[i] * log(predicted[i] + floor)
        d_predicted[i] -= observed[i] / (predicted[i] + floor)
    return constant + total


@kernel
def binned_multinomial(
    fish: Array,
    rows: Ints,
    binning: Array | None,
    counted: Array,
    counts: Array,
    floor: float,
    constant: Array,
    d_fish: Array,
) -> float:
    """`multinomial` of the stage SHARES, in one pass: the two are most of a refit's arithmetic.

    `counted` are the sums of the rows of `binning`, which is None if it is the identity.
    """
    by_class, scales = np.empty((len(rows), len(counted))), np.empty(len(rows))
    for i in range(len(rows)):
        row, total = np.uint64(rows[i]), 0.0
        for k in range(len(counted)):
            total += fish[row, k] * counted[k]
        scales[i] = scale = 1 / total
        for k in range(len(counted)):
            by_class[i, k] = fish[row, k] * scale
    shares = by_class if binning is None else np.dot(by_class, binning)
    d_shares = np.empty(counts.shape)
    # The constant cancels most of the sum. Spread over its entries, it keeps more digits.
    value, part = 0.0, constant[0] / counts.size
    for i in range(counts.size):
        value += part - counts.flat[i] * log(shares.flat[i] + floor)
        d_shares.flat[i] = -counts.flat[i] / (shares.flat[i] + floor)
    d_by_class = d_shares if binning is None else np.dot(d_shares, binning.T)
    for i in range(len(rows)):
        row, d_common, scale = np.uint64(rows[i]), 0.0, scales[i]
        for k in range(len(counted)):
            d_common += d_by_class[i, k] * by_class[i, k]
        for k in range(len(counted)):
            d_fish[row, k] += (d_by_class[i, k] - d_common * counted[k]) * scale
    return value


@kernel
def multinomial_constant(counts: Array) -> float:
    """−ln of the multinomial coefficient, summed over rows."""
    sizes = np.zeros(len(counts))
    for i in range(len(counts)):
        for b in range(counts.shape[1]):
            sizes[i] += counts[i, b]
    return sum_log_factorials(counts.ravel()) - sum_log_factorials(sizes)


@kernel
def dirichlet(
    shares: Array,
    precision: Array,
    first: Ints,
    log_observed: Array,
    added: Array,
    d_shares: Array,
    d_precision: Array,
) -> float:
    """Σ (lnΓ(α) − (α − 1) ln observed) − lnΓ(precision), with α = precision × share + `added`.

    Sample i has one precision, and the shares from first[i] up to first[i + 1].
    """
    n = len(shares)
    alpha = np.empty(n + len(precision))
    for i in range(len(precision)):
        alpha[n + i] = whole = precision[i]
        for j in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            alpha[j] = whole * shares[j] + added[j]
    (logs, slopes), total = log_gammas(alpha), 0.0
    for i in range(len(precision)):
        # A sample's large parts cancel before it joins the total, which keeps the digits.
        value, d_whole, whole = -logs[n + i], -slopes[n + i], precision[i]
        for j in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            value += logs[j] - (alpha[j] - 1) * log_observed[j]
            d_alpha = slopes[j] - log_observed[j]
            d_shares[j] += d_alpha * whole
            d_whole += d_alpha * shares[j]
        total += value
        d_precision[i] += d_whole
    return total


@kernel
def dirichlet_multinomial(
    shares: Array,
    log_precision: Array,
    counts: Array,
    floor: float,
    d_shares: Array,
    d_log_precision: Array,
) -> float:
    """Each row's α is its Σ counts × (shares + floor) × exp(log_precision). Without constants."""
    total = 0.0
    for row in range(len(shares)):
        size = counts[row].sum()
        scale = size * np.exp(log_precision[0])
        alpha_sum = scale * (shares[row].sum() + floor * shares.shape[1])
        rise, common = _log_rising(alpha_sum, size)
        total += rise
        for i in range(shares.shape[1]):
            alpha = scale * (shares[row, i] + floor)
            rise, slope = _log_rising(alpha, counts[row, i])
            total -= rise
            d_shares[row, i] += scale * (common - slope)
            d_log_precision[0] += alpha * (common - slope)
    return total


@kernel
def _log_rising(a: float, n: float) -> tuple[float, float]:
    """lnΓ(a + n) − lnΓ(a), and its derivative in a."""
    if a < 1e3:
        return lgamma(a + n) - lgamma(a), digamma(a + n) - digamma(a)
    # Stirling's series, because the difference of two large lnΓ loses its digits.
    growth, gap = np.log1p(n / a), n / (a * (a + n))
    value = (a - 0.5) * growth + n * (np.log(a + n) - 1) - gap / 12
    return value, growth + gap / 2 + gap * (1 / a + 1 / (a + n)) / 12


@kernel
def digamma(x: float) -> float:
    """For x > 0. scipy's cannot be called from a cached kernel."""
    if not x > 0:
        return np.nan
    shift = 0.0
    while x < 10:
        shift -= 1 / x
        x += 1
    return shift + np.log(x) + stirling(x)[1]
