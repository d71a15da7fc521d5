"""What a fitted history predicts: of the observations, of predation, and of the year ahead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.ceattle.data import Inputs
from estimators.ceattle.fleets import TapedFleet
from estimators.ceattle.model import Model, history_of
from estimators.ceattle.options import FileOptions
from mse.arrays import Array, ratio
from mse.contracts import Totals
from mse.contracts.fit import CompositionFit, TotalsFit
from mse.contracts.trial import Quantities
from mse.dynamics.predation import diet_shares
from mse.dynamics.spr import spr_points
from mse.fitting.checked_fit import CheckedFit
from operating_models.ceattle.conditioned import fitted_recruitment
from operating_models.ceattle.system import History


def details(fit: CheckedFit[Inputs, Model, History], options: FileOptions) -> dict[str, Any]:
    history, system = fit.history, fit.history.system
    biology, observed = system.biology, fit.inputs.dataset.observations.fleets
    prey = enumerate(biology.species if system.suitability is not None else ())
    relations = fitted_recruitment(options.recruitment, history)
    return {
        "biology": biology,
        "totals": tuple(
            totals_fit(history, i, data.totals, log_sd)
            for i, (data, log_sd) in enumerate(zip(observed, fit.log_sd, strict=True))
            if len(data.totals.year)
        ),
        "compositions": tuple(
            rows
            for i, taped in enumerate(_fleets(fit.likelihoods))
            for rows in composition_fits(history, i, taped)
        ),
        "selectivity": {
            fleet.name: curve.reshape(fleet.weight.shape)
            for fleet, curve in zip(biology.fleets, system.selectivity, strict=True)
        },
        "m2": {name: system.classes.of(s, history.m2) for s, name in prey},
        "overall_m2": overall_m2(history),
        "eaten": eaten_by_predator(history),
        "reference_points": spr_points(history.forecast()),
        "stock_recruit": dict(zip(biology.species, relations, strict=True)),
    }


def quantities(likelihoods: Sequence[Model]) -> Quantities:
    history = history_of(likelihoods)
    return Quantities(series=history.series, m2=overall_m2(history))


def estimated_log_sd(likelihoods: Sequence[Model]) -> list[float | None]:
    return [
        None if taped.sd is None or taped.model.log_sd == "given" else float(taped.sd.value[0])
        for taped in _fleets(likelihoods)
    ]


def _fleets(likelihoods: Sequence[Model]) -> list[TapedFleet]:
    taped = {i: fleet for own in likelihoods for i, fleet in own.fleets.items()}
    return [taped[i] for i in sorted(taped)]


def totals_fit(history: History, fleet: int, totals: Totals, log_sd: float | None) -> TotalsFit:
    system = history.system
    own, y = system.biology.fleets[fleet], totals.year - system.biology.first_year
    fish = history.seen_by(fleet, y, totals.month)
    seen = fish.sum(axis=1) if own.in_numbers else (fish * own.weight[y].reshape(fish.shape)).sum(1)
    return TotalsFit(
        fleet=own,
        year=totals.year,
        observed=totals.value,
        predicted=seen * system.q[y, fleet] if own.kind == "survey" else seen,
        log_sd=totals.log_sd if log_sd is None else np.full(len(y), log_sd),
        fitted=totals.fitted,
    )


def composition_fits(history: History, fleet: int, taped: TapedFleet) -> list[CompositionFit]:
    fits, model = [], taped.model
    for rows, (binning, observed, _) in zip(taped.compositions, taped.binned, strict=True):
        y = rows.year - history.system.biology.first_year
        binned = history.seen_by(fleet, y, rows.month) @ binning
        first = max((model.fold_ages or (0, 0))[0], taped.stock.first_age)
        per_sex = binning.shape[1] // (taped.stock.n_sexes if rows.sexes == "joint" else 1)
        weighted = model.composition != "dirichlet_multinomial"
        fits.append(
            CompositionFit(
                fleet=taped.fleet,
                axis=rows.axis,
                sexes=rows.sexes,
                year=rows.year,
                bins=(first if rows.axis == "age" else 1) + np.arange(per_sex),
                observed=observed,
                predicted=ratio(binned, binned.sum(axis=1, keepdims=True)),
                sample_size=rows.sample_size * (model.composition_weight if weighted else 1.0),
            )
        )
    return fits


def overall_m2(history: History) -> Array | None:
    """Tonnes eaten over mean biomass, by (year, species)."""
    if history.system.suitability is None:
        return None
    biomass = history.mean_numbers * history.system.weight
    return ratio(history.by_species(biomass * history.m2), history.by_species(biomass))


def eaten_by_predator(history: History) -> dict[str, Array]:
    """Tonnes by (year, managed prey), for each species that eats any."""
    system = history.system
    if system.suitability is None:
        return {}
    biomass, demand = history.mean_numbers * system.weight, history.mean_numbers * system.ration
    diets = np.array([diet_shares(own, system.suitability, system.other_food) for own in biomass])
    flows = history.by_species(diets * demand[..., None])
    eaten = {
        s.name: flows[:, p].sum(axis=1)
        for s, p in zip(system.stocks, system.classes.slices, strict=True)
    }
    return {name: tonnes for name, tonnes in eaten.items() if tonnes.any()}
