"""The settings of the SMS estimator, and the forms of the year effect that they choose."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy.interpolate import CubicSpline

from mse.arrays import Array, Ints
from mse.contracts import DataFile, Options, PerSpecies
from mse.contracts.options import NonNegative, OneOrMany, check_names
from mse.errors import InputError, located
from mse.fitting.options import DiagnosticOptions, LoopOptions
from mse.tables.yearly import read_yearly
from operating_models.sms.parameters import Fishery, Inputs

Effort = Annotated[
    Annotated[list[NonNegative], Tag("<many>")] | Annotated[DataFile, Tag("<file>")],
    Discriminator(lambda value: "<many>" if isinstance(value, list) else "<file>"),
]


class Common(Options):
    """`spline` gives a species' year effect as a cubic spline: its number of knots, or their years.

    `flat_from_age` is where selectivity and catchability level off, for the common schema's data.
    """

    spline: dict[str, OneOrMany[Annotated[int, Field(ge=2)]]] = Field(default_factory=dict)
    flat_from_age: PerSpecies[Annotated[int, Field(ge=0)]] = Field(default_factory=dict)


class EstimatorOptions(LoopOptions, Common):
    """With `recent_recruits`, forecasts take the geometric mean of that many last recruitments.

    Otherwise they take the mean of all.
    """

    predation: bool = False
    recent_recruits: PerSpecies[Annotated[int, Field(ge=1)]] = Field(default_factory=dict)


class FileOptions(DiagnosticOptions, Common):
    """`predation` is as in a run's option file, and off for data in the common schema.

    `effort` stands in for a species' year effect: a value for each year, or a table by year with
    a column of the species' name.
    """

    predation: bool | None = None
    estimate_m: bool = False
    effort: dict[str, Effort] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _supported(self) -> Self:
        if self.estimate_m:
            raise ValueError("estimate_m is not supported: SMS takes M1 as given.")
        if both := sorted(self.effort.keys() & self.spline.keys()):
            raise ValueError(f"give {', '.join(both)} either effort or a spline, not both.")
        return self


def with_year_effects(run: Inputs, options: Common) -> Inputs:
    """ln year effect = a spline, or ln effort (Vinther and Lewy 2012, sections 1.2.1 and 3)."""
    effort = options.effort if isinstance(options, FileOptions) else {}
    if not (options.spline or effort):
        return run
    check_names("spline", "species", options.spline, run.species)
    check_names("effort", "species", effort, run.species)
    fisheries, years = dict(zip(run.species, run.fisheries, strict=True)), run.parameters.years
    for name, given in options.spline.items():
        with located(f"spline.{name}"):
            knots = _knots(given, years)
            basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(years)
            fisheries[name] = replace(fisheries[name], year_basis=basis, knots=knots)
    for name, source in effort.items():
        with located(f"effort.{name}"):
            if isinstance(source, DataFile):
                values = read_yearly(source.path, name, range(years[0], years[-1] + 1))
            else:
                values = np.array(source)
            fisheries[name] = _with_effort(fisheries[name], values, years)
    return replace(run, fisheries=tuple(fisheries.values()), stored=None, original=None)


def _knots(given: int | list[int], years: Ints) -> Ints:
    """The first and the last year are always knots."""
    if isinstance(given, int):
        return np.unique(
            np.linspace(years[0], years[-1], min(given, len(years))).round().astype(int)
        )
    if min(given) < years[0]:
        raise InputError(f"{min(given)} is before the first year, {years[0]}.")
    return np.unique([years[0], *np.minimum(given, years[-1]), years[-1]])


def _with_effort(fishery: Fishery, values: Array, years: Ints) -> Fishery:
    if len(values) < len(years):
        raise InputError(f"give {len(years)} values, for {years[0]} to {years[-1]}.")
    values = values[: len(years)]
    idle = (values < 0) | ((values == 0) & (fishery.fitted.sum(axis=(1, 2)) > 0))
    if idle.any():
        raise InputError(f"give an effort above 0 for {', '.join(map(str, years[idle]))}.")
    effort = fishery.effort * (values / values.mean())[:, None]
    return replace(fishery, effort=effort, year_basis=np.empty((len(years), 0)), knots=years[:0])
