"""What a projection starts from: a fit to saved observations, Hydra's files or life histories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from mse.arrays import Array, ratio, to_length
from mse.contracts import Biology, Dataset, Sampling, Truth, by_species
from mse.contracts.optional import RecruitmentCurve
from mse.contracts.options import changed, check_names
from mse.dynamics.life_history import Predator, life_relations, spread
from mse.dynamics.model_curves import laid_over, names_a_curve, recruit_histories
from mse.dynamics.projection import Conditioning
from mse.dynamics.recruitment import Recruitment as Settings
from mse.dynamics.recruitment import StockRecruit, SystemRecruitment
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit
from mse.errors import InputError, located
from mse.fitting.conditioning import (
    ConditioningOptions,
    conditioning_fit,
    sampling_as_last,
    saved_observations,
)
from mse.fitting.uncertainty import ParameterDraws
from operating_models.hydra.dynamics import (
    PRESENT,
    History,
    recruitment_noise,
    replay,
    ssb_per_recruit,
)
from operating_models.hydra.fishing import QUOTA_EXTRAS, Gears, MixedFishery
from operating_models.hydra.observables import Observables, customary_sampling
from operating_models.hydra.options import (
    LAST_AGE,
    MOST_STEPS,
    TEMPERATURE,
    Catch,
    FitOptions,
    HydraFileOptions,
    HydraOptions,
    LifeHistory,
)
from operating_models.hydra.parameters import (
    Community,
    Growth,
    LengthBiology,
    Parameters,
    SampledFleet,
    Structure,
    bin_weights,
)
from operating_models.hydra.predation import Feeding, size_preference
from operating_models.hydra.reader.conversion import read_parameters
from operating_models.hydra.reader.files import is_estimation_version
from operating_models.hydra.reader.runs import catch_misfit, dataset_at, original_results
from operating_models.hydra.recruitment import Recruitment

_FIT_SETTINGS = (*FitOptions.model_fields, "last_year", "original_model")
_NOT_WITH_A_FIT = ("history_seed", "last_age", "fished_by_weight")
_NO_DISCARDS = (
    "The observations do not tell landings from discards, or targets from bycatch. All catch "
    "counts as landed, a landing ban saves no fish, and a gear targets all that it catches."
)
_FEWEST_STEPS = 4
_LOGNORMAL_UP_TO = 20.0  # times the estimate, for drawn initial numbers
_YEARS_UNFISHED, _YEARS_FISHED = 500, 30  # before the history
_NO_PREDATOR = Predator(prey={}, ration=1.0, other_food=1.0)
_NO_CATCH = Catch(length_50=1.0, target=False)


@dataclass(frozen=True, kw_only=True)
class HydraConditioning(Conditioning):
    """Recruits are one of Hydra's own `forms` times a factor. `recruitment` holds the factors."""

    parameters: Parameters
    history: History
    never_fished: History
    forms: tuple[Recruitment, ...]
    observables: Observables
    fishery: MixedFishery
    sampling: tuple[Sampling, ...]
    dataset: Dataset | None = None  # if the parameters were fitted to one

    def truths(self) -> list[Truth]:
        no_quotas = dict.fromkeys(QUOTA_EXTRAS, np.zeros(len(self.forms)))
        return self.observables.truths(self.history, no_quotas)

    def describe_recruitment(self, species: int) -> str:
        return str(self.forms[species])


def _conditioning_at(
    parameters: Parameters,
    structure: Structure,
    n_ages: Sequence[int],
    given: Sequence[Settings],
    options: HydraOptions,
) -> HydraConditioning:
    """`n_ages` and the recruitment settings `given` are by species."""
    noise, deviations = recruitment_noise(parameters, options.history_seed)
    past, species = replay(parameters, noise), parameters.life.species
    histories = recruit_histories(past.series, [1] * len(species), parameters.covariates)
    forms = list(parameters.recruitment)
    for s, own in enumerate(given):  # the settings act from the first projected year
        with located(f"recruitment of {species[s]}"):
            if names_a_curve(own):
                rates = parameters.life.rates(parameters.covariates)
                per_recruit = ssb_per_recruit(rates, parameters.n_years - 1, past.mean_m2)[s]
                relation = stock_recruit(own, histories[s], per_recruit)
                forms[s], deviations[s] = Recruitment.of(relation), relation.last_deviation
            elif own.model_fields_set:
                forms[s] = _with_new_factor(forms[s], own, histories[s], noise[:, s])
                deviations[s] *= forms[s].factor.sd > 0
    ends = zip(forms, deviations.tolist(), strict=True)
    return HydraConditioning(
        parameters=parameters,
        history=past,
        never_fished=_never_fished(parameters, past, noise, forms, given),
        forms=tuple(forms),
        recruitment=tuple(replace(form.factor, last_deviation=last) for form, last in ends),
        curves=_curves(parameters, past, forms, given),
        observables=Observables(parameters, structure, past, n_ages),
        fishery=MixedFishery(
            gears=parameters.gears,
            pattern=parameters.gears.pattern(parameters.nominal_f),
            last_effort=parameters.effort[-1],
            stop=options.stop,
            max_f=options.max_f,
        ),
        sampling=customary_sampling(parameters),
        notes=parameters.notes,
    )


def _with_new_factor(
    own: Recruitment, given: Settings, history: RecruitHistory, noise: Array
) -> Recruitment:
    """The files' curve, with a factor that is fitted to the history's recruits over it."""
    covariates = history.covariates
    effects = {k: x for k, x in own.file_effects.items() if k not in given.covariates}
    # An effect that is given anew leaves recruitment in the mean climate as it was.
    bare = replace(own, file_effects=effects, known=None)
    level = own.mean_factor(covariates) / bare.mean_factor(covariates)
    factors = noise * own.trend(covariates) / bare.trend(covariates)
    history = replace(history, recruits=factors * (history.recruits > 0))
    kept = Settings(mean=level, sd=own.factor.sd, autocorrelation=own.factor.autocorrelation)
    return replace(bare, factor=stock_recruit(laid_over(kept, given), history, 0.0))


def _curves(
    parameters: Parameters, past: History, forms: Sequence[Recruitment], given: Sequence[Settings]
) -> tuple[RecruitmentCurve, ...]:
    """A curve of eggs takes the history's eggs per tonne of SSB."""
    fecundity = ratio(past.eggs.sum(axis=0), past.series.ssb.sum(axis=0))
    return tuple(
        RecruitmentCurve(
            recruits=partial(form.at, form.mean_factor(parameters.covariates), float(eggs)),
            lag=1,
            years=settings.years,
            made_history=not names_a_curve(settings),
        )
        for form, settings, eggs in zip(forms, given, fecundity, strict=True)
    )


def _never_fished(
    parameters: Parameters,
    past: History,
    noise: Array,
    forms: Sequence[Recruitment],
    given: Sequence[Settings],
) -> History:
    """A curve that did not make the history takes the history's deviations about itself."""
    recruitment, noise = list(parameters.recruitment), noise.copy()
    for s, form in enumerate(forms):
        if names_a_curve(given[s]):
            first = past.tonnes(parameters.initial * past.maturity[0])[s]
            expected = form.at(1.0, 0.0, np.append(first, past.series.ssb[:-1, s]))
            recruitment[s] = form
            noise[:, s] = ratio(past.recruits[:, s], expected * form.trend(parameters.covariates))
    return replay(replace(parameters.without_fishing(), recruitment=tuple(recruitment)), noise)


def conditioned(options: HydraOptions) -> HydraConditioning:
    if data := options.data:
        if dataset := saved_observations(data.path):
            _check(options, dataset.biology, data.written)
            return from_fit(options, dataset, data.written)
        if is_estimation_version(data.path):
            if strays := changed(options, _NOT_WITH_A_FIT):
                raise InputError(f"{strays} cannot be used with a fit. Leave them out.")
            return from_fit(options, data.path, data.written)
    if strays := changed(options, [*ConditioningOptions.model_fields, *_FIT_SETTINGS]):
        raise InputError(
            f"{strays} can only be used with a fit, and a truth from the simulator's files or from "
            "life histories has none. Give saved observations or a run of the estimation version "
            "as data, and they are fitted."
        )
    if data:
        parameters, given = read_parameters(data.path, options), options.recruitment
    else:  # life histories take the recruitment settings up themselves
        parameters, given = _life_parameters(options), SystemRecruitment()
    species = parameters.life.species
    n_ages = by_species("last_age", options.last_age, species, LAST_AGE).astype(int).tolist()
    structure, original = (
        Structure.of(parameters),
        original_results(data.path, options) if data else None,
    )
    own = _conditioning_at(parameters, structure, n_ages, given.each(species), options)
    return replace(own, comparison=original.compare_replay(own.history.series)) if original else own


def from_fit(options: HydraOptions, data: Path | Dataset, written: str) -> HydraConditioning:
    names = (*_FIT_SETTINGS, *HydraFileOptions.model_fields)
    settings = {name: getattr(options, name) for name in names}
    fit, fit_notes, draws, doubts = conditioning_fit("hydra", data, written, options, settings)
    dataset, fitted = fit.inputs.dataset, fit.likelihoods[0].estimates()  # through last_year
    remarks = [_NO_DISCARDS]
    if fit.inputs.is_original:
        remarks = catch_misfit(dataset, fitted, fit.history)
        if not isinstance(data, Dataset):  # assessors' biology must not rest on starting values
            structure = dataset.biology.structure
            dataset = dataset_at(fitted, structure, dataset.observations, dataset.notes)
    sampling, silent = sampling_as_last(dataset, [None] * len(dataset.biology.fleets))
    notes = f"Conditioned on a Hydra fit to {written}.", *fit_notes, *fit.inputs.notes
    return replace(
        _fitted(options, dataset.biology, fitted),
        dataset=dataset,
        sampling=tuple(
            replace(own, compositions=tuple(c for c in own.compositions if c.axis == "length"))
            for own in sampling
        ),
        notes=(*notes, *silent, *remarks),
        comparison=fit.comparison,
        doubts=doubts,
        draw=None if draws is None else partial(_drawn, options, dataset.biology, draws, fitted),
    )


def _check(options: HydraOptions, biology: Biology, written: str) -> None:
    if strays := changed(options, [*HydraFileOptions.model_fields, *_NOT_WITH_A_FIT]):
        raise InputError(f"{strays} cannot be used with saved observations. Leave them out.")
    if not isinstance(biology.structure, Structure):
        raise InputError(
            f"data: {written} holds no Hydra structure (length bins, growth, intake and size "
            "preferences). Observations that are saved from a Hydra scenario have one."
        )
    if not any(fleet.kind == "fishery" for fleet in biology.fleets):
        raise InputError(f"data: {written} has no fishery, so no advice could be followed.")


def _fitted(options: HydraOptions, biology: Biology, fitted: Parameters) -> HydraConditioning:
    """A fit has no curve to keep, so one is fitted to its recruits: by default their mean."""
    settings = options.recruitment.each(biology.species)
    given = [own.model_copy(update={"curve": own.curve}) for own in settings]
    n_ages = [stock.n_ages for stock in biology.stocks]
    return _conditioning_at(fitted, biology.structure, n_ages, given, options)


def _drawn(
    options: HydraOptions,
    biology: Biology,
    draws: ParameterDraws[Any, Any, Any],
    best: Parameters,
    rng: np.random.Generator,
) -> HydraConditioning:
    drawn = draws.likelihoods(rng)[0].estimates()
    if biology.structure.original:
        # Without a prior, a nearly empty bin's log has a huge variance, which only holds downwards.
        limit = _LOGNORMAL_UP_TO * best.initial
        linear = limit * (1 + np.log(np.maximum(ratio(drawn.initial, limit), 1.0)))
        drawn = replace(drawn, initial=np.minimum(drawn.initial, linear))
    return _fitted(options, biology, drawn)


def _life_parameters(options: HydraOptions) -> Parameters:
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
        first_year=options.simulated_years.start if first_year is None else first_year,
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
    return tuple(Recruitment.of(relation) for relation in relations.values())
