"""A system and its history, from a CEATTLE fit to real data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mse.contracts import CompositionSampling, Dataset, FleetData, Sampling
from mse.dynamics.model_curves import recruit_histories, recruitment_curves, relations
from mse.dynamics.recruitment import StockRecruit, SystemRecruitment
from mse.errors import InputError, located
from mse.fitting.conditioning import conditioning_fit
from mse.fitting.fitted import FEWEST_YEARS
from operating_models.ceattle.conditioning import CeattleConditioning, with_rations
from operating_models.ceattle.fit_options import Estimation, FitOptions
from operating_models.ceattle.growth import Growth, GrowthCurve, growth_curves
from operating_models.ceattle.never_fished import never_fished
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.reader import CeattleData, read
from operating_models.ceattle.system import History

# A survey that has been silent for longer is taken to have ended.
LONGEST_SILENCE = 10


def conditioned(options: CeattleOptions) -> CeattleConditioning:
    assert options.data is not None
    predation = bool(options.predation)
    data, growth = prepared(options.data.path, predation, options.last_year, options.growth)
    settings = {name: getattr(options, name) for name in Estimation.model_fields}
    fit_options = FitOptions(predation=predation, **settings)
    fit, fit_notes, draws = conditioning_fit(
        "ceattle", data.dataset, options.data.written, options, fit_options
    )
    observations, fleets = data.dataset.observations, data.dataset.biology.fleets
    sampling = tuple(
        _sampling(own, log_sd, None if fleet.kind == "fishery" else observations.last_year)
        for fleet, own, log_sd in zip(fleets, observations.fleets, fit.log_sd, strict=True)
    )
    silent = [f.name for f, s in zip(fleets, sampling, strict=True) if s == Sampling(log_sd=None)]
    notes = [
        f"Conditioned on {options.data.written}, {'with' if predation else 'without'} predation.",
        *fit_notes,
        *data.dataset.notes,
        *(
            f"{name} has no data in the last {LONGEST_SILENCE} years, and is not sampled."
            for name in silent
        ),
    ]
    recruitment, unfished = fitted_recruitment(options.recruitment, fit.history), None
    with suppress(ArithmeticError):  # the replicates meet it again, and report it
        unfished = never_fished(fit.history, recruitment)
    biology = data.dataset.biology
    lags = [stock.first_age for stock in biology.stocks]
    years = [own.years for own in options.recruitment.each(biology.species)]
    best = CeattleConditioning(
        history=fit.history,
        feeding=data.feeding,
        growth=growth,
        recruitment=recruitment,
        curves=recruitment_curves(recruitment, lags, years),
        never_fished=unfished,
        sampling=sampling,
        observations=observations,
        notes=tuple(notes),
    )
    if draws is None:
        return best
    return replace(best, draw=partial(_drawn, best, options.recruitment, draws))


def _drawn(
    best: CeattleConditioning,
    given: SystemRecruitment,
    draw_history: Callable[[np.random.Generator], History],
    rng: np.random.Generator,
) -> CeattleConditioning:
    """Recruitment is fitted anew to the drawn history."""
    history = draw_history(rng)
    recruitment = fitted_recruitment(given, history)
    return replace(best, history=history, recruitment=recruitment, never_fished=None)


def prepared(
    path: Path, predation: bool, last_year: int | None, growth: dict[str, Growth]
) -> tuple[CeattleData, tuple[GrowthCurve, ...]]:
    """A file's data through `last_year`, with weights from the curves that cover all years."""
    data = read(path, predation=predation)
    with located(str(path)):
        dataset = data.dataset if last_year is None else cut(data.dataset, last_year)
    biology, curves = dataset.biology, growth_curves(growth, dataset.biology)
    for name, curve in curves.items():
        if growth[name].years == "all":
            biology = with_rations(curve.applied(biology, 0), data.feeding)
    return replace(data, dataset=replace(dataset, biology=biology)), tuple(curves.values())


def cut(dataset: Dataset, last_year: int) -> Dataset:
    first, last = dataset.biology.first_year + FEWEST_YEARS - 1, dataset.biology.last_year
    if not first <= last_year <= last:
        raise InputError(f"the last year is {last_year}. Allowed: {first} to {last}.")
    return dataset.through(last_year)


def fitted_recruitment(given: SystemRecruitment, history: History) -> tuple[StockRecruit, ...]:
    biology = history.system.biology
    per_recruit = history.forecast().ssb_per_recruit(np.zeros(len(biology.stocks)))
    first_ages = [stock.first_age for stock in biology.stocks]
    past = recruit_histories(history.series, first_ages, biology.covariates)
    return relations(given, biology.species, past, per_recruit)


def _sampling(data: FleetData, fitted_sd: float | None, now: int | None) -> Sampling:
    """As at the fleet's last observation. A survey must have been active shortly before `now`."""
    totals = data.totals.where(data.totals.fitted)
    samples = [rows.where(rows.sample_size > 0) for rows in data.compositions]
    last_sampled = max((rows.year.max() for rows in samples if len(rows.year)), default=None)
    active = [*totals.year, *([] if last_sampled is None else [last_sampled])]
    if now is not None and (not active or max(active) < now - LONGEST_SILENCE):
        return Sampling(log_sd=None)
    compositions = tuple(
        CompositionSampling(
            axis=rows.axis,
            sexes=rows.sexes,
            sample_size=float(rows.sample_size[rows.year == last_sampled][-1]),
            month=float(rows.month[rows.year == last_sampled][-1]),
        )
        for rows in samples
        if last_sampled in rows.year
    )
    if not len(totals.year):
        return Sampling(log_sd=0.05 if now is None else None, compositions=compositions)
    log_sd = fitted_sd or float(totals.log_sd[-1])
    return Sampling(log_sd=log_sd, month=float(totals.month[-1]), compositions=compositions)
