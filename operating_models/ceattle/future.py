"""A system's rates over the projection, and its biology as an assessor would know it."""

from dataclasses import replace

import numpy as np

from mse.arrays import to_length
from mse.contracts import Biology, Stock
from mse.dynamics.drivers import Forcing
from operating_models.ceattle.conditioning import CeattleConditioning, with_rations
from operating_models.ceattle.system import History, System


def extended(conditioning: CeattleConditioning, forcing: Forcing) -> System:
    """Rates stay at the last year's, but for what the forcing changes."""
    system, n_years = conditioning.history.system, len(forcing.recruitment)
    past, total = system.biology, system.biology.n_years + n_years
    covariates = {k: np.append(x, forcing.covariates[k]) for k, x in past.covariates.items()}
    m1 = to_length(system.m1, total)
    for s in range(len(past.stocks)):
        m1[past.n_years :, system.classes.slices[s]] *= forcing.natural_mortality[:, s, None]
    biology = replace(past.through(past.last_year + n_years), covariates=covariates)
    for curve in conditioning.growth:
        biology = curve.applied(biology, past.n_years)
    return System(
        biology=with_rations(biology, conditioning.feeding),
        m1=m1,
        selectivity=tuple(to_length(curve, total) for curve in system.selectivity),
        q=to_length(system.q, total),
        suitability=system.suitability,
    )


def as_assumed(system: System, past: History) -> Biology:
    """The history's M1, and as total M that plus its mean M2. Later changes in M are not known."""
    biology = system.biology
    m1, m2 = to_length(past.system.m1, biology.n_years), past.m2.mean(axis=0)

    def assumed(species: int, stock: Stock) -> Stock:
        residual = np.ascontiguousarray(system.classes.of(species, m1))
        total = residual + system.classes.of(species, m2)
        return replace(stock, natural_mortality=total, residual_mortality=residual)

    return replace(biology, stocks=tuple(assumed(*pair) for pair in enumerate(biology.stocks)))
