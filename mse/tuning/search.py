"""Searches along one setting. Metrics are steps in it, so neither uses slopes."""

from collections.abc import Callable

import numpy as np

_HALVINGS = 10
_GRID = 9


def boundary(meets: Callable[[float], bool], met: float, missed: float) -> float:
    """The setting nearest to `missed` that still meets the target, to a thousandth of the range."""
    for _ in range(_HALVINGS):
        middle = (met + missed) / 2
        met, missed = (middle, missed) if meets(middle) else (met, middle)
    return met


def peak(gain: Callable[[float], float], low: float, high: float) -> float | None:
    """The best of a grid, refined. `gain` is −inf where the target is missed."""
    best = max(np.linspace(low, high, _GRID).tolist(), key=gain)
    if gain(best) == -np.inf:
        return None
    step = (high - low) / (_GRID - 1)
    for _ in range(_HALVINGS - 3):
        step /= 2
        best = max((x for x in (best, best - step, best + step) if low <= x <= high), key=gain)
    return float(best)
