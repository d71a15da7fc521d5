"""Parameters and an initial state, made from life histories."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from mse.arrays import Array, ratio, to_length
from mse.contracts.options import check_names
from mse.dynamics.life_history import Predator, life_relations, spread
from mse.dynamics.recruitment import StockRecruit
from mse.errors import InputError
from operating_models.hydra.dynamics import PRESENT, History, recruitment_noise, replay
from operating_models.hydra.fishing import Gears
from operating_models.hydra.options import MOST_STEPS, TEMPERATURE, Catch, HydraOptions, LifeHistory
from operating_models.hydra.parameters import (
    Community,
    Growth,
    LengthBiology,
    Parameters,
    SampledFleet,
    bin_weights,
)
from operating_models.hydra.predation import Feeding, size_preference
from operating_models.hydra.recruitment import Recruitment

_LAST_YEAR = 2025
_FEWEST_STEPS = 4
_YEARS_UNFISHED, _YEARS_FISHED = 500, 30  # before the history
_NO_PREDATOR = Predator(prey={}, ration=1.0, other_food=1.0)
_NO_CATCH = Catch(length_50=1.0, target=False)


def from_life_histories(options: HydraOptions) -> Parameters:
    """From the unfished equilibrium, through some years at the first effort, to the history."""
    parameters = _parameters(options)
    unfished = replay(_steady(parameters, _YEARS_UNFISHED, 0 * parameters.effort[0]))
    biomass = unfished.tonnes(unfished.mean(PRESENT))[-1]
    parameters = replace(
        parameters,
        initial=unfished.end[-1],
        recruitment=_recruitment(options, parameters, unfished),
        community=replace(parameters.community, unfished_biomass=biomass),
    )
    earlier = _steady(parameters, _YEARS_FISHED, parameters.effort[0])
    noise, _ = recruitment_noise(earlier, options.history_seed)
    fished, closed = (replay(own, noise).end[-1] for own in (earlier, earlier.without_fishing()))
    return replace(parameters, initial=fished, unfished_initial=closed)


def _steady(parameters: Parameters, n_years: int, effort: Array) -> Parameters:
    return replace(
        parameters,
        first_year=parameters.first_year - n_years,
        covariates={name: np.full(n_years, x[0]) for name, x in parameters.covariates.items()},
        effort=np.tile(effort, (n_years, 1)),
    )


def _parameters(options: HydraOptions) -> Parameters:
    """With no fish yet, and constant recruitment."""
    species, lives, n_years = options.species, list(options.species.values()), options.history_years
    temperature, vulnerability = spread(options.temperature, n_years), _vulnerability(species)
    life, catches = _life(options, vulnerability, temperature), _catches(options)
    gears, scale = _gears(tuple(options.gears), catches, life)
    effort = np.column_stack([spread(gear.F, n_years) for gear in options.gears.values()])
    levels = (StockRecruit(curve="mean", alpha=own.recruits) for own in lives)
    first_year = options.first_year
    return Parameters(
        life=life,
        vulnerability=vulnerability,
        gears=gears,
        recruitment=tuple(Recruitment.of(level) for level in levels),
        fleets=tuple(_fleets(lives, catches, life, gears)),
        recruitment_sd=_each(lives, "recruitment_sd"),
        community=Community.of(life, tuple(own.guild or name for name, own in species.items())),
        first_year=_LAST_YEAR - n_years + 1 if first_year is None else first_year,
        initial=np.zeros(life.shape),
        covariates={TEMPERATURE: temperature},
        effort=effort * scale,
        notes=("Made from life-history parameters, with a simulated history.",),
    )


def _each(parts: Sequence[Any], setting: str) -> Array:
    return np.array([getattr(part, setting) for part in parts])


def _by_bin(values: float | list[float], n_bins: int, setting: str) -> Array:
    if np.size(values) > n_bins:
        raise InputError(f"{setting}: give at most {n_bins} values, one for each bin.")
    return to_length(np.atleast_1d(values), n_bins)


def _edges(name: str, life: LifeHistory, n_bins: int) -> Array:
    if life.bin_widths is None:
        return np.linspace(0, life.linf, n_bins + 1)
    if len(life.bin_widths) != n_bins:
        raise InputError(f"species.{name}.bin_widths: give {n_bins} widths, or change bins.")
    return np.cumsum([0.0, *life.bin_widths])


def _life(options: HydraOptions, vulnerability: Array, temperature: Array) -> LengthBiology:
    species, lives, n_bins = options.species, list(options.species.values()), options.bins
    edges = np.array([_edges(name, own, n_bins) for name, own in species.items()])
    weight = bin_weights(edges, _each(lives, "weight_a"), _each(lives, "weight_b"))
    is_power = np.zeros(len(lives), dtype=bool)
    growth = Growth(is_power=is_power, scale=_each(lives, "linf"), pace=_each(lives, "k"))
    fastest = growth.rates(edges, {TEMPERATURE: temperature[:1]}).max()
    if fastest > MOST_STEPS:
        raise InputError(f"species: a bin takes under 1/{MOST_STEPS} of a year. Use wider ones.")
    steps, lengths = max(int(np.ceil(fastest)), _FEWEST_STEPS), (edges[:, 1:] + edges[:, :-1]) / 2
    m1 = (
        _by_bin(own.natural_mortality, n_bins, f"species.{name}.natural_mortality")
        for name, own in species.items()
    )
    return LengthBiology(
        species=tuple(species),
        edges=edges,
        weight=weight,
        steps=steps,
        growth=growth,
        growth_divisor=float(steps),
        maturity_logit=np.array([own.maturity.logit(lengths[s]) for s, own in enumerate(lives)]),
        fecundity=np.zeros_like(weight),
        m1=np.array(list(m1)),
        feeding=_feeding(lives, vulnerability, weight, float(temperature.mean())),
        residency=_each(lives, "residency"),
        outside_survival=np.exp(-_each(lives, "outside_mortality")),
    )


def _vulnerability(species: dict[str, LifeHistory]) -> Array:
    diets = {name: (life.predator or _NO_PREDATOR).prey for name, life in species.items()}
    for name, diet in diets.items():
        check_names(f"species.{name}.predator.prey", "species", diet, list(species))
    return np.array([[diet.get(prey, 0.0) for prey in species] for diet in diets.values()])


def _feeding(
    lives: list[LifeHistory], vulnerability: Array, weight: Array, mean_temperature: float
) -> Feeding:
    predators = [life.predator or _NO_PREDATOR for life in lives]
    per_degree = np.log(_each(predators, "q10")) / 10
    at_zero = _each(predators, "ration") * np.exp(-per_degree * mean_temperature)
    log_ratio = -np.log(_each(predators, "size_ratio"))
    return Feeding(
        food_web=vulnerability > 0,
        preference=size_preference(weight, log_ratio, _each(predators, "size_log_sd")),
        ration=(at_zero[:, None] * weight ** _each(predators, "exponent")[:, None])[None],
        per_degree=per_degree,
        other_food=_each(predators, "other_food"),
    )


def _catches(options: HydraOptions) -> list[list[Catch]]:
    """By species, then gear."""
    for name, gear in options.gears.items():
        check_names(f"gears.{name}.catches", "species", gear.catches, list(options.species))
    gears = options.gears.values()
    return [[gear.catches.get(name, _NO_CATCH) for gear in gears] for name in options.species]


def _gears(
    names: tuple[str, ...], catches: list[list[Catch]], life: LengthBiology
) -> tuple[Gears, Array]:
    """With each gear's mean q over its targets."""
    caught = np.array([[own is not _NO_CATCH for own in row] for row in catches])
    q, targets = (np.array([_each(row, k) for row in catches]) for k in ("q", "target"))
    mean_q = ratio((q * targets).sum(axis=0), targets.sum(axis=0), otherwise=1.0)
    discarded, survival = (
        np.array([[_by_bin(getattr(c, k), life.shape[1], k) for c in row] for row in catches])
        for k in ("discarded", "discard_survival")
    )
    gears = Gears(
        names=names,
        q=q * caught / mean_q,
        caught=caught,
        targets=targets > 0,
        logit=np.array([[c.logit(life.lengths[s]) for c in row] for s, row in enumerate(catches)]),
        discarded=discarded,
        discard_survival=survival,
    )
    return gears, mean_q


def _fleets(
    lives: list[LifeHistory], catches: list[list[Catch]], life: LengthBiology, gears: Gears
) -> Iterator[SampledFleet]:
    for s, survey in enumerate(own.survey for own in lives):
        for g in np.flatnonzero(gears.kills[s]).tolist():
            log_sd, size = catches[s][g].log_sd, catches[s][g].sample_size
            yield SampledFleet(species=s, gear=g, log_sd=log_sd, sample_size=size)
        ogive = survey.selectivity
        yield SampledFleet(
            species=s,
            q=survey.q,
            selectivity=1.0 if ogive is None else expit(ogive.logit(life.lengths[s])),
            log_sd=survey.log_sd,
            sample_size=survey.sample_size,
        )


def _recruitment(
    options: HydraOptions, parameters: Parameters, past: History
) -> tuple[Recruitment, ...]:
    per_recruit, lives = past.series.ssb[-1] / past.recruits[-1], options.species
    relations = life_relations(options.recruitment, lives, per_recruit, parameters.covariates)
    return tuple(Recruitment.of(relation) for relation in relations)
