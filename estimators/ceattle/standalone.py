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
from mse.contracts.fit import Fit, Refit
from mse.dynamics.recruitment import SystemRecruitment
from mse.errors import InputError
from operating_models.ceattle.conditioned import fitted_recruitment, prepared
from operating_models.ceattle.fit_options import FitOptions
from operating_models.ceattle.growth import Growth

_SAME_OPTIMUM = 1e-3


class StandaloneOptions(FitOptions):
    """`recruitment` is fitted afterwards, to the estimated series, and does not change them."""

    last_year: int | None = None
    growth: dict[str, Growth] = Field(default_factory=dict)
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    retrospective: Annotated[int, Field(ge=0, le=100)] = 5
    jitter: Annotated[int, Field(ge=0, le=10_000)] = 3
    seed: Annotated[int, Field(ge=0)] = 1


@np.errstate(all="ignore")
def fit_file(path: Path, options: StandaloneOptions) -> Fit:
    growth = {name: own.model_copy(update={"years": "all"}) for name, own in options.growth.items()}
    data, curves = prepared(path, options.predation, options.last_year, growth)
    biology = data.dataset.biology
    options.recruitment.each(biology.species)
    fitted = fit_system(data.dataset, Settings.of(options, biology))
    if any(part.solution.value == np.inf for part in fitted.parts):
        raise InputError(f"{path}: {_why_no_start(fitted)}")
    fit = summarised(fitted, _description(path, options))
    jitter = jittered(fitted, options.jitter, options.seed)
    relations = fitted_recruitment(options.recruitment, fitted.history)
    notes = (*data.dataset.notes, *(curve.describe(biology) for curve in curves))
    return replace(
        fit,
        warnings=(*fit.warnings, *_lower_optimum(fit, jitter), *notes),
        stock_recruit=dict(zip(biology.species, relations, strict=True)),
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
        parameters=tuple(_parameter_rows(fitted)),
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
        eaten=predictions.eaten_by_predator(history),
        reference_points=predictions.reference_points(history),
    )


def _parameter_rows(fitted: SystemFit) -> list[dict[str, Any]]:
    return [
        row
        for part, verdict in zip(fitted.parts, fitted.verdicts, strict=True)
        for row in part.model.tape.parameters.table(part.solution.x, verdict.covariance)
    ]


def _description(path: Path, options: StandaloneOptions) -> str:
    estimated = ", with M estimated" if options.estimate_m else ""
    predation = "with" if options.predation else "without"
    return f"CEATTLE {predation} predation{estimated}, fitted to {path.resolve().name}"


def _lower_optimum(fit: Fit, jitter: tuple[Refit, ...]) -> list[str]:
    lowest = min((refit.objective for refit in jitter), default=np.inf)
    if lowest > fit.objective - _SAME_OPTIMUM:
        return []
    return [f"A jittered restart got {fit.objective - lowest:.3g} lower: this is a local optimum."]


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
