"""The biology of a Hydra system: all that an assessment of it takes as given.

Lengths are in cm, weights in kg and numbers in thousands. Arrays are by (species, bin) unless
they say otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from mse.arrays import Array, Mask, to_length
from operating_models.hydra.steps import Rates

TEMPERATURE = "temperature"
Covariates = Mapping[str, Array]  # each by year
Effects = Mapping[str, Array]  # by covariate, a weight for each species


def shift(effects: Effects, covariates: Covariates, n_species: int) -> Array:
    """(year, species): the weighted sum of the covariates. Without any, one row serves."""
    total = np.zeros((len(covariates[TEMPERATURE]) if effects else 1, n_species))
    for name, weights in effects.items():
        total += covariates[name][:, None] * weights
    return total


@dataclass(frozen=True, kw_only=True)
class Growth:
    """By species, length is von Bertalanffy in age, or where `is_power`, scale × age^pace."""

    is_power: Mask
    scale: Array  # L∞, or the length at age 1
    pace: Array  # K, or the exponent
    effects: Effects = field(default_factory=dict)  # on the log of `scale`

    @np.errstate(all="ignore")
    def rates(self, edges: Array, covariates: Covariates) -> Array:
        """(year, species, bin): the yearly rate of leaving a bin, which is 0 beyond L∞.

        Years are as in `shift`.
        """
        scale = self.scale * np.exp(shift(self.effects, covariates, len(edges)))
        size, pace = edges[:, :-1] / scale[..., None], self.pace[:, None]
        age = np.where(self.is_power[:, None], size ** (1 / pace), -np.log1p(-size) / pace)
        rates = np.zeros_like(age)
        rates[..., :-1] = 1 / np.diff(age)
        return np.where(np.isnan(rates), 0.0, rates)


@dataclass(frozen=True, kw_only=True)
class Feeding:
    food_web: Mask  # predator, prey
    preference: Array  # predator, its bin, prey, its bin
    ration: Array  # year, species, bin: kg a year at 0 °C. Later years are as the last.
    per_degree: Array  # species: the effect of temperature on log ration
    other_food: Array  # species: tonnes

    @property
    def is_predator(self) -> Mask:
        return np.asarray(self.food_web.any(axis=1))

    def rations(self, temperature: Array) -> Array:
        warmth = np.exp(temperature[:, None] * self.per_degree)
        return to_length(self.ration, len(temperature)) * warmth[..., None]

    def suitability(self, vulnerability: Array) -> Array:
        """(predator class, prey class), from the vulnerability by (predator, prey)."""
        suitability = self.preference * vulnerability[:, None, :, None]
        return suitability[self.is_predator].reshape(-1, self.preference[0, 0].size)


@dataclass(frozen=True, kw_only=True)
class Life:
    species: tuple[str, ...]
    edges: Array  # species, edge
    weight: Array
    steps: int  # in a year
    growth: Growth
    growth_divisor: float  # turns a yearly rate of growth into the share that moves in a step
    maturity_logit: Array
    maturity_effects: Effects = field(default_factory=dict)
    fecundity: Array  # the eggs of a mature fish, in the units of the egg-based curve
    m1: Array  # per year
    feeding: Feeding
    residency: Array  # species: the share that is inside the area
    outside_survival: Array  # species: over a year
    frozen_outside: bool = False  # fish outside the area neither grow nor suffer M1
    short_first_year: bool = False  # the initial state takes the place of the first step

    @property
    def shape(self) -> tuple[int, int]:
        return self.weight.shape[0], self.weight.shape[1]

    @property
    def lengths(self) -> Array:
        return (self.edges[:, :-1] + self.edges[:, 1:]) / 2

    def rates(self, covariates: Covariates, m1_factor: Array | None = None) -> Rates:
        """For the years of `covariates`. `m1_factor` is by (year, species)."""
        (n_species, n_bins), feeding = self.shape, self.feeding
        temperature = covariates[TEMPERATURE]
        m1 = self.m1[None] if m1_factor is None else self.m1 * m1_factor[..., None]
        outside = ((1 - self.residency) * self.outside_survival ** (1 / self.steps))[:, None]
        ripening = shift(self.maturity_effects, covariates, n_species)[..., None]
        growth = self.growth.rates(self.edges, covariates) / self.growth_divisor

        def yearly(by_bin: Array) -> Array:
            rows = by_class(by_bin)
            return rows.repeat(len(temperature), axis=0) if len(rows) == 1 else rows

        return Rates(
            steps=self.steps,
            first_steps=self.steps - self.short_first_year,
            outside_growth=float(not self.frozen_outside),
            weight=self.weight.ravel(),
            residency=np.repeat(self.residency, n_bins),
            fecundity=self.fecundity.ravel(),
            predators=np.flatnonzero(np.repeat(feeding.is_predator, n_bins)),
            other_food=np.repeat(feeding.other_food[feeding.is_predator], n_bins),
            growth=yearly(np.minimum(growth, 1.0)),
            ration=yearly(feeding.rations(temperature)[:, feeding.is_predator]),
            m1=yearly(m1),
            outside=yearly(outside * np.exp(-m1 * (not self.frozen_outside) / self.steps)),
            maturity=yearly(expit(self.maturity_logit + ripening)),
        )


def by_class(by_bin: Array) -> Array:
    """(year, class), from (year, species, bin)."""
    return np.ascontiguousarray(by_bin.reshape(len(by_bin), -1))


def bin_weights(edges: Array, a: Array, b: Array) -> Array:
    """The mean of a × length^b at each bin's two edges."""
    at_edges = a[:, None] * edges ** b[:, None]
    return (at_edges[:, :-1] + at_edges[:, 1:]) / 2


def size_preference(weight: Array, log_ratio: Array, log_sd: Array) -> Array:
    """By predator species, 1 where ln(prey weight ÷ its own) is `log_ratio`, and normal around."""
    log_weight = np.log(weight)
    misfit = log_weight - (log_weight + log_ratio[:, None])[..., None, None]
    return np.exp(-0.5 * (misfit / log_sd[:, None, None, None]) ** 2)
