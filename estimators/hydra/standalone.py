"""A Hydra fit to one data set, with its uncertainty and diagnostics."""

from pathlib import Path

import numpy as np

from estimators.hydra import predictions
from estimators.hydra.judged import first_fit
from estimators.hydra.model import Model
from estimators.hydra.options import StandaloneOptions
from estimators.hydra.solve import Fitted, solve
from mse.contracts import Dataset
from mse.contracts.fit import Fit, Refit
from mse.dynamics.spr import spr_points
from mse.errors import InputError
from mse.fitting.fitted import FEWEST_YEARS, GRADIENT_LIMIT, descend, lower_optimum
from mse.fitting.quick_check import quick_verdict


@np.errstate(all="ignore")
def fit_data(data: Path | Dataset, options: StandaloneOptions) -> Fit:
    if not isinstance(data, Dataset):
        raise InputError(
            f"{data}: Hydra is fitted to observations in the common schema, since its own files "
            "hold no lengths or diets. Give a saved data set, or try these files with "
            "`mse self-test` or `mse hindcast`."
        )
    judged = first_fit(data, options)
    fitted, errors = judged.fitted, judged.standard_errors()
    jitter = _jittered(fitted, options.jitter, options.seed)
    local = lower_optimum(fitted.solution.value, jitter)
    model = fitted.restored()
    course, eaten = model.course(), predictions.eaten_by_predator(model)
    return Fit(
        description="Hydra, fitted to the observations",
        biology=model.dataset.biology,
        series=course.series,
        standard_errors=None if errors is None else errors.series,
        components=model.tape.components(),
        max_gradient=fitted.solution.max_gradient,
        problems=judged.verdict.problems,
        warnings=(*judged.verdict.warnings, *local, *unused(data)),
        parameters=tuple(judged.parameters),
        covariance=judged.verdict.covariance,
        totals=predictions.totals(model),
        compositions=predictions.compositions(model),
        selectivity=predictions.selectivity_at_age(model),
        m2=predictions.m2_at_age(model) if eaten else {},
        overall_m2=course.overall_m2 if eaten else None,
        eaten=eaten,
        reference_points=spr_points(model.forecast()),
        retrospective=_retrospective(fitted, options.retrospective),
        jitter=jitter,
    )


def unused(dataset: Dataset) -> tuple[str, ...]:
    """The data's own notes, and what of them Hydra is not fitted to."""
    observations = dataset.observations
    aged = any(rows.axis == "age" for data in observations.fleets for rows in data.compositions)
    notes = {
        "Age compositions are not fitted.": aged,
        "The mean diet is not fitted, only yearly stomachs.": observations.mean_diet is not None,
    }
    return (*dataset.notes, *(text for text, applies in notes.items() if applies))


def _refit(fitted: Fitted) -> Refit:
    verdict = quick_verdict(fitted.model.tape, fitted.solution, GRADIENT_LIMIT)
    series = fitted.restored().course().series
    return Refit(objective=fitted.solution.value, converged=verdict.converged, series=series)


def _retrospective(fitted: Fitted, peels: int) -> tuple[Refit, ...]:
    """Each peel starts from the one before."""
    model, refits = fitted.model, []
    for last in model.years[FEWEST_YEARS - 1 : -1][::-1][:peels].tolist():
        peeled = Model(model.dataset.through(last), model.premises)
        fitted = solve(peeled, GRADIENT_LIMIT, fitted.warm_start)
        refits.append(_refit(fitted))
    return tuple(refits)


def _jittered(fitted: Fitted, restarts: int, seed: int) -> tuple[Refit, ...]:
    starts = fitted.jittered(restarts, seed)
    return tuple(_refit(Fitted(model, descend(model, GRADIENT_LIMIT))) for model in starts)
