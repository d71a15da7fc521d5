"""Rules of the International Council for the Exploration of the Sea, for assessed stocks."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hcrs.looking_ahead import f_holding, f_leaving
from hcrs.options import RuleOptions, needs_of
from hcrs.ramps import ramp, settled
from mse.arrays import Array
from mse.contracts import Advice, Assessment, FLevel, PerSpecies, SsbLevel

_ROUNDING = 1e-9  # a stock that was rebuilt to Blim exactly is not below it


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

        def f_at(ssb: Array) -> Array:
            return self._multiplier * full_f * ramp(ssb, 0.0, trigger)

        f = settled(forecast, f_at)
        low = forecast.project(f).ssb < blim * (1 - _ROUNDING)
        if self._below == "zero":
            f = np.where(low, 0.0, f)
        elif self._below == "rebuild" and low.any():
            # A stock that is back at Blim next year is fished on the ramp before it spawns.
            next_f = np.where(low, f_at(blim), f)
            f = f_leaving(forecast, np.where(low, blim, 0.0), f, next_f)
        return Advice("F", f)


class EscapementOptions(RuleOptions):
    """`multiplier` scales `F_cap`."""

    escapement: PerSpecies[SsbLevel]
    F_cap: PerSpecies[FLevel] = 2.0


class Escapement:
    """ICES escapement: the F that leaves a set SSB after the year's fishing, up to a cap."""

    Options = EscapementOptions
    advises = "F"

    def __init__(self, options: EscapementOptions, species: Sequence[str]) -> None:
        self._levels = options.levels(species, "escapement", "F_cap")
        self._multiplier = options.numbers(species, "multiplier")
        self.needs = needs_of(*self._levels) | {"later_years"}

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        escapement, cap = (own.at(assessment.reference_points) for own in self._levels)
        return Advice("F", f_holding(assessment.forecast, escapement, self._multiplier * cap))
