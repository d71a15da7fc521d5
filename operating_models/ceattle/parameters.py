"""A CEATTLE system's rates by year, and the growth curve that can set its weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # it loads scipy.optimize, which is slow, only on first use

from mse.arrays import Array, ratio
from mse.contracts import Biology, Stock
from mse.contracts.common_biology import once_per_biology
from mse.contracts.options import check_names
from mse.dynamics.classes import Classes
from mse.dynamics.recruitment import Recruitment
from mse.errors import InputError
from operating_models.ceattle.mortality import LongRunM, VaryingM
from operating_models.ceattle.options import Growth
from operating_models.ceattle.predation import Feeding, SizePreference, log_weight_ratios, rations

MONTHS = 12
_NAMES = ("H", "K", "t0", "log_d", "effect")


class UnfishedStart(NamedTuple):
    """Factors that take a stock's initial F out of its history."""

    recruits: float  # that were spawned before the first year
    first_year: Array  # age


class BiologyByClass:
    """The part of Parameters that follows from the biology alone."""

    def __init__(self, biology: Biology, predation: bool) -> None:
        self.stocks = stocks = modelled_stocks(biology, predation)
        self.classes = classes = Classes(stocks)
        self.weight = Classes.join(stock.weight for stock in stocks)
        self.ssb_per_fish = Classes.join(stock.ssb_per_fish() for stock in stocks)
        self.ration = rations(stocks)
        self.spawning_time = np.array([own.spawn_month / MONTHS for own in stocks])[classes.species]
        self.recruit_share = np.zeros(classes.size)
        self.recruit_share[classes.is_first_age] = [x for s in stocks for x in s.recruit_shares()]
        self.fleet_species = np.array([fleet.species for fleet in biology.fleets], dtype=np.int64)
        self._membership = 1.0 * (self.fleet_species[:, None] == np.arange(len(biology.stocks)))
        is_fishery = np.array([float(fleet.kind == "fishery") for fleet in biology.fleets])
        stated = is_fishery * [fleet.f_share for fleet in biology.fleets]
        is_stated = self.species_f(stated)[self.fleet_species] > 0
        # As the fleets state them, or else equal.
        self.default_f_shares = self.f_shares(np.where(is_stated, stated, is_fishery))
        self.f_share_is_open = ~is_stated & (self.species_f(is_fishery)[self.fleet_species] > 1)

    def species_f(self, fleet_f: Array) -> Array:
        """Sums over each species' fleets, along the last axis."""
        return np.asarray(fleet_f.dot(self._membership))

    def f_shares(self, fleet_f: Array) -> Array:
        """Each fleet's share of its species' F."""
        return ratio(fleet_f, self.species_f(fleet_f)[self.fleet_species])


_by_class = once_per_biology(BiologyByClass)


@dataclass(frozen=True, kw_only=True)
class Parameters(BiologyByClass):
    """Arrays are by (year, class) unless marked, over the years of `biology`."""

    biology: Biology
    m1: Array
    selectivity: tuple[Array, ...]  # by fleet: (year, class of its species)
    q: Array  # year, fleet
    suitability: Array | None = None  # predator, prey; None without predation
    preferences: tuple[SizePreference, ...] = ()  # these predators' suitability follows weight
    # Of the fleets whose lengths follow from true ages: (year, sex, length bin).
    length_selectivity: Mapping[int, Array] = field(default_factory=dict)
    q_effects: Mapping[int, Mapping[str, float]] = field(default_factory=dict)  # by covariate
    varying_m: tuple[VaryingM, ...] = ()
    usual_m1: Array | None = None  # if any varies: without deviations, in the mean climate
    # What the fit says of recruitment and of the first year, by the positions of species.
    recruitment: Mapping[int, Recruitment] = field(default_factory=dict)
    unfished_starts: Mapping[int, UnfishedStart] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(vars(_by_class(self.biology, self.suitability is not None)))

    @cached_property
    def other_food(self) -> Array:
        """By predator, O (1 − Σ_prey S) (Adams 2019, T2.1): negative if its diet sums to over 1."""
        assert self.suitability is not None
        stock = np.array([stock.other_food for stock in self.stocks])[self.classes.species]
        return stock * (1 - self.suitability.sum(axis=1))

    def long_run(self, y: int) -> LongRunM | None:
        return None if self.usual_m1 is None else LongRunM(self.usual_m1[y], self._m_correlation)

    @cached_property
    def _m_correlation(self) -> Array:
        by_species = np.zeros(len(self.stocks))
        for own in self.varying_m:
            by_species[own.species] = own.year_correlation
        return by_species[self.classes.species]

    def mean_recruits(self, recruits: Array) -> Array:
        """Of recruits by (year, species), through any last year that the stocks set for it."""
        mean = recruits.sum(axis=0) / len(recruits)
        for s, stock in enumerate(self.biology.stocks):
            if (last := stock.mean_recruits_last_year) is not None:
                mean[s] = recruits[: max(last - self.biology.first_year, 0) + 1, s].mean()
        return np.asarray(mean)

    def feeding(self, y: int) -> Feeding | None:
        if self.suitability is None:
            return None
        if not self.preferences:
            return Feeding(self.ration[y], self.weight[y], self.suitability, self.other_food)
        key = self.weight[y].tobytes()  # a projection's years mostly have the same
        if key not in self._preferred:
            self._preferred[key] = self._with_preferences(self.suitability, self.weight[y])
        return Feeding(self.ration[y], self.weight[y], *self._preferred[key])

    @cached_property
    def _preferred(self) -> dict[bytes, tuple[Array, Array]]:
        return {}

    def _with_preferences(self, empirical: Array, weight: Array) -> tuple[Array, Array]:
        """S = g φ / (1 + Σ φ), and other food O / (1 + Σ φ)."""
        suitability, other_food = empirical.copy(), self.other_food.copy()
        ratios = log_weight_ratios(weight)
        for own in self.preferences:
            place, vulnerability = self.classes.slices[own.species], own.phi * own.of_other_food
            suitability[place] = own.by_size(ratios[place]) * vulnerability[self.classes.species]
            other_food[place] = self.stocks[own.species].other_food * own.of_other_food
        return suitability, other_food

    def fishing(self, y: int | slice, f_shares: Array) -> tuple[Array, Array]:
        """The fisheries' summed selectivity at their shares of F, and it times catch weights."""
        selectivity, yield_weight = np.zeros((2, *self.m1[y].shape))
        for i in f_shares.nonzero()[0].tolist():
            fleet, part = self.biology.fleets[i], f_shares[i] * self.selectivity[i][y]
            place = self.classes.slices[fleet.species]
            selectivity[..., place] += part
            yield_weight[..., place] += part * fleet.weight[y].reshape(part.shape)
        return selectivity, yield_weight

    def selected_lengths(self, fleet: int, y: int | slice) -> Array:
        """(..., sex, age, length bin): P[l | age] selectivity[l], as a share of its sum over l."""
        age_length = self.biology.fleets[fleet].age_length
        assert age_length is not None
        selected = age_length * self.length_selectivity[fleet][y][..., None, :]
        return ratio(selected, selected.sum(axis=-1, keepdims=True))

    def recruited(self, y: int, older: Array, recruits: Array) -> Array:
        """N = `older` + R × sex share, at the first age (Adams 2019, T1.1)."""
        numbers = older + self.recruit_share * recruits.take(self.classes.species, mode="clip")
        for stock, place in zip(self.stocks, self.classes.slices, strict=True):
            if stock.numbers is not None:  # other predators' numbers are given
                numbers[place] = stock.numbers[y].ravel()
        return numbers


def modelled_stocks(biology: Biology, predation: bool) -> tuple[Stock, ...]:
    return biology.food_web if predation else biology.stocks


def weight_at_age(parameters: Array, ages: Array, temperature: Array) -> Array:
    """W = (H/K (1 − exp(−K (1 − d)(age − t0))))^(1/(1 − d)), with d = exp(log_d + effect × T).

    Adams 2019, T1.10, without year effects. By (year, age), and NaN where d ≥ 1 or age ≤ t0.
    """
    h, k, t0, log_d, effect = parameters
    power = 1 - np.exp(log_d + effect * temperature)[:, None]
    with np.errstate(all="ignore"):
        weight = (h / k * -np.expm1(-k * power * (ages - t0))) ** (1 / power)
    return np.where((power > 0) & (ages > t0), weight, np.nan)


@dataclass(frozen=True)
class GrowthCurve:
    species: int
    covariate: str
    parameters: Array  # sex, then as in weight_at_age

    def applied(self, biology: Biology, first: int) -> Biology:
        """From year position `first` on. Other weight series keep their ratio to the stock's."""
        stock, temperature = biology.stocks[self.species], biology.covariates[self.covariate]
        ages = stock.ages.astype(float)
        by_sex = [weight_at_age(own, ages, temperature[first:]) for own in self.parameters]
        weight = np.concatenate([stock.weight[:first], np.stack(by_sex, axis=1)])
        if not np.isfinite(weight).all():
            raise InputError(
                f"growth.{stock.name}: the curve gives no weight at some age or value of "
                f"{self.covariate}. t0 must lie below the first age, and d below 1."
            )
        factor = ratio(weight, stock.weight, otherwise=1.0)
        grown = replace(stock, weight=weight, spawning_weight=stock.spawning_weight * factor)
        return replace(
            biology,
            stocks=tuple(grown if other is stock else other for other in biology.stocks),
            fleets=tuple(
                replace(f, weight=f.weight * factor) if f.species == self.species else f
                for f in biology.fleets
            ),
        )

    def describe(self, biology: Biology) -> str:
        sexes = (
            ", ".join(f"{name} {value:.4g}" for name, value in zip(_NAMES, own, strict=True))
            for own in self.parameters
        )
        return f"{biology.species[self.species]} grows with {self.covariate}: {'; '.join(sexes)}."


def growth_curves(given: dict[str, Growth], biology: Biology) -> dict[str, GrowthCurve]:
    check_names("growth", "species", given, biology.species)
    curves = {}
    for name, growth in given.items():
        if not biology.covariates:
            raise InputError(f"growth.{name}: the system has no temperature series to grow with.")
        covariate = growth.covariate or next(iter(biology.covariates))
        check_names(f"growth.{name}.covariate", "covariate", [covariate], list(biology.covariates))
        species = biology.species.index(name)
        stock, temperature = biology.stocks[species], biology.covariates[covariate]
        fits = [_fit(growth, stock, sex, temperature) for sex in range(stock.n_sexes)]
        curves[name] = GrowthCurve(species, covariate, np.array(fits))
    return curves


def _fit(growth: Growth, stock: Stock, sex: int, temperature: Array) -> Array:
    observed, ages = stock.weight[:, sex], stock.ages.astype(float)
    given = np.array([getattr(growth, name) for name in _NAMES], dtype=float)
    if np.isnan(given[-1]) and np.ptp(temperature) == 0:
        raise InputError(f"growth.{stock.name}: temperature never changes, so give its effect.")
    free, weighed = np.isnan(given), observed > 0
    if not free.any():
        return given
    start = np.array([0.6 * observed.max() ** (1 / 3), 0.6, ages[0] - 1.5, np.log(2 / 3), 0.0])
    lower = np.array([1e-9, 1e-3, -20.0, -5.0, -1.0])
    upper = np.array([np.inf, 50.0, ages[0] - 1e-3, -1e-3, 1.0])
    parameters = np.where(free, start, given)

    def residuals(values: Array) -> Array:
        parameters[free] = values
        with np.errstate(all="ignore"):
            misses = np.log(weight_at_age(parameters, ages, temperature) / observed)[weighed]
        return np.where(np.isfinite(misses), misses, 1e3)

    bounds = lower[free], upper[free]
    fit = scipy.optimize.least_squares(
        residuals, start[free], bounds=bounds, x_scale="jac", ftol=1e-13, xtol=1e-13
    )
    parameters[free] = fit.x
    return parameters
