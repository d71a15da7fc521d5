"""What a projection starts from: a fit to real data, or a history simulated from life histories."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mse.arrays import Array, to_length
from mse.cautions import listed
from mse.contracts import (
    Biology,
    DataFile,
    Dataset,
    Fleet,
    Observations,
    Sampling,
    Stock,
    Truth,
    by_species,
)
from mse.contracts.estimates import StockEstimates
from mse.dynamics.classes import Classes
from mse.dynamics.life_history import (
    Fishery,
    Predator,
    Survey,
    life_relations,
    spread,
    years_to_settle,
)
from mse.dynamics.model_curves import laid_over, recruit_histories, recruitment_curves, relations
from mse.dynamics.projection import Conditioning, RecruitmentDraw
from mse.dynamics.recruitment import Recruitment, StockRecruit, SystemRecruitment
from mse.dynamics.spin_up import continued, history_draws, spin_up
from mse.errors import InputError, located
from mse.fitting.conditioning import conditioning_fit, sampling_as_last
from mse.fitting.fitted import FEWEST_YEARS
from operating_models.ceattle.dynamics import (
    Dynamics,
    History,
    Stocks,
    Survivors,
    Year,
    never_fished,
)
from operating_models.ceattle.observables import SampledFleets, truth_of
from operating_models.ceattle.options import (
    CeattleOptions,
    Estimation,
    FitOptions,
    Growth,
    GrowthForm,
    LifeHistory,
)
from operating_models.ceattle.parameters import GrowthCurve, Parameters, growth_curves
from operating_models.ceattle.predation import (
    GRAMS_PER_KG,
    Bioenergetics,
    size_suitability,
    with_rations,
)
from operating_models.ceattle.reader import CeattleData, read

TEMPERATURE = "temperature"


@dataclass(frozen=True, kw_only=True)
class CeattleConditioning(Conditioning):
    history: History
    feeding: tuple[Bioenergetics | None, ...]  # follows Biology.food_web
    growth: tuple[GrowthCurve, ...]
    sampling: tuple[Sampling, ...]
    observations: Observations | None
    never_fished: History | None = None  # if it is known before a replicate asks for it
    estimates: tuple[StockEstimates, ...] = ()  # if the history is an accepted assessment's
    assumed_surveys: tuple[str, ...] = ()
    survival_sd: Array  # class: of the log process error in those who reach it

    def truths(self) -> list[Truth]:
        """From the first year's numbers, the recruits and F alone, by the projection's own step.

        An accepted assessment's numbers are taken as given.
        """
        past, parameters, truths = self.history, self.history.parameters, []
        fleets, recruits = SampledFleets(parameters, self.sampling), past.series.recruits
        older = past.numbers[0] * ~parameters.classes.is_first_age
        for y, fleet_f in enumerate(past.fleet_f):
            numbers = past.numbers[y]
            if not self.estimates:
                numbers = parameters.recruited(y, older, recruits[y])
            year = Year.of(
                parameters, y, numbers, parameters.f_shares(fleet_f), recruits[y], past.m2[y]
            )
            deaths = year.deaths(parameters.species_f(fleet_f))
            truths.append(truth_of(parameters, fleets, y, year, fleet_f, deaths))
            older = parameters.classes.aged(numbers * np.exp(-deaths.z))
        return truths

    def mortality_deviations(self) -> dict[str, int]:
        parameters = self.history.parameters
        return {
            parameters.biology.species[own.species]: own.last_deviations.size
            for own in parameters.varying_m
            if own.last_deviations is not None
        }

    def history_unfished(self) -> History:
        """An assessment's process error stays, but not a VPA's misfit of its plus group."""
        past, survival = self.history, None
        if self.estimates:
            kept = ~past.parameters.classes.is_plus_group | (self.survival_sd > 0)
            survival = np.where(kept, past.survival_factors, 1.0)
        return self.never_fished or never_fished(past, self.recruitment, survival)


def from_fit(
    options: CeattleOptions, source: DataFile, saved: Dataset | None
) -> CeattleConditioning:
    """`saved` is what the source holds, if that is not Rceattle's."""
    if options.history_observations == "sampled":
        raise InputError(
            "history_observations: only an assessment's results can be sampled anew. A fit keeps "
            "the real observations, so leave this out."
        )
    predation = bool(options.predation)
    check_growth(options.growth, options.estimate_growth)
    if saved is None:
        data, growth = read_with_growth(source.path, predation, options.last_year, options.growth)
        data.check_stomachs(options)
    else:
        data, growth = _without_bioenergetics(through_year(saved, options.last_year), options)
    settings = {name: getattr(options, name) for name in Estimation.model_fields}
    fit_options = FitOptions(predation=predation, **settings)
    fit, fit_notes, draws, doubts = conditioning_fit(
        "ceattle", data.dataset, source.written, options, fit_options
    )
    sampling, silent = sampling_as_last(fit.inputs.dataset, fit.log_sd)
    notes = [
        f"Conditioned on {source.written}, {'with' if predation else 'without'} predation.",
        *fit_notes,
        *data.dataset.notes,
        *silent,
        *_estimated_sd_notes(options.recruitment, fit.history),
    ]
    recruitment, unfished = fitted_recruitment(options.recruitment, fit.history), None
    with suppress(ArithmeticError):  # the replicates meet it again, and report it
        unfished = never_fished(fit.history, recruitment)
    biology = data.dataset.biology
    lags = [stock.first_age for stock in biology.stocks]
    given = enumerate(options.recruitment.each(biology.species))
    years = [_over_the_fits(fit.history, s, own).years for s, own in given]
    best = CeattleConditioning(
        history=fit.history,
        feeding=data.feeding,
        growth=growth,
        recruitment=recruitment,
        curves=recruitment_curves(recruitment, lags, years),
        never_fished=unfished,
        sampling=sampling,
        observations=data.dataset.observations,
        survival_sd=survival_sd(options, fit.history.parameters),
        notes=tuple(notes),
        doubts=doubts,
    )
    if draws is None:
        return best
    return replace(best, draw=partial(_drawn, best, options.recruitment, draws))


def check_growth(curves: dict[str, Growth], estimated: GrowthForm | dict[str, GrowthForm]) -> None:
    forms = estimated if isinstance(estimated, dict) else dict.fromkeys(curves, estimated)
    if both := [name for name in curves if forms.get(name, "none") != "none"]:
        raise InputError(
            f"growth.{both[0]}: its weights come from estimate_growth too. Keep one of the two."
        )


def _without_bioenergetics(
    dataset: Dataset, options: CeattleOptions
) -> tuple[CeattleData, tuple[GrowthCurve, ...]]:
    """Rations are as given, whatever the weights and the temperature."""
    biology, curves = dataset.biology, growth_curves(options.growth, dataset.biology)
    for name, curve in curves.items():
        if options.growth[name].years == "all":
            biology = curve.applied(biology, 0)
    dataset = replace(dataset, biology=replace(biology, structure=None), estimates=())
    feeding = (None,) * len(biology.food_web)
    return CeattleData(
        dataset=dataset, feeding=feeding, fleet_codes=(), predation_problems=()
    ), tuple(curves.values())


def _drawn(
    best: CeattleConditioning,
    given: SystemRecruitment,
    draw_history: Callable[[np.random.Generator], History],
    rng: np.random.Generator,
) -> CeattleConditioning:
    """Recruitment is fitted anew to the drawn history."""
    history = draw_history(rng)
    recruitment = fitted_recruitment(given, history)
    return replace(best, history=history, recruitment=recruitment, never_fished=None)


def read_with_growth(
    path: Path, predation: bool, last_year: int | None, growth: dict[str, Growth]
) -> tuple[CeattleData, tuple[GrowthCurve, ...]]:
    """A file's data through `last_year`, with weights from the curves that cover all years."""
    data = read(path, predation=predation)
    with located(str(path)):
        dataset = through_year(data.dataset, last_year)
    biology, curves = dataset.biology, growth_curves(growth, dataset.biology)
    for name, curve in curves.items():
        if growth[name].years == "all":
            biology = with_rations(curve.applied(biology, 0), data.feeding)
    return replace(data, dataset=replace(dataset, biology=biology)), tuple(curves.values())


def through_year(dataset: Dataset, last_year: int | None) -> Dataset:
    if last_year is None:
        return dataset
    first, last = dataset.biology.first_year + FEWEST_YEARS - 1, dataset.biology.last_year
    if not first <= last_year <= last:
        raise InputError(f"the last year is {last_year}. Allowed: {first} to {last}.")
    return dataset.through(last_year)


def fitted_recruitment(
    given: SystemRecruitment,
    history: History,
    with_defaults: Callable[[int, Recruitment], Recruitment] | None = None,
) -> tuple[StockRecruit, ...]:
    """The defaults are the fit's own curve and effects, unless others are given."""
    with_defaults = with_defaults or partial(_over_the_fits, history)
    biology = history.parameters.biology
    per_recruit = history.forecast().ssb_per_recruit(np.zeros(len(biology.stocks)))
    first_ages = [stock.first_age for stock in biology.stocks]
    past = recruit_histories(history.series, first_ages, biology.covariates)

    def completed(s: int, own: Recruitment) -> Recruitment:
        settings = with_defaults(s, own)
        if history.recruitment_sd and _takes_estimated_sd(own):
            return settings.model_copy(update={"sd": history.recruitment_sd[s]})
        return settings

    return relations(given, biology.species, past, per_recruit, completed)


def _takes_estimated_sd(given: Recruitment) -> bool:
    """Unless the settings give one, or ask for that of other deviations than the fit's."""
    other = given.years or given.covariates or given.deviations == "resampled"
    return given.sd is None and not other


def _estimated_sd_notes(given: SystemRecruitment, history: History) -> list[str]:
    """σ also covers the first year's ages, so it can be far from the recruitments' own spread."""
    species, spreads = history.parameters.biology.species, np.log(history.series.recruits).std(0)
    figures = [
        f"{name} {sd:.2f} ({spread:.2f})"
        for name, sd, spread, own in zip(
            species, history.recruitment_sd, spreads, given.each(species), strict=False
        )
        if _takes_estimated_sd(own)
    ]
    text = "Recruitment has the fit's estimated sd, with that of the fitted log recruitments in"
    return [f"{text} brackets: {listed(figures)}."] if figures else []


def _over_the_fits(history: History, species: int, given: Recruitment) -> Recruitment:
    biology, own = history.parameters.biology, history.parameters.recruitment.get(species)
    settings = given if own is None else laid_over(own, given)
    last = biology.stocks[species].mean_recruits_last_year
    if last is None or settings.curve != "mean" or settings.years:
        return settings
    return settings.model_copy(update={"years": (biology.first_year, last)})


def survival_sd(options: CeattleOptions, parameters: Parameters, own: Array | float = 0.0) -> Array:
    """By class: the scenario's, or else the history's `own`. Recruits have their deviations."""
    classes, species = parameters.classes, parameters.biology.species
    sd = own + np.zeros(classes.size)
    for s, given in enumerate(by_species("survival_sd", options.survival_sd, species, np.nan)):
        if not np.isnan(given):
            sd[classes.slices[s]] = given
    return sd * ~classes.is_first_age


def from_life_histories(options: CeattleOptions) -> CeattleConditioning:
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
    parameters = _parameters(options, with_rations(biology, feeding))
    gears = [gear for *_, gear in _gears(options)]
    fleet_f = np.column_stack(
        [spread(g.F if isinstance(g, Fishery) else 0, n_years) for g in gears]
    )
    history, unfished, recruitment = _histories(options, parameters, fleet_f)
    lags = [life.first_age for life in lives]
    return CeattleConditioning(
        history=history,
        never_fished=unfished,
        feeding=feeding,
        growth=tuple(growth.values()),
        recruitment=recruitment,
        curves=recruitment_curves(recruitment, lags, made_history=True),
        sampling=tuple(gear.sampling() for gear in gears),
        observations=None,
        survival_sd=survival_sd(options, parameters),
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


def _gears(options: CeattleOptions) -> Iterator[tuple[int, str, Fishery | Survey]]:
    """Each fleet's species, name and settings."""
    for s, (species, life) in enumerate(options.species.items()):
        yield s, f"{species} fishery", life.fishery
        yield from ((s, f"{species} {name}", own) for name, own in life.other_fisheries.items())
        yield s, f"{species} survey", life.survey


def _biology(options: CeattleOptions, temperature: Array) -> Biology:
    n_years = len(temperature)
    stocks = tuple(_stock(name, life, n_years) for name, life in options.species.items())
    fleets = []
    for s, name, gear in _gears(options):
        fleet = Fleet(name=name, species=s, kind="fishery", weight=stocks[s].weight)
        if isinstance(gear, Survey):
            fleet = replace(fleet, kind="survey", model=gear.fleet_model())
        fleets.append(fleet)
    return Biology(
        first_year=options.simulated_years.start,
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


def _parameters(options: CeattleOptions, biology: Biology) -> Parameters:
    lives, n_years = options.species.values(), biology.n_years
    has_predators = any(life.predator for life in lives)
    if options.predation and not has_predators:
        raise InputError("predation: no species has a predator table.")
    predation = has_predators and options.predation is not False
    curves = [gear.at(biology.stocks[s].ages.astype(float)) for s, _, gear in _gears(options)]
    q = [gear.q if isinstance(gear, Survey) else 1.0 for *_, gear in _gears(options)]
    return Parameters(
        biology=biology,
        m1=Classes.join(stock.residual_mortality for stock in biology.stocks),
        selectivity=tuple(np.tile(curve, (n_years, 1)) for curve in curves),
        q=np.tile(q, (n_years, 1)),
        suitability=size_suitability(options.species, biology) if predation else None,
    )


def _histories(
    options: CeattleOptions, parameters: Parameters, fleet_f: Array
) -> tuple[History, History, tuple[StockRecruit, ...]]:
    """With and without fishing: from unfished, through a lifespan at the first year's F."""
    lives, biology = options.species, parameters.biology
    dynamics = Dynamics(parameters, 0 * fleet_f[0], np.zeros(parameters.classes.size))
    lifespan = max(stock.n_ages for stock in parameters.stocks)
    settling = years_to_settle(lifespan, (life.natural_mortality for life in lives.values()))
    unfished = replace(_unfished(options, dynamics, settling), y=-lifespan)
    per_recruit = unfished.past_ssb[-1] / unfished.recruits[-1]
    by_name = life_relations(options.recruitment, lives, per_recruit, biology.covariates)
    years = options.simulated_years
    # The lifespan's first year has the unfished recruits, and no draw.
    draws = history_draws(by_name, biology.covariates, years, lifespan - 1, options.history_seed)

    def fished(stocks: Stocks, f: Array) -> Survivors:
        mixed = replace(stocks, f_shares=parameters.f_shares(f))
        return dynamics.fished(mixed, parameters.species_f(f))

    def step(survivors: Survivors, draw: RecruitmentDraw, f: Array) -> Survivors:
        return fished(dynamics.recruit(survivors, draw), f)

    def history(fleet_f: Array) -> History:
        ends = spin_up(step, fished(unfished, fleet_f[0]), draws, fleet_f)[1:]
        numbers, m2 = np.array([e.stocks.numbers for e in ends]), np.array([e.m2 for e in ends])
        return History(parameters=parameters, numbers=numbers, m2=m2, fleet_f=fleet_f)

    return history(fleet_f), history(0 * fleet_f), continued(draws[-1])


def _unfished(options: CeattleOptions, dynamics: Dynamics, n_years: int) -> Stocks:
    recruits = np.array([life.recruits for life in options.species.values()])
    nothing, parameters = np.zeros(len(recruits)), dynamics.parameters
    levels = [StockRecruit(curve="mean", alpha=level) for level in recruits]
    constant = RecruitmentDraw(parameters.biology.first_year, levels, nothing.tolist(), {})
    stocks = Stocks(
        y=-n_years,
        numbers=parameters.recruited(0, np.zeros(parameters.classes.size), recruits),
        past_ssb=nothing[None],
        recruits=np.array([recruits, recruits]),
    )
    while stocks.y < 0:
        stocks = dynamics.recruit(dynamics.fished(stocks, nothing), constant)
    return stocks
