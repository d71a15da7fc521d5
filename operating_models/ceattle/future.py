"""A system's rates over the projection, and its biology as an assessor would know it."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array, to_length
from mse.contracts import Biology, Stock
from mse.contracts.options import check_names
from operating_models.ceattle.origin import Origin, with_rations
from operating_models.ceattle.system import System


def extended(origin: Origin, n_years: int, climate: dict[str, float | list[float]]) -> System:
    """Rates stay at the last year's, but for what the climate changes."""
    system = origin.history.system
    past, total = system.biology, system.biology.n_years + n_years
    check_names("climate", "covariate", climate, list(past.covariates))
    covariates = {
        name: np.append(x, to_length(np.atleast_1d(climate.get(name, x.mean())), n_years))
        for name, x in past.covariates.items()
    }
    biology = replace(past.through(past.last_year + n_years), covariates=covariates)
    for curve in origin.growth:
        biology = curve.applied(biology, past.n_years)
    return System(
        biology=with_rations(biology, origin.feeding),
        m1=to_length(system.m1, total),
        selectivity=tuple(to_length(curve, total) for curve in system.selectivity),
        q=to_length(system.q, total),
        suitability=system.suitability,
    )


def as_assumed(system: System, mean_m2: Array) -> Biology:
    """The true M1, and as total M that plus the history's mean M2."""

    def assumed(species: int, stock: Stock) -> Stock:
        m1 = np.ascontiguousarray(system.classes.of(species, system.m1))
        total = m1 + system.classes.of(species, mean_m2)
        return replace(stock, natural_mortality=total, residual_mortality=m1)

    biology = system.biology
    return replace(biology, stocks=tuple(assumed(*pair) for pair in enumerate(biology.stocks)))
