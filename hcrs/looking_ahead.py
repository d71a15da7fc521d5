"""The F that leaves a set SSB next year, when next year's fishing may come before spawning."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq, root

from mse.arrays import Array, ratio
from mse.contracts import Forecast

_TOLERANCE = 1e-10
_MOST_SWEEPS = 40


def f_leaving(forecast: Forecast, ssb: Array, highest: Array, next_f: Array) -> Array:
    """The F, from 0 to `highest`, that leaves `ssb` in a next year that is fished at `next_f`."""

    def spare(f: Array) -> Array:
        return _spare(_after(forecast, f), next_f, ssb)

    return _using_up(spare, highest)


def f_holding(forecast: Forecast, ssb: Array, highest: Array) -> Array:
    """As `f_leaving`, where next year's F is the one that, kept up, leaves `ssb` a year later too.

    Assuming this year's F again would miss `ssb` whenever F is on its way up or down.
    """
    closed = 0 * highest
    unfished = _after(forecast, closed)
    if np.array_equal(unfished.project(closed).ssb, unfished.project(highest).ssb):
        return f_leaving(forecast, ssb, highest, closed)

    def spare(both: Array) -> Array:
        f, next_f = both.reshape(2, -1)
        next_year = _after(forecast, f)
        years = next_year, _after(next_year, next_f)
        return np.concatenate([_spare(year, next_f, ssb) for year in years])

    return _using_up(spare, np.tile(highest, 2))[: len(highest)]


def _after(forecast: Forecast, f: Array) -> Forecast:
    return forecast.advance(f, forecast.mean_recruits)


def _spare(year: Forecast, f: Array, ssb: Array) -> Array:
    """As a share of `ssb`. Where that is 0, there is always some to spare."""
    return ratio(year.project(f).ssb - ssb, ssb, 1.0)


def _using_up(spare: Callable[[Array], Array], highest: Array) -> Array:
    """Each F at which its own spare SSB is 0, or at a bound. Each depends on the others."""

    def gap(unbounded: Array) -> Array:
        # Beyond a bound it keeps falling, so an F that belongs at the bound has a root too.
        f = np.clip(unbounded, 0, highest)
        return spare(f) + f - unbounded

    found = root(gap, np.minimum(highest / 2, 0.2), tol=1e-12)
    if np.abs(found.fun).max() < _TOLERANCE:
        return np.clip(found.x, 0, highest)
    return _one_by_one(spare, highest)


def _one_by_one(spare: Callable[[Array], Array], highest: Array) -> Array:
    """Slower, but it needs no slopes, which a stock that is fished to its cap does not have."""

    def own_spare(k: int, own_f: float) -> float:
        return float(spare(np.where(np.arange(len(f)) == k, own_f, f))[k])

    f = np.where(spare(highest) >= 0, highest, 0.0)
    for _ in range(_MOST_SWEEPS):
        before = f.copy()
        for k in range(len(f)):
            f[k] = _root(partial(own_spare, k), highest[k])
        if np.abs(f - before).max() < _TOLERANCE:
            break
    return f


def _root(spare: Callable[[float], float], highest: float) -> float:
    if spare(highest) >= 0:
        return highest
    return float(brentq(spare, 0.0, highest, xtol=1e-12)) if spare(0.0) > 0 else 0.0
