"""The general hockey stick."""

from collections.abc import Sequence

from hcrs.options import RuleOptions, needs_of
from hcrs.ramps import ramp, settled
from mse.contracts import Advice, Assessment, FLevel, PerSpecies, SsbLevel


class HockeyStickOptions(RuleOptions):
    """F is `F_min` up to the SSB `limit`, and rises linearly to `F` at `trigger`."""

    F: PerSpecies[FLevel] = "F40%"
    trigger: PerSpecies[SsbLevel] = "B40%"
    limit: PerSpecies[SsbLevel] = 0.0
    F_min: PerSpecies[FLevel] = 0.0


class HockeyStick:
    """F rises linearly with the advice year's SSB, between a limit and a trigger."""

    Options = HockeyStickOptions
    advises = "F"

    def __init__(self, options: HockeyStickOptions, species: Sequence[str]) -> None:
        self._levels = options.levels(species, "F", "F_min", "limit", "trigger")
        self._multiplier = options.numbers(species, "multiplier")
        self.needs = needs_of(*self._levels) | {"forecast"}

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        full, least, limit, trigger = (own.at(assessment.reference_points) for own in self._levels)
        rise = self._multiplier * full - least
        f = settled(assessment.forecast, lambda ssb: least + rise * ramp(ssb, limit, trigger))
        return Advice("F", f)
