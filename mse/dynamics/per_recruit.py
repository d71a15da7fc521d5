"""Spawning biomass per recruit, and the F that leaves a share of it."""

from abc import ABC, abstractmethod

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.contracts import Forecast

# Where fishing starts too late in life to reach a target share, F stops here.
LARGEST_F = 10.0
MOST_SPR_STEPS = 100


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


class SolvesSpr(ABC):
    """A built-in forecast that takes the steps of `f_at_spr` within a kernel."""

    @abstractmethod
    def f_at_spr(self, share: Array) -> Array: ...


def f_at_spr(forecast: Forecast, share: Array) -> Array:
    """By species, the F that leaves `share` of the unfished SSB per recruit.

    The log of SSB per recruit is convex in F, so secant steps from 0 rise to the answer.
    """
    share = np.array(share, dtype=float)
    if isinstance(forecast, SolvesSpr):
        return forecast.f_at_spr(share)
    f, search = np.zeros(len(share)), np.zeros((3, len(share)))
    for steps in range(MOST_SPR_STEPS):
        if not spr_step(
            f, np.array(forecast.ssb_per_recruit(f.copy()), dtype=float), share, search, steps
        ):
            break
    return f


@kernel
def spr_step(f: Array, ssb_per_recruit: Array, share: Array, search: Array, steps: int) -> bool:
    """Moves `f` on from 0, and returns whether any moved.

    `search` keeps the target, and the last F and gap, by species.
    """
    moved = False
    for s in range(len(f)):
        now = f[s]
        if steps == 0:
            search[0, s], gap = share[s] * ssb_per_recruit[s], -np.log(share[s])
            f[s], moved = 1e-4 if share[s] < 1 else 0.0, True
        else:
            gap = np.log(ssb_per_recruit[s] / search[0, s])
            if abs(gap) > 1e-12 and now < LARGEST_F:
                fall = 1e-300 if gap == search[2, s] else search[2, s] - gap
                step = gap * (now - search[1, s]) / fall
                f[s], moved = np.minimum(np.maximum(now + step, 0.0), LARGEST_F), True
        search[1, s], search[2, s] = now, gap
    return moved
