"""The 95% Monte Carlo interval of a metric, and the replicates that a probability needs."""

from math import ceil

import numpy as np
from scipy.special import ndtri, stdtrit

from mse.arrays import Array, Mask
from mse.contracts import Metric

_LEVEL = 0.975  # of a two-sided 95% interval
_Z = float(ndtri(_LEVEL))
_YES_OR_NO = ("risk_2", "risk_3", "recovery_rate")  # in each replicate


def is_percent(metric: Metric) -> bool:
    return metric.style.endswith("%")


def is_probability(metric: Metric) -> bool:
    return metric.name in _YES_OR_NO


def is_counted(metric: Metric, value: Array) -> Mask:
    """Whether the value is a share of replicates: a probability, or a rate of never or always."""
    return is_probability(metric) | (is_percent(metric) & ((value == 0) | (value == 1)))


def margin_of(mc_error: Array, count: Array) -> Array:
    """Half of Student's interval."""
    counts, which = np.unique(count, return_inverse=True)
    return mc_error * stdtrit(counts - 1, _LEVEL)[which]


def interval(metric: Metric, value: Array, margin: Array, count: Array) -> tuple[Array, Array]:
    """Wilson's for probabilities: an event that few replicates never met may still happen."""
    p, n, counted = value, np.maximum(count, 1), is_counted(metric, value)
    centre = (p + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half = _Z * np.sqrt(np.abs(p * (1 - p)) / n + _Z**2 / (4 * n**2)) / (1 + _Z**2 / n)
    centre, half = np.where(counted, centre, p), np.where(counted, half, margin)
    return centre - half, centre + half


def replicates_to_show(probability: float) -> int:
    """The fewest whose interval ends at or below `probability`, if none of them meets the event."""
    return ceil(_Z**2 * (1 - probability) / probability)
