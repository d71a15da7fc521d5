"""An SMS fit to a run's folder or to a data set, with its uncertainty and diagnostics."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.sms import residuals
from estimators.sms.options import StandaloneOptions, with_year_effects
from estimators.sms.schema import run_of
from estimators.sms.solve import Fitted, solve
from estimators.sms.uncertainty import standard_errors
from mse.arrays import Array
from mse.contracts import Dataset
from mse.contracts.fit import Fit, Refit
from mse.errors import InputError
from mse.fitting.fitted import FEWEST_YEARS, GRADIENT_LIMIT, descend, lower_optimum
from mse.fitting.quick_check import quick_verdict
from mse.fitting.verdict import full_verdict
from operating_models.sms import bridge
from operating_models.sms.history import History
from operating_models.sms.observed import observed
from operating_models.sms.reader import read
from operating_models.sms.run import Run

# Far below the limit, so that a direction which is only fading out shows as flat.
POLISH = 1e-2 * GRADIENT_LIMIT


def prepared(data: Path | Dataset, options: StandaloneOptions) -> Run:
    """Through the last year asked for, and still with a free year effect."""
    if isinstance(data, Dataset):
        last_year = _last_year(options, data.biology.first_year, data.biology.last_year)
        return run_of(data.through(last_year), options, bool(options.predation))
    if options.flat_from_age != {}:
        raise InputError("flat_from_age: a run's option file gives these ages. Change them there.")
    run = read(data)
    if options.predation and run.feeding is None:
        raise InputError(f"predation: the run in {data} has none. Its option file needs mode 2.")
    run = run.through(_last_year(options, run.system.first_year, int(run.system.years[-1])))
    return run.without_predation() if options.predation is False else run


def _last_year(options: StandaloneOptions, first: int, last: int) -> int:
    earliest = min(first + FEWEST_YEARS - 1, last)
    if options.last_year is not None and not earliest <= options.last_year <= last:
        raise InputError(
            f"last_year: {options.last_year} is not allowed. Give {earliest} to {last}."
        )
    return last if options.last_year is None else options.last_year


def first_fit(run: Run, options: StandaloneOptions) -> Fitted:
    fitted = solve(with_year_effects(run, options), POLISH)
    if fitted.solution.value == np.inf:
        components = fitted.model.tape.components().items()
        broken = [f"{name} of {owner}" for (name, owner), x in components if not np.isfinite(x)]
        raise InputError(
            f"The likelihood cannot be computed for {', '.join(broken) or 'these data'}. Look for "
            "an SSB of 0, or for predators that need far more food than there is."
        )
    return fitted


def describe(data: Path | Dataset, run: Run) -> str:
    source = data.resolve().name if isinstance(data, Path) else "data in the common schema"
    return f"SMS {'with' if run.feeding else 'without'} predation, fitted to {source}"


@np.errstate(all="ignore")
def fit_data(data: Path | Dataset, options: StandaloneOptions) -> Fit:
    run = prepared(data, options)
    fitted = first_fit(run, options)
    fit, jitter = _summarised(fitted, describe(data, run)), _jittered(fitted, options)
    return replace(
        fit,
        warnings=(*fit.warnings, *lower_optimum(fit.objective, jitter), *run.notes),
        retrospective=_retrospective(run, fitted, options),
        jitter=jitter,
    )


def _summarised(fitted: Fitted, description: str) -> Fit:
    model, run = fitted.model, fitted.model.run
    verdict = full_verdict(model.tape, fitted.solution, GRADIENT_LIMIT)
    errors, values = standard_errors(fitted, verdict.covariance), fitted.values
    history, layout = run.replay(values, with_meals=True), run.system.layout
    gears, observations = observed(run, values, history)
    other_food = run.preference(values).other_food
    biology = bridge.biology(history, run.system, history.pattern(), other_food, gears)
    totals, compositions = residuals.yearly(history, biology, gears, observations)
    stomachs = None
    if run.feeding and len(run.feeding.diets.year):
        stomachs = residuals.stomachs(model, run.feeding, values)
    prey = [s for s, stock in enumerate(run.system.stocks) if stock.prey and run.feeding]
    return Fit(
        description=description,
        biology=biology,
        series=history.published_series,
        standard_errors=errors.series if errors else None,
        components=model.tape.components(),
        max_gradient=fitted.solution.max_gradient,
        problems=verdict.problems,
        warnings=verdict.warnings,
        parameters=tuple(model.tape.parameters.table(fitted.solution.x, verdict.covariance)),
        covariance=verdict.covariance,
        totals=totals,
        compositions=compositions,
        m2={layout.names[s]: bridge.ages_of(layout, s, history.m2.sum(axis=1)) for s in prey},
        overall_m2=history.biomass_m2 if run.feeding else None,
        eaten=_eaten_by_predator(history),
        residuals=residuals.at_age(model),
        stomach_residuals=stomachs,
    )


def _eaten_by_predator(history: History) -> dict[str, Array]:
    """What is eaten of each class is split by the predators' shares of the demand for it."""
    if history.meals is None:
        return {}
    layout, demand = history.system.layout, history.meals[..., :-1]
    eaten = demand * (history.eaten.sum(axis=1) / demand.sum(axis=1).clip(1e-300))[:, None]
    by_predator = {
        name: layout.by_stock(eaten[:, place].sum(axis=1))
        for name, place in zip(layout.names, layout.slices, strict=True)
    }
    return {name: tonnes for name, tonnes in by_predator.items() if tonnes.any()}


def _retrospective(run: Run, fitted: Fitted, options: StandaloneOptions) -> tuple[Refit, ...]:
    """Each peel starts from the one before."""
    refits = []
    for last_year in run.system.years[FEWEST_YEARS - 1 : -1][::-1][: options.retrospective]:
        cut = with_year_effects(run.through(int(last_year)), options)
        fitted = solve(cut, GRADIENT_LIMIT, fitted.warm_start)
        refits.append(_refit(fitted))
    return tuple(refits)


def _jittered(fitted: Fitted, options: StandaloneOptions) -> tuple[Refit, ...]:
    starts, inverse = fitted.jittered(options.jitter, options.seed), fitted.solution.inverse_hessian
    return tuple(_refit(Fitted(model, descend(model, GRADIENT_LIMIT, inverse))) for model in starts)


def _refit(fitted: Fitted) -> Refit:
    model, solution = fitted.model, fitted.solution
    converged = quick_verdict(model.tape, solution, GRADIENT_LIMIT).converged
    series = model.run.replay(fitted.values).published_series
    return Refit(objective=solution.value, converged=converged, series=series)
