"""A run's grids as arrays of cells, and the best cell of each."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.experiment.grids import Point
from mse.metrics.scoring import SYSTEM
from mse.reports.run.decision import decide
from mse.reports.run.estimates import View
from mse.reports.run.study import Study
from mse.results.grid_settings import as_text, stored_points

Cell = tuple[int, ...]
_Result = TypeVar("_Result")


def once_a_study(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Its results are kept for as long as the study that is its first argument."""
    kept: WeakKeyDictionary[Study, dict[Any, _Result]] = WeakKeyDictionary()

    @wraps(function)
    def cached(study: Study, *others: Any) -> _Result:
        own = kept.setdefault(study, {})
        if others not in own:
            own[others] = function(study, *others)
        return own[others]

    return cached


@dataclass(frozen=True, eq=False)
class Sheet:
    """One grid. `places` has an axis for each setting that varies.

    It holds positions among the study's policies or scenarios, and -1 for any that it lacks.
    """

    name: str
    dimension: str  # "policy" or "scenario"
    axes: Mapping[str, list[Any]]  # numbers in rising order, or texts
    places: Ints

    def laid_out(self, values: Array | Mask) -> Array:
        return np.append(values, np.nan)[self.places]

    def is_numeric(self, setting: str) -> bool:
        return not isinstance(self.axes[setting][0], str)

    def settings_at(self, cell: Cell, without: tuple[str, ...] = ()) -> str:
        pairs = zip(self.axes.items(), cell, strict=True)
        return ", ".join(f"{k} = {as_text(own[i])}" for (k, own), i in pairs if k not in without)


@once_a_study
def sheets(study: Study) -> list[Sheet]:
    return [own for name in ("policy", "scenario") for own in _sheets(study, name) if own.axes]


def _sheets(study: Study, dimension: str) -> Iterator[Sheet]:
    labels = study.policies if dimension == "policy" else study.scenarios
    positions, grids = {label: i for i, label in enumerate(labels)}, dict[str, dict[int, Point]]()
    for label, point in stored_points(study.header, dimension).items():
        grids.setdefault(point.grid, {})[positions[label]] = point
    for name, points in grids.items():
        axes, indices = dict[str, list[Any]](), []
        for setting in next(iter(points.values())).settings:
            given: list[Any] = [point.settings[setting] for point in points.values()]
            if is_text := any(isinstance(value, str) for value in given):
                given = [*map(as_text, given)]
            if len(values := [*dict.fromkeys(given if is_text else sorted(given))]) > 1:
                axes[setting] = values
                indices.append([*map(values.index, given)])
        places = np.full([len(own) for own in axes.values()], -1)
        if axes:
            places[tuple(indices)] = list(points)
        yield Sheet(name, dimension, axes, places)


@once_a_study
def meeting(study: Study, scenario: str) -> Mask:
    return decide(study, scenario).meeting


def total_catch(study: Study, scenario: str) -> View:
    return View(scenario, SYSTEM, study.risk_objective.window)


@once_a_study
def best_cell(study: Study, sheet: Sheet, scenario: str) -> Cell | None:
    """Of the policies that meet the objectives, the one with most catch of all species."""
    best = study.estimate("system_yield", total_catch(study, scenario)).best(
        meeting(study, scenario) & np.isin(np.arange(len(study.policies)), sheet.places)
    )
    return None if best is None else tuple(np.argwhere(sheet.places == best)[0].tolist())


def focus(study: Study, sheet: Sheet, scenario: str) -> Cell:
    """The cell that slices go through: the best, or else the middle one."""
    best = best_cell(study, sheet, scenario) if sheet.dimension == "policy" else None
    return best or tuple((size - 1) // 2 for size in sheet.places.shape)
