"""Rules of the International Council for the Exploration of the Sea, for assessed stocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from hcrs.options import RuleOptions, needs_of
from hcrs.ramps import ramp, settled
from mse.arrays import Array
from mse.contracts import Advice, Assessment, FLevel, Forecast, PerSpecies, SsbLevel


class IcesMsyOptions(RuleOptions):
    """Below `blim`, F is cut so that next year's SSB is back at it, or is 0, or keeps the ramp."""

    F: PerSpecies[FLevel] = "Fmsy"
    btrigger: PerSpecies[SsbLevel]
    blim: PerSpecies[SsbLevel] = 0.0
    below_blim: Literal["rebuild", "zero", "ramp"] = "rebuild"


class IcesMsy:
    """The ICES MSY advice rule: Fmsy, reduced in proportion to SSB below MSY Btrigger."""

    Options = IcesMsyOptions
    advises = "F"

    def __init__(self, options: IcesMsyOptions, species: Sequence[str]) -> None:
        self._levels = options.levels(species, "F", "btrigger", "blim")
        self._multiplier, self._below = options.numbers(species, "multiplier"), options.below_blim
        self.needs = needs_of(*self._levels)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        forecast = assessment.forecast
        full_f, trigger, blim = (own.at(assessment.reference_points) for own in self._levels)
        f = settled(forecast, lambda ssb: self._multiplier * full_f * ramp(ssb, 0.0, trigger))
        low = forecast.project(f).ssb < blim
        if self._below == "zero":
            f = np.where(low, 0.0, f)
        elif self._below == "rebuild" and low.any():
            f = f_leaving(forecast, np.where(low, blim, 0.0), f)
        return Advice("F", f)


class EscapementOptions(RuleOptions):
    """`multiplier` scales `F_cap`."""

    escapement: PerSpecies[SsbLevel]
    F_cap: PerSpecies[FLevel] = 2.0


class Escapement:
    """ICES escapement: the F that leaves a set SSB in the year after fishing, up to a cap."""

    Options = EscapementOptions
    advises = "F"

    def __init__(self, options: EscapementOptions, species: Sequence[str]) -> None:
        self._levels = options.levels(species, "escapement", "F_cap")
        self._multiplier = options.numbers(species, "multiplier")
        self.needs = needs_of(*self._levels)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        escapement, cap = (own.at(assessment.reference_points) for own in self._levels)
        return Advice("F", f_leaving(assessment.forecast, escapement, self._multiplier * cap))


def f_leaving(forecast: Forecast, ssb: Array, highest: Array) -> Array:
    """The F, from 0 to `highest`, after which the next year starts out with `ssb`."""

    def left(f: Array) -> Array:
        return forecast.advance(f, forecast.mean_recruits).project(0 * f).ssb

    def spare(s: int, own_f: float) -> float:
        return float(left(np.where(np.arange(len(f)) == s, own_f, f))[s] - ssb[s])

    f = np.where(left(highest) >= ssb, highest, 0.0)
    # Through predation, what one species can spare depends on the F of the others.
    for _ in range(20):
        before = f.copy()
        for s in range(len(f)):
            f[s] = _root(partial(spare, s), highest[s])
        if np.abs(f - before).max() < 1e-9:
            break
    return f


def _root(spare: Callable[[float], float], highest: float) -> float:
    if spare(highest) >= 0:
        return highest
    return float(brentq(spare, 0.0, highest, xtol=1e-12)) if spare(0.0) > 0 else 0.0
