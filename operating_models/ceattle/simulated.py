"""A system and its history, made from life-history parameters."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array, to_length
from mse.contracts import (
    Biology,
    Catchability,
    CompositionSampling,
    Fleet,
    FleetModel,
    Sampling,
    Stock,
    Streams,
)
from mse.contracts.options import check_names
from mse.dynamics.classes import Classes
from mse.dynamics.life_history import Predator, life_relations, spread, years_to_settle
from mse.dynamics.recruitment import StockRecruit
from mse.errors import InputError
from operating_models.ceattle.bioenergetics import GRAMS_PER_KG, Bioenergetics
from operating_models.ceattle.growth import growth_curves
from operating_models.ceattle.life_history import LifeHistory
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.origin import Origin, with_rations
from operating_models.ceattle.projector import Projector, State
from operating_models.ceattle.system import History, System

TEMPERATURE = "temperature"
_LAST_YEAR = 2025


def simulated(options: CeattleOptions) -> Origin:
    n_years, lives = options.history_years, list(options.species.values())
    temperature = spread(options.temperature, n_years)
    feeding = tuple(
        _feeding(life.predator, temperature) if life.predator else None for life in lives
    )
    biology = _biology(options, temperature)
    growth = growth_curves(options.growth, biology)
    for name, curve in growth.items():
        if options.growth[name].years == "all":
            biology = curve.applied(biology, 0)
    system = _system(options, with_rations(biology, feeding))
    fleet_f = np.zeros((n_years, 2 * len(lives)))
    fleet_f[:, ::2] = np.column_stack([spread(life.fishery.F, n_years) for life in lives])
    streams, lifespan = Streams(options.history_seed, 0), max(s.n_ages for s in system.stocks)
    settling = years_to_settle(lifespan, (life.natural_mortality for life in lives))
    projector, unfished = _unfished(options, system, settling, streams)
    per_recruit, covariates = unfished.past_ssb[-1] / unfished.recruits[-1], biology.covariates
    relations = life_relations(options.recruitment, options.species, per_recruit, covariates)
    projector = replace(projector, recruitment=relations)
    unfished = replace(unfished, y=-lifespan)
    history, recruitment = _simulate(projector, unfished, fleet_f, streams)
    return Origin(
        history=history,
        never_fished=_simulate(projector, unfished, 0 * fleet_f, streams)[0],
        feeding=feeding,
        growth=tuple(growth.values()),
        recruitment=recruitment,
        sampling=tuple(sampling for life in lives for sampling in _sampling(life)),
        observations=None,
        notes=("Made from life-history parameters, with a simulated history.",),
    )


def _feeding(predator: Predator, temperature: Array) -> Bioenergetics:
    per_degree = float(np.log(predator.q10)) / 10
    return Bioenergetics(
        response="exponential",
        foraging=np.full((1, 1, 1), np.exp(-per_degree * temperature.mean())),
        covariate=TEMPERATURE,
        intercept=predator.ration * GRAMS_PER_KG ** (1 - predator.exponent),
        exponent=predator.exponent - 1,
        q10=per_degree,
    )


def _biology(options: CeattleOptions, temperature: Array) -> Biology:
    n_years = len(temperature)
    stocks = tuple(_stock(name, life, n_years) for name, life in options.species.items())
    fleets = []
    for s, (stock, life) in enumerate(zip(stocks, options.species.values(), strict=True)):
        q = Catchability(form="fixed" if life.survey.q_known else "free", value=life.survey.q)
        fishery = Fleet(
            name=f"{stock.name} fishery", species=s, kind="fishery", weight=stock.weight
        )
        survey = replace(fishery, name=f"{stock.name} survey", kind="survey")
        fleets += [fishery, replace(survey, model=FleetModel(catchability=q))]
    return Biology(
        first_year=(_LAST_YEAR if options.last_year is None else options.last_year) - n_years + 1,
        stocks=stocks,
        fleets=tuple(fleets),
        covariates={TEMPERATURE: temperature},
    )


def _stock(name: str, life: LifeHistory, n_years: int) -> Stock:
    weight = np.tile(life.weight(), (n_years, 1, 1))
    m1 = np.tile(to_length(np.atleast_1d(life.natural_mortality), len(life.ages)), (n_years, 1, 1))
    return Stock(
        name=name,
        first_age=life.first_age,
        weight=weight,
        spawning_weight=weight,
        maturity=np.tile(life.maturity.at(life.ages), (n_years, 1)),
        female_share=np.full(len(life.ages), 0.5),
        natural_mortality=m1,
        residual_mortality=m1,
        spawn_month=life.spawn_month,
        recruitment_sd=max(life.recruitment_sd, 0.1),
        other_food=life.predator.other_food if life.predator else 0.0,
    )


def _system(options: CeattleOptions, biology: Biology) -> System:
    lives, n_years = options.species.values(), biology.n_years
    has_predators = any(life.predator for life in lives)
    if options.predation and not has_predators:
        raise InputError("predation: no species has a predator table.")
    predation = has_predators and options.predation is not False
    gears = [gear.at(life.ages) for life in lives for gear in (life.fishery, life.survey)]
    return System(
        biology=biology,
        m1=Classes.join(stock.residual_mortality for stock in biology.stocks),
        selectivity=tuple(np.tile(curve, (n_years, 1)) for curve in gears),
        q=np.tile([q for life in lives for q in (1.0, life.survey.q)], (n_years, 1)),
        suitability=_suitability(options.species, biology) if predation else None,
    )


def _suitability(species: dict[str, LifeHistory], biology: Biology) -> Array:
    classes = Classes(biology.stocks)
    log_weight = np.log(np.concatenate([life.weight() for life in species.values()]))
    preference = np.zeros((classes.size, classes.size))
    for (name, life), place in zip(species.items(), classes.slices, strict=True):
        if (predator := life.predator) is not None:
            check_names(f"species.{name}.predator.prey", "species", predator.prey, list(species))
            vulnerability = np.array([predator.prey.get(prey, 0.0) for prey in species])
            misfit = log_weight[place, None] - log_weight - np.log(predator.size_ratio)
            by_size = np.exp(-0.5 * (misfit / predator.size_log_sd) ** 2)
            preference[place] = vulnerability[classes.species] * by_size
    return preference / (1 + preference.sum(axis=1, keepdims=True))


def _sampling(life: LifeHistory) -> list[Sampling]:
    def of(log_sd: float, size: float, month: float) -> Sampling:
        ages = CompositionSampling(axis="age", sample_size=size, month=month)
        return Sampling(log_sd=log_sd, month=month, compositions=(ages,))

    fishery, survey = life.fishery, life.survey
    return [
        of(fishery.log_sd, fishery.sample_size, 0),
        of(survey.log_sd, survey.sample_size, survey.month),
    ]


def _simulate(
    projector: Projector, state: State, fleet_f: Array, streams: Streams
) -> tuple[History, tuple[StockRecruit, ...]]:
    """From the unfished equilibrium, through a lifespan at the first year's F, to the history."""
    system, f = projector.system, projector.system.species_f(fleet_f)
    numbers, m2 = [], []
    while state.y < len(f):
        year = projector.year(state)
        deaths = year.deaths(f[max(state.y, 0)])
        if state.y >= 0:
            numbers.append(state.numbers)
            m2.append(deaths.m2)
        last, state = state.deviations, projector.next_state(state, year, deaths.z, streams)
    history = History(system=system, numbers=np.array(numbers), m2=np.array(m2), fleet_f=fleet_f)
    relations = zip(projector.recruitment, last.tolist(), strict=True)
    return history, tuple(replace(relation, last_deviation=d) for relation, d in relations)


def _unfished(
    options: CeattleOptions, system: System, n_years: int, streams: Streams
) -> tuple[Projector, State]:
    recruits = np.array([life.recruits for life in options.species.values()])
    nothing, no_fish = np.zeros(len(recruits)), np.zeros(system.classes.size)
    projector = Projector(
        system=system,
        recruitment=tuple(StockRecruit(curve="mean", alpha=level) for level in recruits),
        f_shares=np.tile([1.0, 0.0], len(recruits)),
        mean_m2=no_fish,
    )
    state = State(
        y=-n_years,
        numbers=system.recruited(0, no_fish, recruits),
        past_ssb=nothing[None],
        recruits=np.array([recruits, recruits]),
        deviations=nothing,
    )
    while state.y < 0:
        year = projector.year(state)
        state = projector.next_state(state, year, year.deaths(nothing).z, streams)
    return projector, state
