"""What rules share: a ramp, and the F that agrees with the SSB it leaves."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Forecast

_TOLERANCE = 1e-12


def ramp(x: Array, low: Array | float, high: Array | float) -> Array:
    """0 up to `low`, 1 from `high`, and linear between. If `high` is no greater, a step at it."""
    rise = (x - low) / np.where(high > low, high - low, np.inf)
    return np.where(x >= high, 1.0, np.maximum(rise, 0.0))


def settled(forecast: Forecast, f_at: Callable[[Array], Array]) -> Array:
    """The F that a rule gives at the advice year's SSB, where spawning follows some fishing.

    If fishing would take SSB across a step in the rule, it is the F that just reaches the step.
    """
    zero = np.zeros(len(forecast.mean_recruits))
    ssb = forecast.project(zero).ssb
    f = highest = f_at(ssb)
    last_f, last_gap = zero, highest
    for _ in range(30):
        ssb, before = forecast.project(f).ssb, ssb
        if f is highest and (ssb == before).all():
            return f
        gap = (wanted := f_at(ssb)) - f
        if np.abs(gap).max() < _TOLERANCE:
            return wanted
        # Secant steps, kept within bounds because the other species move the gap too.
        reach = np.minimum(np.maximum(ratio(f - last_f, last_gap - gap, 1.0), 0.3), 1.0)
        f, last_f, last_gap = f + reach * gap, f, gap
    return largest_f(lambda trial: trial <= f_at(forecast.project(trial).ssb), highest)


def largest_f(allowed: Callable[[Array], np.ndarray], highest: Array) -> Array:
    """By bisection for all species together; 0 where no F is allowed."""
    low, high = np.zeros(len(highest)), highest
    low = np.where(allowed(highest), highest, low)
    while (high - low).max() > _TOLERANCE:
        middle = (low + high) / 2
        fine = allowed(middle)
        low, high = np.where(fine, middle, low), np.where(fine, high, middle)
    return low
