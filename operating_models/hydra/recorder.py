"""Writing finished Hydra years down as the truths that observers sample."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
from scipy.linalg import block_diag

from mse.arrays import Array
from mse.contracts import FleetTruth, Truth
from mse.contracts.truth import QUANTITIES
from mse.dynamics.predation import diet_shares
from operating_models.hydra import steps
from operating_models.hydra.bridge import Bridge
from operating_models.hydra.history import Course
from operating_models.hydra.indicators import yearly_indicators
from operating_models.hydra.system import System


class Recorder:
    def __init__(self, system: System, bridge: Bridge) -> None:
        self._system, feeding, monitoring = system, system.life.feeding, system.monitoring
        survey = len(system.gears.names)
        sources = [(s, survey if gear is None else gear) for s, gear in bridge.sources]
        self._species, self._gears = np.array(sources).T
        self._surveyed = monitoring.survey_q[:, None] * monitoring.survey_selectivity
        self._eats = np.repeat(feeding.is_predator, [len(own) for own in bridge.predator_bins])
        self._other_food = system.life.rates(system.covariates).other_food
        self._predator_bins = block_diag(*compress(bridge.predator_bins, feeding.is_predator))
        self._prey_ages = block_diag(*bridge.prey_ages)

    def truths(self, course: Course, more: Mapping[str, Array]) -> list[Truth]:
        """`more` are further extras, by species."""
        series, eats = course.series, self._eats.any()
        extras = yearly_indicators(self._system, course)
        catch = extras["landings"] + extras["dead_discards"]
        if eats:
            extras |= {"eaten": course.tonnes(course.mean(steps.EATEN)), "M2": course.overall_m2}
        exposed = course.mean(steps.EXPOSED) * course.life.weight
        return [
            Truth(
                year=int(series.years[y]),
                catch=catch[y],
                fleets=fleets,
                diet=self._diet(exposed[y].ravel()) if eats else None,
                extras={name: values[y] for name, values in extras.items()} | dict(more),
                **{name: getattr(series, name)[y] for name in QUANTITIES},
            )
            for y, fleets in enumerate(self._fleets(course))
        ]

    def _fleets(self, course: Course) -> list[tuple[FleetTruth, ...]]:
        surveyed = self._surveyed * course.mean(steps.PRESENT)
        seen = np.concatenate([course.caught, surveyed[:, :, None]], axis=2)
        fish = seen[:, self._species, self._gears]
        totals = (fish * course.life.weight[self._species]).sum(axis=2)
        if course.first_share < 1:  # a mean over part of a year is no index
            totals[0, self._gears == seen.shape[2] - 1] = np.nan
        return [
            tuple(FleetTruth(total=t, at_length=at) for t, at in zip(own, lengths, strict=True))
            for own, lengths in zip(totals.tolist(), fish[:, :, None], strict=True)
        ]

    def _diet(self, prey_biomass: Array) -> Array:
        by_bin = diet_shares(prey_biomass, self._system.suitability, self._other_food)
        diet = np.full((len(self._eats), len(self._eats)), np.nan)
        diet[self._eats] = self._predator_bins @ (by_bin @ self._prey_ages)
        return diet
