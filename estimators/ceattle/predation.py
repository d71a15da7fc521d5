"""Putting predation on the tape: from mean numbers to the M2 that they imply."""

from collections.abc import Sequence

import numpy as np

from estimators.ceattle.predation_stages import BIOMASS_AND_DEMAND, PREDATION, SUITABILITY
from mse.arrays import Array, Ints, ratio
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.fitting.parameters import Node
from mse.fitting.tape import Steps
from operating_models.ceattle.system import rations


class Predation:
    """`m2` is by (year, class), like `mean_numbers`, and `ration` by (class, year)."""

    def __init__(self, steps: Steps, mean_numbers: Node, dataset: Dataset) -> None:
        stocks = dataset.biology.food_web
        n_years, size = mean_numbers.value.shape
        weight = Classes.join(stock.weight for stock in stocks).T.copy()
        self.ration = rations(stocks).T.copy()
        biomass, demand = steps.node(size, n_years), steps.node(size, n_years)
        steps.add(BIOMASS_AND_DEMAND, [mean_numbers], [weight, self.ration], biomass, demand)
        other_food = np.concatenate([[float(s.other_food)] * s.weight[0].size for s in stocks])
        self._links, diets = _linked_diets(dataset, other_food)
        self._by_link = steps.node(len(self._links))
        scarcity, per_total, per_food = np.empty((3, size, n_years))
        steps.add(SUITABILITY, [biomass], [self._links, *diets, scarcity, per_total], self._by_link)
        inputs, constants = [demand, biomass, self._by_link], [self._links, other_food, per_food]
        self.m2 = steps.add(PREDATION, inputs, constants, steps.node(n_years, size))

    def suitability(self) -> Array:
        """(predator, prey), at the point last evaluated."""
        matrix = np.zeros((len(self.ration),) * 2)
        matrix[tuple(self._links.T)] = self._by_link.value
        return matrix


def _linked_diets(dataset: Dataset, other_food: Array) -> tuple[Ints, Sequence[Array]]:
    """The links, and the constants of the suitability stage."""
    diets, table = _diet_tables(dataset, len(other_food))
    known = np.isfinite(diets.sum(axis=2))
    diets = np.where(known[..., None], diets, 0.0)
    predator, prey = np.nonzero(diets.any(axis=0))
    # A predator with no other food has none to be unsuited to, whatever its diet leaves over.
    other = ratio(1 - diets.sum(axis=2), other_food)
    year_weight = ratio(known[table].astype(float), known[table].sum(axis=0))
    by_year = diets[:, predator, prey][table], other[table], year_weight
    return np.array([predator, prey]).T.copy(), [values.T.copy() for values in by_year]


def _diet_tables(dataset: Dataset, size: int) -> tuple[Array, Ints]:
    """Diets by (table, predator, prey), and each year's table. Table 0 is the mean diet, or NaN."""
    mean, stomachs = dataset.observations.mean_diet, dataset.observations.stomachs
    diets = np.full((1, size, size), np.nan) if mean is None else mean[None]
    table = np.zeros(dataset.biology.n_years, dtype=np.int64)
    if stomachs is not None:
        diets = np.concatenate([diets, np.where(np.isnan(stomachs.shares), diets, stomachs.shares)])
        table[stomachs.year - dataset.biology.first_year] = 1 + np.arange(len(stomachs.year))
    return diets, table
