"""A CEATTLE fit to a file, with its uncertainty and diagnostics."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.ceattle import predictions
from estimators.ceattle.refits import jittered, retrospective
from estimators.ceattle.settings import Settings
from estimators.ceattle.system_fit import SystemFit, fit_system
from mse.contracts import Dataset
from mse.contracts.fit import Fit
from mse.dynamics.recruitment import SystemRecruitment
from mse.errors import InputError
from mse.fitting.fitted import FEWEST_YEARS, lower_optimum
from operating_models.ceattle.conditioned import cut, fitted_recruitment, prepared
from operating_models.ceattle.fit_options import FitOptions
from operating_models.ceattle.growth import Growth


class StandaloneOptions(FitOptions):
    """`recruitment` is fitted afterwards, to the estimated series, and does not change them."""

    last_year: int | None = None
    growth: dict[str, Growth] = Field(default_factory=dict)
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    retrospective: Annotated[int, Field(ge=0, le=100)] = 5
    jitter: Annotated[int, Field(ge=0, le=10_000)] = 3
    seed: Annotated[int, Field(ge=0)] = 1


def first_fit(
    data: Path | Dataset, options: StandaloneOptions
) -> tuple[SystemFit, tuple[str, ...]]:
    """With the notes on its data."""
    dataset = _prepared(data, options)
    options.recruitment.each(dataset.biology.species)
    fitted = fit_system(dataset, Settings.of(options, dataset.biology))
    if any(part.solution.value == np.inf for part in fitted.parts):
        place = "" if isinstance(data, Dataset) else f"{data}: "
        raise InputError(place + _why_no_start(fitted))
    return fitted, dataset.notes


def _prepared(data: Path | Dataset, options: StandaloneOptions) -> Dataset:
    if isinstance(data, Dataset):
        check_dataset(data, options)
        if options.growth:
            raise InputError("growth: it needs the bioenergetics of an Rceattle file. Remove it.")
        return data if options.last_year is None else cut(data, options.last_year)
    growth = {name: own.model_copy(update={"years": "all"}) for name, own in options.growth.items()}
    read, curves = prepared(data, options.predation, options.last_year, growth)
    described = (curve.describe(read.dataset.biology) for curve in curves)
    return replace(read.dataset, notes=(*read.dataset.notes, *described))


def check_dataset(dataset: Dataset, options: FitOptions) -> None:
    """Refuse observations in the common schema that CEATTLE cannot be fitted to."""
    biology, observations, problems = dataset.biology, dataset.observations, []
    for s, name in enumerate(biology.species):
        fleets = zip(biology.fleets, observations.fleets, strict=True)
        own = [data.totals for fleet, data in fleets if fleet.species == s]
        if not any((totals.fitted & (totals.value > 0)).any() for totals in own):
            problems.append(f"{name} has no catch or index to fit. Add some, or leave it out.")
    if biology.n_years < FEWEST_YEARS:
        problems.append(f"CEATTLE needs {FEWEST_YEARS} years or more, not {biology.n_years}.")
    if options.predation and observations.mean_diet is None and observations.stomachs is None:
        problems.append("predation: the observations hold no diet. Add one, or turn it off.")
    if problems:
        raise InputError(*problems)


@np.errstate(all="ignore")
def fit_file(data: Path | Dataset, options: StandaloneOptions) -> Fit:
    fitted, notes = first_fit(data, options)
    fit = summarised(fitted, describe(data, options))
    jitter = jittered(fitted, options.jitter, options.seed)
    relations = fitted_recruitment(options.recruitment, fitted.history)
    return replace(
        fit,
        warnings=(*fit.warnings, *lower_optimum(fit.objective, jitter), *notes),
        stock_recruit=dict(zip(fit.species, relations, strict=True)),
        retrospective=retrospective(fitted, options.retrospective),
        jitter=jitter,
    )


def summarised(fitted: SystemFit, description: str) -> Fit:
    history, system = fitted.history, fitted.history.system
    biology, observed = system.biology, fitted.parts[0].model.dataset.observations.fleets
    taped = sorted((i, own) for part in fitted.parts for i, own in part.model.fleets.items())
    totals = (
        predictions.totals_fit(history, i, data.totals, log_sd)
        for i, (data, log_sd) in enumerate(zip(observed, fitted.log_sd, strict=True))
        if len(data.totals.year)
    )
    prey = enumerate(biology.species if system.suitability is not None else ())
    return Fit(
        description=description,
        biology=biology,
        series=history.series,
        standard_errors=fitted.standard_errors(),
        components={k: v for part in fitted.parts for k, v in part.model.tape.components().items()},
        max_gradient=max(part.solution.max_gradient for part in fitted.parts),
        problems=fitted.problems,
        warnings=fitted.warnings,
        parameters=tuple(parameter_rows(fitted)),
        covariance=fitted.covariance,
        totals=tuple(totals),
        compositions=tuple(
            c for i, t in taped for c in predictions.composition_fits(history, i, t)
        ),
        selectivity={
            fleet.name: curve.reshape(fleet.weight.shape)
            for fleet, curve in zip(biology.fleets, system.selectivity, strict=True)
        },
        m2={name: system.classes.of(s, history.m2) for s, name in prey},
        overall_m2=predictions.overall_m2(history),
        eaten=predictions.eaten_by_predator(history),
        reference_points=predictions.reference_points(history),
    )


def parameter_rows(fitted: SystemFit) -> list[dict[str, Any]]:
    return [
        row
        for part, verdict in zip(fitted.parts, fitted.verdicts, strict=True)
        for row in part.model.tape.parameters.table(part.solution.x, verdict.covariance)
    ]


def describe(data: Path | Dataset, options: StandaloneOptions) -> str:
    estimated = ", with M estimated" if options.estimate_m else ""
    predation = "with" if options.predation else "without"
    source = (
        "observations in the common schema" if isinstance(data, Dataset) else data.resolve().name
    )
    return f"CEATTLE {predation} predation{estimated}, fitted to {source}"


def _why_no_start(fitted: SystemFit) -> str:
    components = (item for part in fitted.parts for item in part.model.tape.components().items())
    broken = [f"{name} of {owner}" for (name, owner), value in components if not np.isfinite(value)]
    if fitted.parts[0].model.settings.predation and np.isnan(fitted.history.m2).any():
        return (
            "predation mortality has no solution, because predators need more than their prey "
            "can supply. Check the units of ration_data, other_food and the weights."
        )
    return (
        f"the likelihood cannot be computed for {', '.join(broken) or 'these data'}. Look for an "
        "observation where selectivity or weight is 0 at every age."
    )
