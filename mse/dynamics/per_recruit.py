"""Spawning biomass per recruit, and the F that leaves a share of it."""

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.contracts import Forecast

# Where fishing starts too late in life to reach a target share, F stops here.
LARGEST_F = 10.0


@kernel
def numbers_per_recruit(z: Array, recruit_share: Array, is_plus_group: Mask) -> Array:
    """Equilibrium numbers by class. Each run of ages starts with its `recruit_share`."""
    numbers = np.empty(len(z))
    for k in range(len(z)):
        first = k == 0 or is_plus_group[k - 1]
        numbers[k] = recruit_share[k] if first else numbers[k - 1] * np.exp(-z[k - 1])
        if is_plus_group[k]:
            numbers[k] /= -np.expm1(-z[k])
    return numbers


def f_at_spr(forecast: Forecast, share: Array) -> Array:
    """By species, the F that leaves `share` of the unfished SSB per recruit.

    The log of SSB per recruit is convex in F, so secant steps from 0 rise to the answer.
    """
    unfished = forecast.ssb_per_recruit(np.zeros(len(share)))
    last_f, last_gap = np.zeros(len(share)), -np.log(share)
    f = np.where(share < 1, 1e-4, 0.0)
    for _ in range(100):
        gap = np.log(forecast.ssb_per_recruit(f) / (share * unfished))
        moving = (np.abs(gap) > 1e-12) & (f < LARGEST_F)
        if not moving.any():
            break
        fall = np.where(gap == last_gap, 1e-300, last_gap - gap)
        step = np.where(moving, gap * (f - last_f) / fall, 0.0)
        last_f, last_gap, f = f, gap, np.clip(f + step, 0.0, LARGEST_F)
    return f
