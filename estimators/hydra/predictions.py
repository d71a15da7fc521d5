"""What a fit predicts, where its tape was last evaluated, as its report shows it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.hydra.fleets import TapedFleet
from estimators.hydra.model import Model
from mse.arrays import Array, Ints, ratio
from mse.contracts.fit import CompositionFit, TotalsFit
from mse.contracts.trial import Quantities
from mse.dynamics.predation import diet_shares
from mse.dynamics.spr import spr_points
from operating_models.hydra import steps
from operating_models.hydra.cohorts import Passage


def details(model: Model) -> dict[str, Any]:
    eaten = eaten_by_predator(model)
    return {
        "biology": model.dataset.biology,
        "totals": totals(model),
        "compositions": compositions(model),
        "selectivity": selectivity_at_age(model),
        "m2": m2_at_age(model) if eaten else {},
        "overall_m2": model.course().overall_m2 if eaten else None,
        "eaten": eaten,
        "reference_points": spr_points(model.forecast()),
    }


def quantities(likelihoods: Sequence[Model]) -> Quantities:
    (model,) = likelihoods
    course = model.course()
    m2 = course.overall_m2 if len(model.rates.predators) else None
    return Quantities(series=course.series, m2=m2)


def totals(model: Model) -> tuple[TotalsFit, ...]:
    observed = (data.totals for data in model.dataset.observations.fleets)
    return tuple(
        TotalsFit(
            fleet=own.fleet,
            year=rows.year,
            observed=rows.value,
            predicted=model.fleets.expected(own)[rows.year - model.years[0]],
            log_sd=rows.log_sd,
            fitted=rows.fitted & (rows.value > 0),
        )
        for own, rows in zip(model.fleets.taped, observed, strict=True)
        if len(rows.year)
    )


def shares_at_length(model: Model, own: TapedFleet, years: Ints) -> Array:
    fish = own.fish.value[years - model.years[0]]
    return ratio(fish, fish.sum(axis=1, keepdims=True))


def compositions(model: Model) -> tuple[CompositionFit, ...]:
    return tuple(
        CompositionFit(
            fleet=own.fleet,
            axis=rows.axis,
            sexes=rows.sexes,
            year=rows.year,
            bins=1 + np.arange(len(own.shape)),
            observed=rows.shares,
            predicted=shares_at_length(model, own, rows.year),
            sample_size=rows.sample_size * own.size_factor(),
        )
        for own in model.fleets.taped
        for rows in own.compositions
    )


def selectivity_at_age(model: Model) -> dict[str, Array]:
    keys, n_years = _bins_at_age(model), len(model.years)
    return {
        own.fleet.name: np.tile(own.curve.value @ keys[own.fleet.species], (n_years, 1, 1))
        for own in model.fleets.taped
    }


def m2_at_age(model: Model) -> dict[str, Array]:
    m2, species = model.course().mean(steps.M2), model.premises.life.species
    keys = enumerate(_bins_at_age(model))
    return {species[s]: m2[:, s, None] @ key for s, key in keys if m2[:, s].any()}


def _bins_at_age(model: Model) -> list[Array]:
    """By species, (bin, age): each age's shares, at the fitted history's mean mortality."""
    past = model.course()
    passage = Passage.of(model.rates, -1, past.mean_m2 + past.fishing.deaths.mean(axis=0))
    stocks = enumerate(model.dataset.biology.stocks)
    fish = [(passage.at_risk @ passage.by_age(stock.n_ages))[s] for s, stock in stocks]
    return [ratio(own, own.sum(axis=0)) for own in fish]


def eaten_by_predator(model: Model) -> dict[str, Array]:
    """Tonnes by (year, prey), shared among predators by their demand at the year's mean numbers."""
    life, rates, past = model.premises.life, model.rates, model.course()
    names = [
        name for name, eats in zip(life.species, life.feeding.is_predator, strict=True) if eats
    ]
    exposed = past.mean(steps.EXPOSED).reshape(len(model.years), -1)
    suitability, demand = model.suitability.value, exposed[:, rates.predators] * rates.ration
    diets = np.array(
        [diet_shares(n * rates.weight, suitability, rates.other_food) for n in exposed]
    )
    shape = len(model.years), len(names), life.shape[1], *life.shape
    flows = (diets * demand[..., None]).reshape(shape).sum(axis=(2, 4))
    eaten = (
        ratio(flows, flows.sum(axis=1, keepdims=True))
        * past.tonnes(past.mean(steps.EATEN))[:, None]
    )
    return {name: eaten[:, p] for p, name in enumerate(names)}
