"""The parameters of a Hydra system, and the part of them that an assessment takes as known.

Lengths are in cm, weights in kg and numbers in thousands. Arrays are by (species, bin) unless
they say otherwise. A class is one bin of one species.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from mse.arrays import Array, Ints, Mask
from mse.contracts import Stock
from operating_models.hydra.fishing import Gears
from operating_models.hydra.options import SAMPLE_SIZE, SURVEY_LOG_SD, TEMPERATURE, Covariates
from operating_models.hydra.predation import Feeding
from operating_models.hydra.recruitment import Recruitment

Effects = Mapping[str, Array]  # by covariate, a weight for each species


def shift(effects: Effects, covariates: Covariates, n_species: int) -> Array:
    """(year, species): the weighted sum of the covariates. Without any, one row serves."""
    total = np.zeros((len(covariates[TEMPERATURE]) if effects else 1, n_species))
    for name, weights in effects.items():
        total += covariates[name][:, None] * weights
    return total


def bin_weights(edges: Array, a: Array, b: Array) -> Array:
    """W = the mean of a × length^b at each bin's two edges (hydra_sim)."""
    at_edges = a[:, None] * edges ** b[:, None]
    return (at_edges[:, :-1] + at_edges[:, 1:]) / 2


@dataclass(frozen=True, kw_only=True)
class Growth:
    """By species, length is von Bertalanffy in age, or where `is_power`, scale × age^pace."""

    is_power: Mask
    scale: Array  # L∞, or the length at age 1
    pace: Array  # K, or the exponent
    effects: Effects = field(default_factory=dict)  # on the log of `scale`

    @np.errstate(all="ignore")
    def rates(self, edges: Array, covariates: Covariates) -> Array:
        """(year, species, bin): the rate of leaving a bin = 1 / (age at its top − age at its
        bottom), and 0 beyond L∞ (hydra_sim). Years are as in `shift`."""
        scale = self.scale * np.exp(shift(self.effects, covariates, len(edges)))
        size, pace = edges[:, :-1] / scale[..., None], self.pace[:, None]
        age = np.where(self.is_power[:, None], size ** (1 / pace), -np.log1p(-size) / pace)
        rates = np.zeros_like(age)
        rates[..., :-1] = 1 / np.diff(age)
        return np.where(np.isnan(rates), 0.0, rates)


class Rates(NamedTuple):
    """All that a year needs but fishing, recruits and suitability."""

    steps: int
    first_steps: int  # in the first year
    outside_growth: float  # 0 if fish outside the area are frozen, else 1
    weight: Array  # class: kg
    residency: Array  # class
    fecundity: Array  # class: of a mature fish
    predators: Ints  # the classes that eat
    other_food: Array  # year, predator: tonnes
    growth: Array  # year, class: the share of survivors that moves up in a step
    ration: Array  # year, predator: kg a year
    m1: Array  # year, class: per year
    outside: Array  # year, class: the share of the stock that is outside and survives a step
    maturity: Array  # year, class


@dataclass(frozen=True, kw_only=True)
class LengthBiology:
    """The species' biology by length. Saved observations hold its fields by name."""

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
    first_year_has_recruits: bool = True  # unless it is short

    @property
    def first_recruit_year(self) -> int:
        """As a position."""
        return int(self.short_first_year or not self.first_year_has_recruits)

    @property
    def shape(self) -> tuple[int, int]:
        return self.weight.shape[0], self.weight.shape[1]

    @property
    def lengths(self) -> Array:
        return (self.edges[:, :-1] + self.edges[:, 1:]) / 2

    def rates(self, covariates: Covariates, m1_factor: Array | None = None) -> Rates:
        """For the years of `covariates`. `m1_factor` is by (year, species)."""
        n_bins, feeding = self.shape[1], self.feeding
        temperature = covariates[TEMPERATURE]
        m1 = self.m1[None] if m1_factor is None else self.m1 * m1_factor[..., None]
        outside = ((1 - self.residency) * self.outside_survival ** (1 / self.steps))[:, None]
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
            other_food=feeding.other_foods(len(temperature)),
            growth=yearly(np.minimum(growth, 1.0)),
            ration=yearly(feeding.rations(temperature)[:, feeding.is_predator]),
            m1=yearly(m1),
            outside=yearly(outside * np.exp(-m1 * (not self.frozen_outside) / self.steps)),
            maturity=yearly(self.maturity(covariates)),
        )

    def maturity(self, covariates: Covariates) -> Array:
        """(year, species, bin): 1 / (1 + exp(−ν − ω length − covariates' effects)) (hydra_sim)."""
        effects = shift(self.maturity_effects, covariates, len(self.species))
        return expit(self.maturity_logit + effects[..., None])


def by_class(by_bin: Array) -> Array:
    """(year, class), from (year, species, bin)."""
    return np.ascontiguousarray(by_bin.reshape(len(by_bin), -1))


@dataclass(frozen=True, kw_only=True)
class SampledFleet:
    """One species in one gear's catch or in a survey, and how it is customarily sampled."""

    species: int
    gear: int | None = None  # None for a survey
    survey: int = 0  # which one, if there are several
    q: float = 1.0  # of a survey
    selectivity: Array | float = 1.0  # of a survey, by bin
    in_numbers: bool = False
    log_sd: float = SURVEY_LOG_SD
    sample_size: float = SAMPLE_SIZE

    def name(self, species: Sequence[str], gears: Sequence[str]) -> str:
        survey = f"survey {self.survey + 1}" if self.survey else "survey"
        return f"{species[self.species]} {survey if self.gear is None else gears[self.gear]}"


@dataclass(frozen=True, kw_only=True)
class Community:
    """What the ecosystem indicators need. Arrays are by species."""

    guilds: tuple[str, ...]
    counts_as_predator: Mask
    is_large: Mask  # species, bin
    unfished_biomass: Array  # the year's mean inside the area
    low_level: float = 0.2  # of unfished biomass
    buffer: Array | float = 0.0  # added to that for a single species
    window: int = 5  # years, for variability

    @classmethod
    def of(cls, life: LengthBiology, guilds: tuple[str, ...]) -> Self:
        """Without Hydra's files: large fish are those in the top bin, and no B0 is stated."""
        return cls(
            guilds=guilds,
            counts_as_predator=life.feeding.is_predator,
            is_large=life.lengths == life.lengths[:, -1:],
            unfished_biomass=np.zeros(len(guilds)),
        )


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A whole system, with its history of effort."""

    life: LengthBiology
    vulnerability: Array  # predator, prey
    gears: Gears
    recruitment: tuple[Recruitment, ...]
    fleets: tuple[SampledFleet, ...]  # follows Biology.fleets
    recruitment_sd: Array  # species: as an assessor would assume it
    community: Community
    first_year: int
    initial: Array  # species, bin: before the first year's recruits, if it has any
    covariates: Covariates
    effort: Array  # year, gear
    targeting: Array | float = 1.0  # year, species, gear: a further factor on nominal F
    unfished_initial: Array | None = None  # if `initial` is known to follow from fishing
    notes: tuple[str, ...] = ()

    @property
    def n_years(self) -> int:
        return len(self.effort)

    @property
    def nominal_f(self) -> Array:
        """(year, species, gear): effort × q × targeting."""
        return self.effort[:, None] * self.gears.q * self.targeting

    def without_fishing(self) -> Self:
        initial = self.initial if self.unfished_initial is None else self.unfished_initial
        return replace(self, initial=initial, effort=0 * self.effort)

    @cached_property
    def survey_q(self) -> Array:
        """By species: that of its first survey, or else 1."""
        q = {own.species: own.q for own in reversed(self.fleets) if own.gear is None}
        return np.array([q.get(s, 1.0) for s in range(len(self.life.species))])

    @cached_property
    def suitability(self) -> Array:
        return self.life.feeding.suitability(self.vulnerability)


@dataclass(frozen=True, kw_only=True)
class DietSamples:
    """Stomachs by the predator's length bin, which the common schema has no table for."""

    year: Ints
    predator: Ints
    bin: Ints
    sample_size: Array
    shares: Array  # sample, prey species and then other food


@dataclass(frozen=True, kw_only=True)
class OriginalModel:
    """How the estimation version is set up for one run. Blocks have its names and units."""

    starts: Mapping[str, Array]  # by block. One that is held keeps this value
    phases: Mapping[str, int]  # by block: when it is freed, or never if not above 0
    fleets: Mapping[str, SampledFleet]  # by name
    caught: Mask  # gear, species
    discarded: Array  # species, gear, bin
    discard_survival: Array
    initial_scale: float
    weight_factor: float
    # By fleet and year, what a row of lengths summed to in the file, if that was not 1.
    length_sums: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Structure:
    """What an assessment by length takes as known, as `Biology.structure` holds it.

    No abundance, recruitment, effort, catchability, selectivity or vulnerability is here, but for
    the starts in `original`, which assessments in the loop do not read.
    """

    life: LengthBiology
    first_year: int
    covariates: Covariates  # of the history
    gears: tuple[str, ...]
    lethality: Array  # species, gear, bin: the share of the fish met that dies
    survey_is_flat: tuple[bool, ...]  # by species: whether it takes all lengths alike
    # The stocks' M1, weight and maturity by age as first stated, so that a policy's changes show.
    at_age: Mapping[str, tuple[Array, ...]] = field(default_factory=dict)
    separate_from: int | None = None  # the first year in which each species is fished on its own
    diets: DietSamples | None = None
    original: OriginalModel | None = None

    @classmethod
    def of(cls, parameters: Parameters) -> Self:
        surveys = (own for own in parameters.fleets if own.gear is None)
        selective = {own.species for own in surveys if np.any(own.selectivity != 1)}
        return cls(
            life=parameters.life,
            first_year=parameters.first_year,
            covariates=parameters.covariates,
            gears=parameters.gears.names,
            lethality=parameters.gears.lethality,
            survey_is_flat=tuple(s not in selective for s in range(len(parameters.life.species))),
        )


def first_year_at_age(stock: Stock) -> dict[str, Array]:
    return {
        "natural_mortality": stock.residual_mortality[0, 0],
        "weight": stock.weight[0, 0],
        "maturity": stock.maturity[0],
    }
