"""Rules of Australia's Southern and Eastern Scalefish and Shark Fishery."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hcrs.options import RuleOptions, needs_of
from hcrs.ramps import settled
from mse.arrays import Array, ratio
from mse.contracts import Advice, Assessment, FLevel, Levels, PerSpecies, SsbLevel
from mse.errors import InputError

Depletion = Annotated[float, Field(gt=0, lt=1)]


class Tier1Options(RuleOptions):
    """`limit` and `breakpoint` are shares of `unfished`.

    Between them, the original form has F = `F_ramp` × (depletion ÷ limit − 1).
    """

    F: PerSpecies[FLevel] = "FB48%"
    limit: PerSpecies[Depletion] = 0.2
    breakpoint: PerSpecies[Depletion] = 0.35
    unfished: PerSpecies[SsbLevel] = "B0"
    form: Literal["continuous", "original"] = "continuous"
    F_ramp: PerSpecies[FLevel] = "FB40%"


class Tier1:
    """SESSF Tier 1 (20:35:48): the F that holds SSB at 48% of unfished, reduced below 35%."""

    Options = Tier1Options
    advises = "F"

    def __init__(self, options: Tier1Options, species: Sequence[str]) -> None:
        self._original = options.form == "original"
        self._levels = options.levels(species, "unfished", "F", "F_ramp" if self._original else "F")
        self._limit, self._breakpoint, self._multiplier = (
            options.numbers(species, name) for name in ("limit", "breakpoint", "multiplier")
        )
        if (self._limit >= self._breakpoint).any():
            raise InputError("limit must be below breakpoint.")
        self.needs = needs_of(*self._levels)

    def steering_levels(self) -> Sequence[Levels]:
        return self._levels

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        unfished, full_f, ramp_f = (own.at(assessment.reference_points) for own in self._levels)

        def f_at(ssb: Array) -> Array:
            depletion = ratio(ssb, unfished)
            top = 2 * self._limit if self._original else self._breakpoint
            reduced = ramp_f * np.maximum(depletion - self._limit, 0) / (top - self._limit)
            return self._multiplier * np.where(depletion >= self._breakpoint, full_f, reduced)

        return Advice("F", settled(assessment.forecast, f_at))
