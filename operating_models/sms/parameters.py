"""The species, their rates by year, season and age, and the other inputs of an SMS fit.

The values that a fit estimates are kept apart, by (name, owner), on the scale they are fitted on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mse.arrays import Array, Ints, Mask, ratio
from mse.contracts import Stock
from mse.contracts.original import OriginalResults
from mse.dynamics.classes import Classes
from mse.dynamics.recruitment import Curve, StockRecruit
from operating_models.sms.predation import Feeding, Groups, Preference, Values, grouped

BY_YEAR = (
    "weight",
    "catch_weight",
    "landed",
    "maturity",
    "m1",
    "total_m",
    "inside",
    "ration",
    "other_numbers",
)


@dataclass(frozen=True, kw_only=True)
class Species:
    """An other predator is not assessed: its numbers are given, and its ages may be sizes."""

    name: str
    first_age: int = 0
    last_age: int
    assessed: bool = True
    plus_group: bool = False
    predator: bool = False
    prey: bool = False  # whether its Z is F + M1 + M2, and not F + M
    food: bool = False  # whether predators eat it, even if it is no prey in that sense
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
        self.is_assessed, self.is_prey = self.each("assessed"), self.each("prey")
        self._first_other = int(self.is_assessed.sum())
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
        spread[..., self._first_other :] = 0.0
        return spread

    def mean_f(self, annual_f: Array) -> Array:
        """The mean over each stock's customary ages."""
        return self.by_stock(annual_f * self._mean_f_weight)

    @cached_property
    def next_class(self) -> Ints:
        """Where survivors go on 1 January, or −1 if they leave the model."""
        own = np.arange(self.size)
        older = np.where(self.is_last_age, np.where(self.is_plus_group, own, -1), own + 1)
        return np.where(self.is_assessed, older, -1)

    @cached_property
    def in_schema(self) -> Mask:
        """The classes of the common schema, which leaves out age 0."""
        return self.age > 0


# Every refit asks for the same ones. They are shared, so never change them.
shared_layout, _shared_groups = lru_cache(Layout), lru_cache(grouped)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Arrays are by (year, season, class), and 0 where no fish are alive. Rates are per season."""

    layout: Layout
    first_year: int
    weight: Array
    catch_weight: Array
    landed: Array  # the share of the catch that is not discarded
    maturity: Array
    m1: Array
    total_m: Array  # for species that are no prey, and for single-species assessments
    inside: Array  # the share of the stock that is in the predation area
    ration: Array
    other_numbers: Array  # of other predators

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
    def has_discards(self) -> bool:
        return bool((self.landed < 1).any())

    @cached_property
    def residual_m(self) -> Array:
        """All natural mortality but the modelled predation."""
        return np.where(self.layout.is_prey, self.m1, self.total_m)

    @cached_property
    def rates(self) -> Array:
        """(year, 5, season, class), as the kernels take them."""
        parts = self.weight, self.residual_m, self.inside, self.ration, self.other_numbers
        return np.concatenate([own[:, None] for own in parts], axis=1)

    def with_food(self, eaten: Mask) -> Self:
        """`eaten` is by species."""
        old = self.layout
        members = (replace(own, food=bool(e)) for own, e in zip(old.members, eaten, strict=True))
        return replace(self, layout=Layout(tuple(members), old.n_seasons, old.recruit_season))

    def without_predation(self) -> Self:
        return replace(self, m1=self.total_m, ration=np.zeros_like(self.ration))

    def only(self, stock: int) -> Self:
        """One stock on its own, with its total M."""
        layout, place = self.layout, self.layout.slices[stock]
        arrays = {name: getattr(self, name)[..., place].copy() for name in BY_YEAR}
        arrays |= {"m1": arrays["total_m"], "ration": np.zeros(arrays["ration"].shape)}
        alone = shared_layout((layout.members[stock],), layout.n_seasons, layout.recruit_season)
        return type(self)(layout=alone, first_year=self.first_year, **arrays)

    def through(self, last_year: int) -> Self:
        n_years = last_year - self.first_year + 1
        return replace(self, **{name: getattr(self, name)[:n_years] for name in BY_YEAR})

    def next_year(self, like: slice = slice(-1, None)) -> Self:
        """The year after the last, with the mean conditions of the years at `like`."""
        means = {name: getattr(self, name)[like].copy() for name in BY_YEAR}
        if len(means["weight"]) > 1:
            means = {name: own.mean(axis=0, keepdims=True) for name, own in means.items()}
            for name in "weight", "catch_weight":  # 0 marks a missing weight
                known = (getattr(self, name)[like] > 0).mean(axis=0)
                means[name] = means[name] / np.where(known > 0, known, 1.0)
        return replace(self, first_year=self.first_year + self.n_years, **means)

    def with_other_predators(self, source: "Parameters") -> Self:
        arrays: dict[str, Any] = {
            name: np.where(self.layout.is_assessed, getattr(self, name), getattr(source, name))
            for name in BY_YEAR
        }
        return replace(self, **arrays)

    def followed_by(self, later: "Parameters", n_years: int) -> Self:
        """With the one year of `later` repeated at the end."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), *[getattr(later, name)] * n_years])
            for name in BY_YEAR
        }
        return replace(self, **arrays)


def variances_from(least_sd: float) -> tuple[float, float]:
    """The limits of a variance on the log scale."""
    return max(least_sd**2, 1e-12), 2.0


def group_of(starts: Ints, members: Ints) -> Ints:
    """The group of each age or year, given each group's first; −1 before the first group."""
    return np.searchsorted(starts, members, side="right") - 1


def season_of(month: float, n_seasons: int) -> tuple[int, float]:
    """The season that a month from 0 to 12 falls in, and the share of it that has passed."""
    seasons = month / 12 * n_seasons
    season = min(int(seasons), n_seasons - 1)
    return season, seasons - season


@dataclass(frozen=True, kw_only=True)
class Fishery:
    """A stock's catches, and the form of its F. Groups are −1 for ages that are in none."""

    period: Ints  # year: within one, the season and age effects are constant
    age_group: Ints  # age
    season_group: Ints  # age
    season_effect: Array  # period, season group, season; NaN where it is estimated
    effort: Array  # year, season: a known factor of F, 0 in a closure
    year_basis: Array  # year, parameter: ln year effect is linear in its parameters
    knots: Ints | None = None  # the years of those parameters, if they are not one a year
    year_limits: tuple[float, float] = (0.01, 10.0)
    catch: Array  # year, season, age: thousands
    fitted: Mask  # like catch. Annual catches stand in the season of recruitment.
    annual: bool
    unaged: Array | None = None  # year, 2: tonnes and log sd of a catch whose ages are not known
    variance_group: Ints  # age
    seasonal_variance: bool
    variance_limits: tuple[float, float]
    empirical_variance: bool = False  # that of the residuals, in place of a parameter
    weight: float = 1.0  # in the objective

    def f(self, values: Values, name: str) -> Array:
        """(year, season, age): F = year × season × age effect (Vinther and Lewy 2012, Eq. 3)."""
        by_year = np.exp(self.year_basis @ values["log_year_effect", name])
        estimated = np.exp(values["log_season_effect", name])
        by_season = np.where(np.isnan(self.season_effect), estimated, self.season_effect)
        by_age = np.exp(values["log_age_effect", name])[:, None, self.age_group]
        pattern = by_season[:, self.season_group].transpose(0, 2, 1) * by_age
        pattern *= (self.age_group >= 0) & (self.season_group >= 0)
        return (by_year[:, None] * self.effort)[..., None] * pattern[self.period]

    def through(self, n_years: int) -> Self:
        period, basis = self.period[:n_years], self.year_basis[:n_years, :n_years]
        return replace(
            self,
            period=period,
            season_effect=self.season_effect[: period.max() + 1],
            effort=self.effort[:n_years],
            year_basis=basis,
            catch=self.catch[:n_years],
            fitted=self.fitted[:n_years],
            unaged=None if self.unaged is None else self.unaged[:n_years],
        )


@dataclass(frozen=True, kw_only=True)
class Survey:
    """An index of numbers at age, from `start` to `end`, which are shares of its season."""

    name: str
    species: int
    season: int
    start: float
    end: float
    q_group: Ints  # age; −1 for ages that it does not cover
    variance_group: Ints
    index: Array  # year and the one after the last, age; NaN where there is none
    variance_limits: tuple[float, float] = variances_from(0.0)
    weight: float = 1.0
    known_q: float | None = None  # of the oldest ages

    def through(self, n_years: int) -> Self:
        none = np.full_like(self.index[:1], np.nan)
        return replace(self, index=np.vstack([self.index[:n_years], none]))


@dataclass(frozen=True, kw_only=True)
class RecruitmentTerm:
    """The stock-recruit term of the objective."""

    curve: Curve
    breakpoint: float | None = None  # of a hockey stick, if it is given
    fitted: Mask  # year
    variance_limits: tuple[float, float]
    weight: float
    unseen: tuple[int, ...] = ()  # as positions: the first year's ages whose cohorts have no data

    @property
    def estimates_beta(self) -> bool:
        return self.curve != "mean" and self.breakpoint is None

    def relation(self, values: Values, name: str) -> StockRecruit:
        """Median R = α, αS exp(−βS), αS / (1 + βS) or α min(S, β), where S is SSB.

        Vinther and Lewy 2012, Eq. 28-30 and 33.
        """
        beta = np.exp(values["log_beta", name][0]) if self.estimates_beta else self.breakpoint
        return StockRecruit(
            curve=self.curve,
            alpha=float(np.exp(values["log_alpha", name][0])),
            beta=float(beta or 0.0),
            sd=float(np.exp(values["log_recruit_variance", name][0] / 2)),
            bias_correction=False,
        )


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """All that a fit of a run is made from. `fisheries` and `recruitment` are by stock."""

    parameters: Parameters
    fisheries: tuple[Fishery, ...]
    surveys: tuple[Survey, ...]
    recruitment: tuple[RecruitmentTerm, ...]
    feeding: Feeding | None
    limits: Mapping[tuple[str, str], float] = field(default_factory=dict)  # Blim or Bpa, stock
    stored: Values | None = None  # the run's own estimates
    original: OriginalResults | None = None  # only while the model and the years are the run's
    notes: tuple[str, ...] = ()

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(stock.name for stock in self.parameters.stocks)

    @property
    def groups(self) -> Groups:
        return _shared_groups(self.parameters.layout)

    def without_predation(self) -> Self:
        if self.feeding is None:
            return self
        parameters = self.parameters.without_predation()
        return replace(self, parameters=parameters, feeding=None, stored=None, original=None)

    def only(self, stock: int) -> Self:
        """One stock on its own, with its total M."""
        return replace(
            self,
            parameters=self.parameters.only(stock),
            fisheries=(self.fisheries[stock],),
            surveys=tuple(replace(own, species=0) for own in self.surveys if own.species == stock),
            recruitment=(self.recruitment[stock],),
            feeding=None,
        )

    def through(self, last_year: int) -> Self:
        n_years = last_year - self.parameters.first_year + 1
        if n_years == self.parameters.n_years:
            return self
        return replace(
            self,
            parameters=self.parameters.through(last_year),
            fisheries=tuple(fishery.through(n_years) for fishery in self.fisheries),
            surveys=tuple(survey.through(n_years) for survey in self.surveys),
            recruitment=tuple(
                replace(own, fitted=own.fitted[:n_years]) for own in self.recruitment
            ),
            feeding=self.feeding and self.feeding.through(n_years),
            original=None,
        )

    def preference(self, values: Values) -> Preference:
        layout = self.parameters.layout
        if self.feeding is None:
            return Preference.none(len(layout.names), layout.n_seasons)
        return self.feeding.preference(values, layout.names)


@dataclass(frozen=True, kw_only=True)
class SpeciesStructure:
    """Arrays are by (season, age), and relative, so that a policy's assumptions still apply."""

    plus_group: bool
    mean_f_ages: tuple[int, int]
    weight: Array  # over the year's
    feeding: Array  # shares of the year's demand
    fishing: Array  # shares of the year's F
    past_fishing: Array | None = None  # the same by year of the history; 0 where there was none

    def fishing_in(self, years: Ints) -> Array:
        """The mean shares of these years, given as positions in the history or beyond it."""
        if self.past_fishing is None:
            return self.fishing
        by_year = np.concatenate([self.past_fishing, self.fishing[None]])
        return _shares(by_year.take(years[years >= 0], axis=0, mode="clip").sum(axis=0))


@dataclass(frozen=True, kw_only=True)
class PredatorStructure:
    """What stomachs by size and season tell of a predator, and yearly diets by age do not."""

    lognormal: bool
    limits: dict[str, Array]  # by prey, as in `Preference`
    largest_prey: float | None
    overlap: dict[str, Array]  # by prey: factors by season
    other_food_overlap: Array

    @classmethod
    def of(cls, preference: Preference, p: int, names: Sequence[str]) -> "PredatorStructure":
        prey = np.flatnonzero(preference.vulnerability[p]).tolist()
        largest = preference.largest_prey[p]
        return cls(
            lognormal=bool(np.isfinite(preference.variance[p])),
            limits={names[s]: preference.limits[p, s] for s in prey},
            largest_prey=float(largest) if np.isfinite(largest) else None,
            overlap={names[s]: preference.overlap[p, :, s] for s in prey},
            other_food_overlap=preference.overlap[p, :, -1],
        )


@dataclass(frozen=True)
class Structure:
    """What an SMS assessment would know, and the common schema has no place for."""

    species: dict[str, SpeciesStructure]
    predators: dict[str, PredatorStructure] = field(default_factory=dict)
    first_year: int = 0  # of the history

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        f: Array,
        pattern: Array,
        preference: Preference,
        stocks: Sequence[Stock],
    ) -> "Structure":
        """Means over the years of `parameters`. `stocks` are its species in the common schema."""
        layout, by_species = parameters.layout, {}
        demand = parameters.ration * np.where(
            layout.is_assessed, parameters.inside, parameters.other_numbers
        )
        for s, (species, stock) in enumerate(zip(layout.members, stocks, strict=True)):
            shown = (layout.species == s) & layout.in_schema
            weight = parameters.weight[..., shown]
            yearly = stock.weight[: parameters.n_years] * (weight > 0)
            by_species[species.name] = SpeciesStructure(
                plus_group=species.plus_group,
                mean_f_ages=species.mean_f_ages,
                weight=ratio(weight.sum(axis=0), yearly.sum(axis=0), otherwise=1.0),
                feeding=_shares(demand[..., shown].sum(axis=0)),
                fishing=_shares(pattern[:, shown]),
                past_fishing=ratio(f[..., shown], f[..., shown].sum(axis=1, keepdims=True)),
            )
        names, eating = layout.names, np.flatnonzero(preference.vulnerability.any(axis=1))
        predators = {names[p]: PredatorStructure.of(preference, p, names) for p in eating.tolist()}
        return cls(by_species, predators, parameters.first_year)


def _shares(by_season: Array) -> Array:
    return ratio(by_season, by_season.sum(axis=0), otherwise=1 / len(by_season))
