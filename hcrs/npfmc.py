"""Rules of the North Pacific Fishery Management Council."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.arrays import ratio
from mse.contracts import Advice, Assessment, Options, PerSpecies, by_species
from mse.dynamics.per_recruit import f_at_spr

DEFAULT_SPR = 0.4
DEFAULT_ALPHA = 0.05


class Tier3Options(Options):
    """F falls from its full value at B40 to 0 at `alpha` × B40. `spr` sets the 40."""

    spr: PerSpecies[Annotated[float, Field(gt=0, lt=1)]] = DEFAULT_SPR
    alpha: PerSpecies[Annotated[float, Field(ge=0, lt=1)]] = DEFAULT_ALPHA


class Tier3:
    """NPFMC Tier 3: F40%, reduced linearly when the advice year's SSB is below B40."""

    Options = Tier3Options
    advises = "F"
    needs = frozenset({"forecast", "per_recruit"})

    def __init__(self, options: Tier3Options, species: Sequence[str]) -> None:
        self._spr = by_species("spr", options.spr, species, DEFAULT_SPR)
        self._alpha = by_species("alpha", options.alpha, species, DEFAULT_ALPHA)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        forecast = assessment.forecast
        f = full_f = f_at_spr(forecast, self._spr)
        target = self._spr * forecast.ssb_per_recruit(np.zeros_like(f)) * forecast.mean_recruits
        # Where spawning follows some of the year's fishing, SSB and F settle each other.
        for _ in range(100):
            status = ratio(forecast.project(f).ssb, target)
            f, last = full_f * np.clip((status - self._alpha) / (1 - self._alpha), 0, 1), f
            if np.abs(f - last).max() < 1e-12:
                break
        return Advice("F", f)
