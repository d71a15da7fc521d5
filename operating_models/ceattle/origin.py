"""What a projection starts from, whether a fit or a simulation gave it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mse.contracts import Biology, Observations, Sampling
from mse.dynamics.recruitment import StockRecruit
from operating_models.ceattle.bioenergetics import Bioenergetics
from operating_models.ceattle.growth import GrowthCurve
from operating_models.ceattle.system import History


@dataclass(frozen=True, kw_only=True)
class Origin:
    history: History
    feeding: tuple[Bioenergetics | None, ...]  # follows Biology.food_web
    growth: tuple[GrowthCurve, ...]
    recruitment: tuple[StockRecruit, ...]
    sampling: tuple[Sampling, ...]
    observations: Observations | None
    notes: tuple[str, ...]
    never_fished: History | None = None  # if it is known before a replicate asks for it
    draw_history: Callable[[np.random.Generator], History] | None = None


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
