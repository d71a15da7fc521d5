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
)
from mse.contracts.options import check_names
from mse.dynamics.classes import Classes
from mse.dynamics.life_history import Predator, life_relations, spread, years_to_settle
from mse.dynamics.model_curves import recruitment_curves
from mse.dynamics.projection import RecruitmentDraw
from mse.dynamics.recruitment import StockRecruit
from mse.dynamics.spin_up import continued, history_draws, spin_up
from mse.errors import InputError
from operating_models.ceattle.bioenergetics import GRAMS_PER_KG, Bioenergetics
from operating_models.ceattle.conditioning import CeattleConditioning, with_rations
from operating_models.ceattle.dynamics import Dynamics, Stocks, Survivors
from operating_models.ceattle.growth import growth_curves
from operating_models.ceattle.life_history import LifeHistory
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.system import History, System

TEMPERATURE = "temperature"
_LAST_YEAR = 2025


def simulated(options: CeattleOptions) -> CeattleConditioning:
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
    history, never_fished, recruitment = _histories(options, system, fleet_f)
    lags = [life.first_age for life in lives]
    return CeattleConditioning(
        history=history,
        never_fished=never_fished,
        feeding=feeding,
        growth=tuple(growth.values()),
        recruitment=recruitment,
        curves=recruitment_curves(recruitment, lags, made_history=True),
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


def _histories(
    options: CeattleOptions, system: System, fleet_f: Array
) -> tuple[History, History, tuple[StockRecruit, ...]]:
    """With and without fishing: from unfished, through a lifespan at the first year's F."""
    lives, biology = options.species, system.biology
    dynamics = Dynamics(system, np.tile([1.0, 0.0], len(lives)), np.zeros(system.classes.size))
    lifespan = max(stock.n_ages for stock in system.stocks)
    settling = years_to_settle(lifespan, (life.natural_mortality for life in lives.values()))
    unfished = replace(_unfished(options, dynamics, settling), y=-lifespan)
    per_recruit = unfished.past_ssb[-1] / unfished.recruits[-1]
    relations = life_relations(options.recruitment, lives, per_recruit, biology.covariates)
    by_name = dict(zip(lives, relations, strict=True))
    years = range(biology.first_year, biology.last_year + 1)
    # The lifespan's first year has the unfished recruits, and no draw.
    draws = history_draws(by_name, biology.covariates, years, lifespan - 1, options.history_seed)

    def step(survivors: Survivors, draw: RecruitmentDraw, f: Array) -> Survivors:
        return dynamics.fished(dynamics.recruit(survivors, draw), f)

    def history(fleet_f: Array) -> History:
        f = system.species_f(fleet_f)
        ends = spin_up(step, dynamics.fished(unfished, f[0]), draws, f)[1:]
        numbers, m2 = np.array([e.stocks.numbers for e in ends]), np.array([e.m2 for e in ends])
        return History(system=system, numbers=numbers, m2=m2, fleet_f=fleet_f)

    return history(fleet_f), history(0 * fleet_f), continued(draws[-1])


def _unfished(options: CeattleOptions, dynamics: Dynamics, n_years: int) -> Stocks:
    recruits = np.array([life.recruits for life in options.species.values()])
    nothing, system = np.zeros(len(recruits)), dynamics.system
    levels = [StockRecruit(curve="mean", alpha=level) for level in recruits]
    constant = RecruitmentDraw(system.biology.first_year, levels, nothing.tolist(), {})
    stocks = Stocks(
        y=-n_years,
        numbers=system.recruited(0, np.zeros(system.classes.size), recruits),
        past_ssb=nothing[None],
        recruits=np.array([recruits, recruits]),
    )
    while stocks.y < 0:
        stocks = dynamics.recruit(dynamics.fished(stocks, nothing), constant)
    return stocks
