"""Spawning biomass per recruit, and the F that leaves a share of it."""

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.contracts import Forecast

# Where fishing starts too late in life to reach a target share, F stops here.
LARGEST_F = 10.0


@kernel
def numbers_per_recruit(
    z: Array, recruit_share: Array, is_first_age: Mask, is_plus_group: Mask
) -> Array:
    """Equilibrium numbers by class. Each run of ages starts with its `recruit_share`."""
    numbers = np.empty(len(z))
    for k in range(len(z)):
        numbers[k] = recruit_share[k] if is_first_age[k] else numbers[k - 1] * np.exp(-z[k - 1])
        if is_plus_group[k]:
            numbers[k] /= -np.expm1(-z[k])
    return numbers


def f_at_spr(forecast: Forecast, share: Array) -> Array:
    """By species, the F that leaves `share` of the unfished SSB per recruit.

    The log of SSB per recruit is convex in F, so secant steps from 0 rise to the answer.
    """
    last_f = np.zeros(len(share))
    target, last_gap = share * forecast.ssb_per_recruit(last_f.copy()), -np.log(share)
    f = np.where(share < 1, 1e-4, 0.0)
    for _ in range(100):
        f, moved = _secant_step(f, forecast.ssb_per_recruit(f) / target, last_f, last_gap)
        if not moved:
            break
    return f


@kernel
def _secant_step(f: Array, of_target: Array, last_f: Array, last_gap: Array) -> tuple[Array, bool]:
    """The next F, and whether any moved. This point replaces the last."""
    after, moved = f.copy(), False
    for s in range(len(f)):
        gap = np.log(of_target[s])
        if abs(gap) > 1e-12 and f[s] < LARGEST_F:
            fall = 1e-300 if gap == last_gap[s] else last_gap[s] - gap
            step = gap * (f[s] - last_f[s]) / fall
            after[s], moved = np.minimum(np.maximum(f[s] + step, 0.0), LARGEST_F), True
        last_f[s], last_gap[s] = f[s], gap
    return after, moved
