"""Size groups and areas, suitability, M2, and the stomach contents that a fit is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import csr_array
from scipy.special import ndtri

from mse.arrays import Array, Ints, Mask, ratio, to_length
from mse.compiled import kernel
from mse.contracts import Options
from mse.contracts.options import NonNegative, OneOrMany, Positive, Share, check_names
from mse.dynamics.predation import available_food, solve_m2
from mse.errors import InputError, located
from mse.fitting.elementary import exp, log

if TYPE_CHECKING:
    from operating_models.sms.parameters import Layout, Species


Values = dict[tuple[str, str], Array]
ALL_PREDATORS = "all predators"
# The rows of what holds for each size group in one area and season.
GROUP_PRESENT, GROUP_WEIGHT, GROUP_RATION, GROUP_F, GROUP_OTHER_Z, GROUP_EXPOSED = range(6)


class Mesh(Options):
    """The logistic selection of the gear behind a key: 50% at `l50`, 25-75% over `range`."""

    l50: Positive
    range: Positive

    def selection(self, length: Array) -> Array:
        """1 / (1 + 9^((l50 − length) / range)) (Vinther and Lewy 2012, section 1.4)."""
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

    def by_age(self, species: "Species") -> tuple[Array, Array]:
        """(age, size group): shares of the fish, and their weight over the age's mean.

        N at size = N at age × key (Vinther and Lewy 2012, Eq. 7).
        """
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

    def shares_of(self, species: "Species", n_seasons: int) -> Array:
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
    predators: Ints  # the groups of predators
    prey: Ints
    exposed: Array  # 1 where M2 is part of Z, and otherwise 0


def grouped(
    layout: "Layout",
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
        predators=np.flatnonzero(layout.each("predator")[of_class]),
        prey=np.flatnonzero((layout.is_prey | layout.each("food"))[of_class]),
        exposed=layout.is_prey[of_class].astype(float),
    )


def _size_groups(layout: "Layout", sizes: Mapping[str, Sizes]) -> tuple[Ints, Array, Array]:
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


def _areas(layout: "Layout", areas: Mapping[str, Area]) -> tuple[Array, Array, Array, Array]:
    """N in an area = N × its share, anew each season (Vinther and Lewy 2012, section 1.7.1)."""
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


class Preference(NamedTuple):
    """By predator species, then prey species."""

    vulnerability: Array  # predator, prey
    overlap: Array  # predator, season, prey; the last column is other food
    other_food: Array  # tonnes
    other_food_slope: Array
    reference_weight: Array
    preferred: Array  # predator, prey: ln r at W = 1 kg
    preferred_slope: Array  # with ln W
    variance: Array  # infinite for a uniform preference
    limits: Array  # predator, prey, 4: r lies within a W^b and c W^d
    largest_prey: Array  # as a share of W

    @classmethod
    def none(cls, n_species: int, n_seasons: int) -> "Preference":
        """Of predators that eat nothing but other food, to be filled in."""
        n = n_species
        return cls(
            vulnerability=np.zeros((n, n)),
            overlap=np.ones((n, n_seasons, n + 1)),
            other_food=np.ones(n),
            other_food_slope=np.zeros(n),
            reference_weight=np.ones(n),
            preferred=np.zeros((n, n)),
            preferred_slope=np.zeros(n),
            variance=np.full(n, np.inf),
            limits=np.tile([0.0, 0.0, np.inf, 0.0], (n, n, 1)),
            largest_prey=np.full(n, np.inf),
        )


@kernel
def suitabilities(weight: Array, preference: Preference, groups: Groups) -> tuple[Array, Array]:
    """Of prey by (season, area, predator group, prey group), and of other food, in one year.

    Suitability = vulnerability × overlap × size preference. Other food = biomass × overlap ×
    (W / reference weight)^slope. Size preference is 0 outside limits on r = W / prey weight, and
    inside them 1 or exp(−(ln r − preferred)² / (2 variance)) (Vinther and Lewy 2012, Eq. 8-13).
    """
    vulnerability, overlap, food, food_slope, reference = preference[:5]
    preferred, preferred_slope, variance, limits, largest = preference[5:]
    predators, prey, species = groups.predators, groups.prey, groups.species
    n_seasons, n_areas, _ = groups.share.shape
    suit = np.zeros((n_seasons, n_areas, len(predators), len(prey)))
    other = np.zeros((n_seasons, n_areas, len(predators)))
    size, log_size = _sizes(weight, groups.of_class, groups.weight)
    food_share, by_area = groups.other_food, groups.vulnerability
    exponent, log_reference = np.zeros(suit.shape), np.empty(len(reference))
    for p in range(len(reference)):
        log_reference[p] = log(reference[p])
    for q in range(n_seasons):
        for h in range(len(predators)):
            p, own, log_own = (
                species[predators[h]],
                size[q, predators[h]],
                log_size[q, predators[h]],
            )
            if own <= 0:
                continue
            available = food[p] * overlap[p, q, len(food)]
            if food_slope[p]:
                available *= exp(food_slope[p] * (log_own - log_reference[p]))
            sharpness, heaviest = 0.5 / variance[p], largest[p] * own
            for area in range(n_areas):
                other[q, area, h] = available * food_share[area]
                s, by_species, low, high, best = -1, 0.0, 0.0, 0.0, 0.0
                for k in range(len(prey)):
                    j = np.uint64(prey[k])
                    if species[j] != s:  # the groups of a species lie together
                        s = species[j]
                        by_species = vulnerability[p, s] * overlap[p, q, s] * by_area[area, p, s]
                        low, high = limits[p, s, 0], limits[p, s, 2]
                        if limits[p, s, 1] or limits[p, s, 3]:
                            low, high = low * own ** limits[p, s, 1], high * own ** limits[p, s, 3]
                        best = log_own - preferred[p, s] - preferred_slope[p] * log_own
                    w = size[q, j]
                    if (w > 0) & (w <= heaviest) & (low <= own / w) & (own / w <= high):
                        suit[q, area, h, k] = by_species
                        exponent[q, area, h, k] = -sharpness * (best - log_size[q, j]) ** 2
    _times_exp(suit.ravel(), exponent.ravel())
    return suit, other


@kernel
def _times_exp(values: Array, exponents: Array) -> None:
    """In a loop of its own, which is vectorised."""
    for i in range(len(values)):
        values[i] *= exp(exponents[i])


@kernel
def _sizes(weight: Array, of_class: Ints, relative: Array) -> tuple[Array, Array]:
    size = np.empty((len(weight), len(of_class)))
    log_size = np.empty((len(weight), len(of_class)))
    for q in range(len(weight)):
        for j in range(len(of_class)):
            size[q, j] = weight[q, np.uint64(of_class[j])] * relative[j]
    sizes, logs = size.ravel(), log_size.ravel()
    for i in range(len(sizes)):  # in a loop of its own, which is vectorised
        logs[i] = log(sizes[i] if sizes[i] > 0 else 1.0)
    return size, log_size


@kernel
def season_m2(
    fish: Array,
    suit: Array,
    other: Array,
    of_class: Ints,
    predators: Ints,
    prey: Ints,
    on_mean: bool,
    consumption: Array,
) -> Array:
    """By group, M2 = Σ predators: N × ration × suitability / available food.

    N is that at the start, or the mean, which depends on M2 (Vinther and Lewy 2012, Eq. 4-6).
    """
    m2 = np.zeros(len(of_class))
    if not len(prey) and not consumption.size:
        return m2
    n, z = fish[GROUP_PRESENT], fish[GROUP_OTHER_Z]
    ration, weight = fish[GROUP_RATION], fish[GROUP_WEIGHT]
    demand, biomass = solve_m2(m2, n, z, predators, prey, ration, weight, suit, other, on_mean)
    if consumption.size:
        food = available_food(biomass, suit, other)
        for h in range(len(predators)):
            row, per_food = of_class[predators[h]], demand[h] / food[h] if food[h] > 0 else 0.0
            consumption[row, -1] += per_food * other[h]
            for k in range(len(prey)):
                consumption[row, of_class[prey[k]]] += per_food * suit[h, k] * biomass[k]
    return m2


@dataclass(frozen=True, kw_only=True)
class Diets:
    """A sample is the stomachs of one predator size in one season, and has Dirichlet shares.

    Each share is an item. A sample's first item holds its other food, and each item holds any
    number of cells, which are one size of one prey. Samples, items and cells are in order.
    Diets by age are those of a whole year: their season is −1, and they have a `predator_class`.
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
    predator_class: Ints | None = None  # by sample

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
            predator_class=None if self.predator_class is None else self.predator_class[keep],
        )


@dataclass(frozen=True, kw_only=True)
class Feeding:
    """The form of the predators' preferences, by species, and their stomach contents.

    `known` holds what is not estimated, and a vulnerability of 1 for each prey.
    """

    known: Preference
    overlap_number: Ints  # like the overlap: which parameter it is, or −1
    lognormal: Mask
    sloped: Mask  # whether other food changes with the predator's size
    precision_bounds: Array  # species, 2; NaN where it is not estimated
    ration_exponent: Array  # season, species
    weight: Array  # in the objective
    diets: Diets
    pooled: tuple[tuple[int, int], ...] = ()  # predator, prey: in the diets only as other food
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
