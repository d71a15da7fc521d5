"""What a fit is given of the predators: their stomach contents, and the form of their tastes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from mse.arrays import Array, Ints, Mask
from operating_models.sms.preference import Preference

Values = dict[tuple[str, str], Array]
ALL_PREDATORS = "all predators"


@dataclass(frozen=True, kw_only=True)
class Diets:
    """A sample is the stomachs of one predator size in one season, and has Dirichlet shares.

    Each share is an item. A sample's first item holds its other food, and each item holds any
    number of cells, which are one size of one prey. Samples, items and cells are in order.
    """

    year: Ints  # by sample, as a position
    season: Ints
    predator: Ints
    predator_weight: Array
    level: Array  # of sampling: Σα = precision × level − 1
    concentration: Array  # Σα where it is given, else NaN
    sample: Ints  # by item
    log_share: Array
    item: Ints  # by cell
    prey: Ints
    prey_weight: Array
    key: csr_array  # cell, class: the share of the class that has the cell's size

    @property
    def first_items(self) -> Ints:
        """By sample, and lastly the number of items."""
        return np.searchsorted(self.sample, np.arange(len(self.year) + 1))

    def where(self, keep: Mask) -> Self:
        items = keep[self.sample]
        cells = items[self.item]
        by_sample = ("year", "season", "predator", "predator_weight", "level", "concentration")
        return replace(
            self,
            **{name: getattr(self, name)[keep] for name in by_sample},
            sample=(np.cumsum(keep) - 1)[self.sample[items]],
            log_share=self.log_share[items],
            item=(np.cumsum(items) - 1)[self.item[cells]],
            prey=self.prey[cells],
            prey_weight=self.prey_weight[cells],
            key=self.key[np.flatnonzero(cells)],
        )


@dataclass(frozen=True, kw_only=True)
class Feeding:
    """By species. `known` holds what is not estimated, and a vulnerability of 1 for each prey."""

    known: Preference
    overlap_number: Ints  # like the overlap: which parameter it is, or −1
    lognormal: Mask
    sloped: Mask  # whether other food changes with the predator's size
    precision_bounds: Array  # species, 2; NaN where it is not estimated
    ration_exponent: Array  # season, species
    weight: Array  # in the objective
    diets: Diets
    held: frozenset[str] = frozenset()  # parameters that stay at their starting values

    @property
    def predators(self) -> Ints:
        return np.flatnonzero(self.known.vulnerability.any(axis=1))

    def prey_of(self, predator: int) -> Ints:
        return np.flatnonzero(self.known.vulnerability[predator])

    def through(self, n_years: int) -> Self:
        return replace(self, diets=self.diets.where(self.diets.year < n_years))

    def preference(self, values: Values, names: Sequence[str]) -> Preference:
        result = Preference(*(array.copy() for array in self.known))
        numbered = self.overlap_number >= 0
        if numbered.any():
            overlaps = np.exp(values["log_overlap", ALL_PREDATORS])
            result.overlap[numbered] = overlaps[self.overlap_number[numbered]]
        for p in self.predators:
            result.vulnerability[p, self.prey_of(p)] = np.exp(values["log_vulnerability", names[p]])
            if self.sloped[p]:
                result.other_food_slope[p] = values["other_food_slope", names[p]][0]
            if self.lognormal[p]:
                result.preferred[p] = values["log_size_ratio", names[p]][0]
                result.variance[p] = np.exp(values["log_size_variance", names[p]][0])
        return result
