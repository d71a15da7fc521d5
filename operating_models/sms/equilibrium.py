"""The long-run state under constant F: a calm run that spares itself the surveys and the diets."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Projection
from mse.dynamics.recruitment import StockRecruit
from mse.reference.equilibria import CALM, run_until_steady
from operating_models.sms.world import recruited
from operating_models.sms.year import Year


@dataclass(kw_only=True)
class Equilibrium:
    """Each run starts from `year`, which is where the last healthy one ended."""

    year: Year
    recruitment: tuple[StockRecruit, ...]
    covariates: dict[str, float]
    highest_f: Array
    highest_ssb: Array  # of the history

    def __call__(self, f: Array) -> Projection:
        f, none = np.minimum(f, self.highest_f), np.zeros(len(f))

        def step(year: Year) -> tuple[Projection, Year]:
            lived = year.lived(f)
            older = replace(year, numbers=lived.next_numbers)
            later, _ = recruited(older, self.recruitment, none, self.covariates, CALM, 0)
            return Projection(lived.catch[0], year.ssb(year.recruits)), later

        outcome, year = run_until_steady(step, self.year, self.highest_ssb)
        if (outcome.ssb > 1e-3 * self.highest_ssb).all():
            self.year = year
        return outcome
