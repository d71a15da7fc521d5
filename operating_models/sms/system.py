"""The species of an SMS system, and what is given of them by year, season and age."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mse.arrays import Array, Ints, Mask
from mse.dynamics.classes import Classes

BY_YEAR = ("weight", "catch_weight", "maturity", "m1", "total_m", "inside", "ration", "given")


@dataclass(frozen=True, kw_only=True)
class Species:
    """An other predator is not assessed: its numbers are given, and its ages may be sizes."""

    name: str
    first_age: int = 0
    last_age: int
    assessed: bool = True
    plus_group: bool = False
    predator: bool = False
    prey: bool = False
    mean_f_ages: tuple[int, int] = (0, 0)
    n_sexes = 1

    @property
    def n_ages(self) -> int:
        return self.last_age - self.first_age + 1

    @property
    def ages(self) -> Ints:
        return np.arange(self.first_age, self.last_age + 1)


class Layout(Classes):
    """The class axis: assessed species and then other predators, each by age."""

    def __init__(self, species: tuple[Species, ...], n_seasons: int, recruit_season: int) -> None:
        super().__init__(cast(Any, species))
        self.members, self.n_seasons, self.recruit_season = species, n_seasons, recruit_season
        self.names = tuple(own.name for own in species)
        self.n_assessed = sum(own.assessed for own in species)
        self.age = np.concatenate([own.ages for own in species])
        self.is_assessed = self.each("assessed")
        self.keeps_survivors = self.is_plus_group & self.each("plus_group")
        self.alive = ~((np.arange(n_seasons)[:, None] < recruit_season) & self.is_first_age)
        low, high = self.each("mean_f_ages").T
        in_mean = (self.age >= low) & (self.age <= high)
        self._mean_f_weight = in_mean / np.maximum(self.total(in_mean * 1.0), 1)[self.species]

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of the species, by class."""
        return np.array([getattr(own, attribute) for own in self.members])[self.species]

    def by_stock(self, by_class: Array) -> Array:
        """Sums by assessed species over the last axis."""
        return self.total(by_class)[..., : self.n_assessed]

    def by_class(self, by_stock: ArrayLike) -> Array:
        """Values by assessed species on the last axis, repeated for their ages."""
        spread = np.asarray(by_stock, dtype=float).take(self.species, axis=-1, mode="clip")
        return np.where(self.is_assessed, spread, 0.0)

    def mean_f(self, annual_f: Array) -> Array:
        """The mean over each stock's customary ages."""
        return self.by_stock(annual_f * self._mean_f_weight)

    @cached_property
    def next_class(self) -> Ints:
        """Where survivors go on 1 January, or −1 if they leave the model."""
        own = np.arange(self.size)
        older = np.where(self.is_plus_group, np.where(self.keeps_survivors, own, -1), own + 1)
        return np.where(self.is_assessed, older, -1)

    @cached_property
    def seen_yearly(self) -> Mask:
        """The classes of the common schema, which leaves out age 0."""
        return self.age > 0


@dataclass(frozen=True, kw_only=True)
class System:
    """Arrays are by (year, season, class), and 0 where no fish are alive. Rates are per season."""

    layout: Layout
    first_year: int
    weight: Array
    catch_weight: Array
    maturity: Array
    m1: Array
    total_m: Array  # for species that are no prey, and for single-species assessments
    inside: Array  # the share of the stock that is in the predation area
    ration: Array
    given: Array  # numbers of other predators

    @property
    def n_years(self) -> int:
        return len(self.weight)

    @property
    def years(self) -> Ints:
        return self.first_year + np.arange(self.n_years)

    @property
    def stocks(self) -> tuple[Species, ...]:
        return self.layout.members[: self.layout.n_assessed]

    @cached_property
    def cells(self) -> Ints:
        """Each cell's position in a flat array, which goes on for a year after the last."""
        _, n_seasons, size = self.weight.shape
        return np.arange((self.n_years + 1) * n_seasons * size).reshape(-1, n_seasons, size)

    @cached_property
    def has_predation(self) -> bool:
        return bool(self.ration.any())

    @cached_property
    def residual_m(self) -> Array:
        """All natural mortality but the modelled predation."""
        return np.where(self.layout.each("prey"), self.m1, self.total_m)

    @cached_property
    def rates(self) -> Array:
        """(year, 5, season, class), as the kernels take them."""
        return np.stack([self.weight, self.residual_m, self.inside, self.ration, self.given], 1)

    def without_predation(self) -> Self:
        return replace(self, m1=self.total_m, ration=np.zeros_like(self.ration))

    def only(self, stock: int) -> Self:
        """One stock on its own, with its total M."""
        layout, whole = self.layout, self.without_predation()
        arrays = {name: getattr(whole, name)[..., layout.slices[stock]].copy() for name in BY_YEAR}
        alone = Layout((layout.members[stock],), layout.n_seasons, layout.recruit_season)
        return replace(self, layout=alone, **arrays)

    def through(self, last_year: int) -> Self:
        n_years = last_year - self.first_year + 1
        return replace(self, **{name: getattr(self, name)[:n_years] for name in BY_YEAR})

    def next_year(self, like: slice = slice(-1, None)) -> Self:
        """The year after the last, with the mean conditions of the years at `like`."""
        means = {name: getattr(self, name)[like].mean(axis=0, keepdims=True) for name in BY_YEAR}
        for name in "weight", "catch_weight":  # 0 marks a missing weight
            known = (getattr(self, name)[like] > 0).mean(axis=0)
            means[name] = means[name] / np.where(known > 0, known, 1.0)
        return replace(self, first_year=self.first_year + self.n_years, **means)

    def followed_by(self, later: "System", n_years: int) -> Self:
        """With the one year of `later` repeated at the end."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), *[getattr(later, name)] * n_years])
            for name in BY_YEAR
        }
        return replace(self, **arrays)
