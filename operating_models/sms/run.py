"""All that an SMS fit is made from: the givens, the observations and the model's structure.

Parameter values are kept apart, by (name, owner), on the scale that they are fitted on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mse.arrays import Array, Ints, Mask, ratio
from mse.dynamics.recruitment import Curve, StockRecruit
from operating_models.sms.feeding import Feeding, Values
from operating_models.sms.groups import Groups, grouped
from operating_models.sms.history import History, replay
from operating_models.sms.preference import Preference
from operating_models.sms.system import System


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
    """F = year effect × season effect × age effect. Groups are −1 for ages that are in none."""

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
    weight: float = 1.0  # in the objective

    def f(self, values: Values, name: str) -> Array:
        """(year, season, age)."""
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

    def seen(self, history: History) -> Array:
        """(year, age): mean numbers while the survey lasts."""
        place = history.system.layout.slices[self.species]
        numbers, z = history.numbers[:, self.season, place], history.z[:, self.season, place]
        span = z * (self.end - self.start)
        return numbers * np.exp(-z * self.start) * ratio(-np.expm1(-span), span, otherwise=1.0)

    def catchability(self, values: Values) -> Array:
        return np.exp(values["log_q", self.name])[self.q_group] * (self.q_group >= 0)

    def through(self, n_years: int) -> Self:
        none = np.full_like(self.index[:1], np.nan)
        return replace(self, index=np.vstack([self.index[:n_years], none]))


@dataclass(frozen=True, kw_only=True)
class Spawning:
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
        """As SMS fits it, the curve is the median."""
        beta = np.exp(values["log_beta", name][0]) if self.estimates_beta else self.breakpoint
        return StockRecruit(
            curve=self.curve,
            alpha=float(np.exp(values["log_alpha", name][0])),
            beta=float(beta or 0.0),
            sd=float(np.exp(values["log_recruit_variance", name][0] / 2)),
            bias_correction=False,
        )


@dataclass(frozen=True, kw_only=True)
class Run:
    """`fisheries` and `spawning` are by stock."""

    system: System
    fisheries: tuple[Fishery, ...]
    surveys: tuple[Survey, ...]
    spawning: tuple[Spawning, ...]
    feeding: Feeding | None
    blim: Mapping[str, float] = field(default_factory=dict)  # tonnes, where the files give one
    notes: tuple[str, ...] = ()

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(stock.name for stock in self.system.stocks)

    @cached_property
    def groups(self) -> Groups:
        return grouped(self.system.layout)

    def without_predation(self) -> Self:
        return replace(self, system=self.system.without_predation(), feeding=None)

    def only(self, stock: int) -> Self:
        """One stock on its own, with its total M."""
        return replace(
            self,
            system=self.system.only(stock),
            fisheries=(self.fisheries[stock],),
            surveys=tuple(replace(own, species=0) for own in self.surveys if own.species == stock),
            spawning=(self.spawning[stock],),
            feeding=None,
        )

    def through(self, last_year: int) -> Self:
        n_years = last_year - self.system.first_year + 1
        if n_years == self.system.n_years:
            return self
        return replace(
            self,
            system=self.system.through(last_year),
            fisheries=tuple(fishery.through(n_years) for fishery in self.fisheries),
            surveys=tuple(survey.through(n_years) for survey in self.surveys),
            spawning=tuple(replace(own, fitted=own.fitted[:n_years]) for own in self.spawning),
            feeding=self.feeding and self.feeding.through(n_years),
        )

    def preference(self, values: Values) -> Preference:
        layout = self.system.layout
        if self.feeding is None:
            return Preference.none(len(layout.names), layout.n_seasons)
        return self.feeding.preference(values, layout.names)

    def replay(self, values: Values, with_meals: bool = False) -> History:
        system, layout = self.system, self.system.layout
        f, first = np.zeros_like(system.weight), np.zeros(layout.size)
        for name, fishery, place in zip(self.species, self.fisheries, layout.slices, strict=False):
            f[..., place] = fishery.f(values, name)
            first[place][1:] = np.exp(values["log_first_numbers", name])
        recruits = np.exp([values["log_recruits", name] for name in self.species]).T
        preference, f = self.preference(values), f * layout.alive
        return replay(system, preference, self.groups, first, recruits, f, with_meals=with_meals)
