"""What a projection starts from, whether a fit or a simulation gave it."""

from dataclasses import dataclass, replace

import numpy as np

from mse.contracts import Biology, Observations, Sampling, Truth
from mse.dynamics.projection import Conditioning
from operating_models.ceattle.bioenergetics import Bioenergetics
from operating_models.ceattle.growth import GrowthCurve
from operating_models.ceattle.recorder import Recorder
from operating_models.ceattle.system import History


@dataclass(frozen=True, kw_only=True)
class CeattleConditioning(Conditioning):
    history: History
    feeding: tuple[Bioenergetics | None, ...]  # follows Biology.food_web
    growth: tuple[GrowthCurve, ...]
    sampling: tuple[Sampling, ...]
    observations: Observations | None
    never_fished: History | None = None  # if it is known before a replicate asks for it

    def truths(self) -> list[Truth]:
        """From the first year's numbers, the recruits and F alone, by the projection's own step."""
        past, system, truths = self.history, self.history.system, []
        recorder, recruits = Recorder(system, self.sampling), past.series.recruits
        older = past.numbers[0] * ~system.classes.is_first_age
        for y, fleet_f in enumerate(past.fleet_f):
            numbers = system.recruited(y, older, recruits[y])
            year = system.year(y, numbers, system.f_shares(fleet_f), recruits[y], past.m2[y])
            deaths = year.deaths(system.species_f(fleet_f))
            truths.append(recorder.truth(y, year, fleet_f, deaths))
            older = system.classes.aged(numbers * np.exp(-deaths.z))
        return truths


def with_rations(biology: Biology, feeding: tuple[Bioenergetics | None, ...]) -> Biology:
    """Rations that follow the biology's weights and temperatures."""
    fed = []
    for stock, own in zip(biology.food_web, feeding, strict=True):
        if own is not None:
            temperature = biology.covariates.get(own.covariate or "")
            stock = replace(stock, ration=np.array(own.ration(stock.weight, temperature)))
        fed.append(stock)
    n = len(biology.stocks)
    return replace(biology, stocks=tuple(fed[:n]), other_predators=tuple(fed[n:]))
