"""Splitting each age into size groups, and each of those over areas, for predation."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from mse.arrays import Array, Ints, ratio, to_length
from mse.contracts import Options
from mse.contracts.options import NonNegative, OneOrMany, Positive, Share, check_names
from mse.errors import InputError, located
from operating_models.sms.system import Layout, Species


class Mesh(Options):
    """The logistic selection of the gear behind a key: 50% at `l50`, 25-75% over `range`."""

    l50: Positive
    range: Positive

    def selection(self, length: Array) -> Array:
        return 1 / (1 + 9.0 ** np.minimum((self.l50 - length) / self.range, 200))


class Sizes(Options):
    """An age-length `key`, with a row for each age from 0 and a column for each of `lengths`.
    Or else `groups` equal shares of a lognormal length at age, whose spread is `cv`.

    Weight goes as length^`exponent`, scaled so that each age keeps its mean weight.
    """

    lengths: list[Positive] | None = None
    key: list[list[NonNegative]] | None = None
    mesh: Mesh | None = None
    cv: NonNegative | None = None
    groups: Annotated[int, Field(ge=1, le=50)] = 5
    exponent: Positive = 3.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.key is None) == (self.cv is None) or (self.key is None) != (self.lengths is None):
            raise ValueError("give either key and lengths, or cv.")
        if self.key is None and self.mesh is not None:
            raise ValueError("mesh corrects an observed key, so give key and lengths too.")
        if any(len(row) != len(self.lengths or ()) or not any(row) for row in self.key or ()):
            raise ValueError("each row of key needs a share for each length, and not all 0.")
        return self

    def by_age(self, species: Species) -> tuple[Array, Array]:
        """(age, size group): shares of the fish, and their weight over the age's mean."""
        if self.key is None:
            quantiles = ndtri((np.arange(self.groups) + 0.5) / self.groups)
            length = np.exp(quantiles * np.sqrt(np.log1p((self.cv or 0) ** 2)))
            key = np.ones((species.n_ages, self.groups))
        elif len(self.key) != species.n_ages:
            raise InputError(f"key: give {species.n_ages} rows, for ages 0 to {species.last_age}.")
        else:
            length, key = np.array(self.lengths), np.array(self.key)
            key = key / self.mesh.selection(length) if self.mesh else key
        key = key / key.sum(axis=1, keepdims=True)
        weight = length**self.exponent
        return key, weight / (key @ weight)[:, None]


class Area(Options):
    """`share` is the area's part of other food, and of each species not in `distribution`.

    A distribution is one share, shares by age, or lists by season of shares by age. The factors in
    `vulnerability` are by predator and prey. Those in `fishing` move a species' F between areas.
    """

    share: Share
    distribution: dict[str, OneOrMany[OneOrMany[Share]]] = Field(default_factory=dict)
    vulnerability: dict[str, dict[str, NonNegative]] = Field(default_factory=dict)
    fishing: dict[str, NonNegative] = Field(default_factory=dict)

    def shares_of(self, species: Species, n_seasons: int) -> Array:
        """(season, age). The last share of a list holds for older ages."""
        given = self.distribution.get(species.name, self.share)
        by_season = isinstance(given, list) and any(isinstance(row, list) for row in given)
        rows = given if isinstance(given, list) and by_season else [given] * n_seasons
        if len(rows) != n_seasons or any(np.size(row) > species.n_ages for row in rows):
            raise InputError(
                f"distribution.{species.name}: give at most {species.n_ages} shares, one an age, "
                f"or {n_seasons} such lists, one a season."
            )
        return np.array([to_length(np.atleast_1d(row), species.n_ages) for row in rows], float)


class Groups(NamedTuple):
    """By size group. Without keys, each class is one group."""

    of_class: Ints
    species: Ints
    weight: Array  # over that of its class
    ration: Array  # season, group: over that of its class
    share: Array  # season, area, group: of the fish of its class
    fishing: Array  # season, area, group: F over that of its class
    other_food: Array  # area: its share
    vulnerability: Array  # area, predator, prey: a factor
    hunters: Ints  # the groups of predators
    prey: Ints


def grouped(
    layout: Layout,
    sizes: Mapping[str, Sizes] | None = None,
    areas: Mapping[str, Area] | None = None,
    ration_exponent: Array | None = None,
) -> Groups:
    """`ration_exponent` is by (season, species), and 0 where the ration is given by age."""
    of_class, key, weight = _size_groups(layout, sizes or {})
    species = layout.species[of_class]
    exponent = np.zeros((layout.n_seasons, len(layout.names)))
    exponent = exponent if ration_exponent is None else ration_exponent
    share, fishing, other_food, vulnerability = _areas(layout, areas or {"": Area(share=1)})
    return Groups(
        of_class=of_class,
        species=species,
        weight=weight,
        ration=weight ** exponent.take(species, axis=1),
        share=share.take(of_class, axis=2) * key,
        fishing=fishing.take(of_class, axis=2),
        other_food=other_food,
        vulnerability=vulnerability,
        hunters=np.flatnonzero(layout.each("predator")[of_class]),
        prey=np.flatnonzero(layout.each("prey")[of_class]),
    )


def _size_groups(layout: Layout, sizes: Mapping[str, Sizes]) -> tuple[Ints, Array, Array]:
    check_names("sizes", "species", sizes, layout.names)
    parts = []
    for species, start in zip(layout.members, layout.starts, strict=True):
        key = weight = np.ones((species.n_ages, 1))
        if species.name in sizes:
            with located(f"sizes.{species.name}"):
                key, weight = sizes[species.name].by_age(species)
        parts.append((start + np.nonzero(key)[0], key[key > 0], weight[key > 0]))
    of_class, shares, weights = map(np.concatenate, zip(*parts, strict=True))
    return of_class, shares, weights


def _areas(layout: Layout, areas: Mapping[str, Area]) -> tuple[Array, Array, Array, Array]:
    names, shares = layout.names, []
    for name, area in areas.items():
        with located(f"areas.{name}"):
            prey = [name for factors in area.vulnerability.values() for name in factors]
            check_names("distribution", "species", area.distribution, names)
            check_names("vulnerability", "species", [*area.vulnerability, *prey], names)
            check_names("fishing", "species", area.fishing, names[: layout.n_assessed])
            shares.append(np.hstack([area.shares_of(s, layout.n_seasons) for s in layout.members]))
    share, food = np.stack(shares, axis=1), np.array([area.share for area in areas.values()])
    uneven = layout.total(np.abs(share.sum(axis=1) - 1).max(axis=0)) > 1e-5
    if abs(food.sum() - 1) > 1e-5:
        raise InputError(f"areas: the areas' shares sum to {food.sum():g}. Make them sum to 1.")
    if uneven.any():
        raise InputError(
            f"areas: the distribution of {', '.join(np.array(names)[uneven])} must sum to 1 over "
            "the areas, at each age and in each season."
        )
    share /= share.sum(axis=1, keepdims=True)
    effort = np.array([[a.fishing.get(name, 1.0) for name in names] for a in areas.values()])
    effort = effort.take(layout.species, axis=1)
    factors = [
        [[a.vulnerability.get(predator, {}).get(name, 1.0) for name in names] for predator in names]
        for a in areas.values()
    ]
    fishing = ratio(effort, (effort * share).sum(axis=1, keepdims=True))
    return share, fishing, food / food.sum(), np.array(factors)
