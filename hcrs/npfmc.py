"""Rules of the North Pacific Fishery Management Council."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from hcrs.options import RuleOptions
from hcrs.ramps import ramp, settled
from mse.arrays import Array, ratio
from mse.contracts import Advice, Assessment, Levels, PerSpecies, by_species
from mse.dynamics.per_recruit import f_at_spr
from mse.errors import InputError

Spr = Annotated[float, Field(gt=0, lt=1)]
BelowOne = Annotated[float, Field(ge=0, lt=1)]
_ROUNDING = 1e-12  # a stock at the closure is closed, however its level was multiplied out


class Tier3Options(RuleOptions):
    """F falls from its full value at B40 to 0 at `alpha` × B40. `spr` sets the 40.

    The fishery closes at or below `closure` × B100%, which is 0.2 for sea lions' prey.
    The overfishing limit follows the same ramp from the F at `overfishing_spr`, by default
    7/8 of `spr`: F35% beside F40%. Each F is ramped on the SSB that it leaves itself.
    """

    spr: PerSpecies[Spr] = 0.4
    alpha: PerSpecies[BelowOne] = 0.05
    closure: PerSpecies[BelowOne] = 0.0
    overfishing_spr: PerSpecies[Spr] | None = None


class Tier3:
    """NPFMC Tier 3: F40%, reduced linearly when the advice year's SSB is below B40."""

    Options = Tier3Options
    advises = "F"
    needs = frozenset({"per_recruit"})

    def __init__(self, options: Tier3Options, species: Sequence[str]) -> None:
        self._spr, self._alpha, self._closure, self._multiplier = (
            options.numbers(species, name) for name in ("spr", "alpha", "closure", "multiplier")
        )
        given = {} if options.overfishing_spr is None else options.overfishing_spr
        limit = by_species("overfishing_spr", given, species, np.nan)
        self._limit_spr = np.where(np.isnan(limit), 0.875 * self._spr, limit)
        if (self._limit_spr > self._spr).any():
            raise InputError("overfishing_spr must be at most spr, or the advice would overfish.")
        points = {name: f"B{100 * spr:.15f}%" for name, spr in zip(species, self._spr, strict=True)}
        self._trigger = Levels("spr", points, species)

    def steering_levels(self) -> Sequence[Levels]:
        return [self._trigger]

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        forecast = assessment.forecast
        unfished = forecast.ssb_per_recruit(0 * self._spr) * forecast.mean_recruits
        full_f = self._multiplier * f_at_spr(forecast, self._spr)
        full_limit_f = f_at_spr(forecast, self._limit_spr)

        def share(ssb: Array) -> Array:
            return ramp(ratio(ssb, self._spr * unfished), self._alpha, 1.0)

        closed_at = self._closure * unfished * (1 + _ROUNDING)
        f = settled(forecast, lambda ssb: full_f * share(ssb) * (ssb > closed_at))
        limit_f = settled(forecast, lambda ssb: full_limit_f * share(ssb))
        return Advice("F", f, overfishing_limit=forecast.project(limit_f).catch)
