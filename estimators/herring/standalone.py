"""A herring fit to one data set, with its uncertainty and diagnostics."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from estimators.herring.model import Setup
from estimators.herring.schema import run_of
from estimators.herring.settings import EstimatorOptions, setup_of
from estimators.herring.solve import SAME_OPTIMUM, Fitted, descend, solve
from mse.arrays import Array
from mse.contracts import Assessment, Biology, Dataset
from mse.contracts.fit import CompositionFit, Fit, Refit, TotalsFit
from mse.dynamics.recruitment import StockRecruit
from mse.dynamics.spr import spr_points
from mse.errors import InputError
from mse.fitting.fitted import lower_optimum
from mse.registry import find
from operating_models.herring import bridge
from operating_models.herring.history import History
from operating_models.herring.operating_model import HerringFileOptions
from operating_models.herring.reader import read
from operating_models.herring.run import FEWEST_PARENT_YEARS, SHORT_TON


class StandaloneOptions(EstimatorOptions, HerringFileOptions):
    predation: bool = False
    last_year: int | None = None
    retrospective: Annotated[int, Field(ge=0, le=100)] = 5
    jitter: Annotated[int, Field(ge=0, le=10_000)] = 3
    seed: Annotated[int, Field(ge=0)] = 1

    @field_validator("predation")
    @classmethod
    def _none(cls, predation: bool) -> bool:
        if predation:
            raise ValueError("the herring models have none. Leave it off.")
        return predation


def first_fit(data: Path | Dataset, options: StandaloneOptions) -> Fitted:
    if isinstance(data, Dataset):
        setup = setup_of(run_of(data), options, data.biology.stocks[0])
    else:
        setup = setup_of(read(data), options, options.species_names[0])
    years = setup.run.data.years
    options.check(years[0], years[-1], setup.run.design)
    if options.last_year not in (None, years[-1]):
        if options.last_year not in _last_years(setup):
            raise InputError(
                f"last_year: {options.last_year} is not allowed. Give a year from "
                f"{_last_years(setup).start} to {years[-1]}."
            )
        setup = setup.through(options.last_year or 0)
    fitted = solve(setup)
    if fitted.solution.value == np.inf:
        raise InputError(
            "The objective has no value at any start. Check that the bounds and the fixed "
            "parameters allow a stock that can supply the catches, and that fecundity is above 0."
        )
    return fitted


def _last_years(setup: Setup) -> range:
    """Those that leave enough of the data to fit."""
    data = setup.run.data
    earliest = data.first_year + data.first_age + FEWEST_PARENT_YEARS - 1
    return range(max(earliest, data.years[data.surveyed][0]), data.years[-1] + 1)


def describe(data: Path | Dataset, setup: Setup) -> str:
    source = "the observations" if isinstance(data, Dataset) else data.resolve().name
    return f"The {setup.run.design.form.upper()} herring model, fitted to {source}"


@np.errstate(all="ignore")
def fit_data(data: Path | Dataset, options: StandaloneOptions) -> Fit:
    fitted = first_fit(data, options)
    setup, history = fitted.model.setup, fitted.history
    biology = bridge.biology(history, setup.species)
    jitter = _jittered(fitted, options.jitter, options.seed)
    ricker = StockRecruit(
        curve="ricker",
        sd=float(history.recruit_residuals.std(ddof=1)),
        bias_correction=False,
        alpha=history.ricker.alpha,
        beta=history.ricker.beta,
    )
    return Fit(
        description=describe(data, setup),
        biology=biology,
        series=history.series,
        standard_errors=fitted.standard_errors(),
        components=fitted.restored().tape.components(),
        max_gradient=fitted.solution.max_gradient,
        problems=fitted.verdict.problems,
        warnings=(
            *fitted.verdict.warnings,
            *lower_optimum(fitted.solution.value, jitter, SAME_OPTIMUM),
            *setup.run.notes,
        ),
        parameters=tuple(fitted.model.tape.parameters.table(fitted.solution.x, fitted.covariance)),
        covariance=fitted.covariance,
        totals=(_egg_fit(history, biology),),
        compositions=_composition_fits(history, biology),
        selectivity={
            bridge.FISHERY: history.selectivity[:, None],
            bridge.SURVEY: history.maturity[:, None],
        },
        reference_points=_reference_points(history),
        stock_recruit={setup.species: ricker},
        retrospective=_retrospective(fitted, options.retrospective),
        jitter=jitter,
    )


def _egg_fit(history: History, biology: Biology) -> TotalsFit:
    data = history.run.data
    return TotalsFit(
        fleet=biology.fleets[1],
        year=data.years,
        observed=data.eggs,
        predicted=history.eggs,
        log_sd=data.egg_log_sd,
        fitted=data.surveyed,
        bias_correction=False,
    )


def _composition_fits(history: History, biology: Biology) -> tuple[CompositionFit, ...]:
    data = history.run.data
    observed = bridge.observations(data, bridge.sample_sizes(history)).fleets
    predictions = history.catch_shares, history.spawner_shares
    return tuple(
        CompositionFit(
            fleet=fleet,
            axis=rows.axis,
            sexes=rows.sexes,
            year=rows.year,
            bins=data.ages,
            observed=rows.shares,
            predicted=predicted[rows.year - data.first_year],
            sample_size=rows.sample_size,
        )
        for fleet, own, predicted in zip(biology.fleets, observed, predictions, strict=True)
        for rows in own.compositions
    )


def _reference_points(history: History) -> dict[str, Array]:
    """With the harvest that the control file's own rule gives, if there is such a file."""
    forecast = history.forecast()
    points = spr_points(forecast) | {"next_mature_biomass": forecast.project(np.zeros(1)).ssb}
    if history.run.rule:
        plugin = find("rule", "herring_threshold")
        rule = plugin(plugin.Options(**history.run.rule), [bridge.SPECIES])
        advice = rule.advise(Assessment(series=history.series, forecast=forecast), [])
        points["guideline_harvest_short_tons"] = advice.values / SHORT_TON
    return points


def _refit(fitted: Fitted) -> Refit:
    return Refit(
        objective=fitted.solution.value,
        converged=fitted.seems_converged,
        series=fitted.history.series,
    )


def _retrospective(fitted: Fitted, peels: int) -> tuple[Refit, ...]:
    setup = fitted.model.setup
    return tuple(_refit(solve(setup.through(y))) for y in _last_years(setup)[-2::-1][:peels])


def _jittered(fitted: Fitted, restarts: int, seed: int) -> tuple[Refit, ...]:
    return tuple(_refit(descend(model)) for model in fitted.jittered(restarts, seed))
