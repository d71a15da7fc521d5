"""The options of the CEATTLE estimator, and the settings that they give each species and fleet."""

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from estimators.ceattle.mortality import MortalityForm, mortality_forms
from estimators.ceattle.recruitment.form import PLAIN, RecruitmentForm, recruitment_forms
from mse.arrays import Array
from mse.contracts import Biology, Dataset, Fleet, FleetModel, by_species
from mse.contracts.biology import DietLikelihood
from mse.contracts.common_biology import once_per_biology
from mse.contracts.options import check_names, each_species, problems_of
from mse.dynamics.binning import count_bins
from mse.dynamics.recruitment import SystemRecruitment
from mse.errors import InputError, unknown
from mse.fitting.marginal import FINEST_TOLERANCE
from mse.fitting.options import DiagnosticOptions, LoopOptions
from mse.fitting.parameters import Process
from operating_models.ceattle.options import FitOptions, Growth, GrowthForm, Suitability


class EstimatorOptions(LoopOptions, FitOptions):
    """The settings of a fit, and of its convergence check in the loop.

    The variances of random effects are estimated at every `variance_interval`-th assessment.
    """

    variance_interval: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _fits_random_effects(self) -> Self:
        if self.variance_interval > 1 and not self.random:
            raise ValueError("variance_interval needs random effects. Set random too.")
        if self.random and self.tolerance < FINEST_TOLERANCE:
            raise ValueError(f"with random effects, tolerance must be {FINEST_TOLERANCE} or more.")
        return self


class FileOptions(DiagnosticOptions, FitOptions):
    """`recruitment` is fitted afterwards, to the estimated series, and does not change them."""

    growth: dict[str, Growth] = Field(default_factory=dict)
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)


@dataclass(frozen=True, kw_only=True)
class DietSettings:
    """How diets give suitability. Tuples follow the food web, and pairs are positions in it."""

    suitability: tuple[Suitability, ...]
    never_eats: tuple[tuple[int, int], ...]
    years: tuple[int, int] | None
    likelihood: tuple[DietLikelihood, ...]
    weight: tuple[float, ...]

    @classmethod
    def of(cls, options: FitOptions, biology: Biology) -> Self:
        web, pairs, forms = biology.food_web, options.never_eats, options.diet_likelihood
        names = [stock.name for stock in web]
        for setting in "suitability", "never_eats", "diet_likelihood":
            if isinstance(given := getattr(options, setting), dict):
                check_names(setting, "species", given, names)
        for predator, prey in pairs.items():
            check_names(f"never_eats.{predator}", "species", prey, names)
        weight = by_species("diet_weight", options.diet_weight, names, np.nan)
        diets = cls(
            suitability=options.forms(names),
            never_eats=tuple((names.index(p), names.index(k)) for p in pairs for k in pairs[p]),
            years=options.suitability_years,
            likelihood=tuple(
                forms if isinstance(forms, str) else forms.get(s.name, s.diet_likelihood)
                for s in web
            ),
            weight=tuple(np.where(np.isnan(weight), [s.diet_weight for s in web], weight).tolist()),
        )
        if problems := diets._problems(options, biology):
            raise InputError(*problems)
        return diets

    @property
    def any_estimated(self) -> bool:
        return any(form != "empirical" for form in self.suitability)

    def _problems(self, options: FitOptions, biology: Biology) -> list[str]:
        first, last = self.years or (biology.first_year,) * 2
        problems = [
            f"never_eats: the suitability of {biology.food_web[s].name} is empirical, so its diets "
            "say what it eats. Set its suitability to lognormal or gamma, or remove this."
            for s in dict.fromkeys(predator for predator, _ in self.never_eats)
            if self.suitability[s] == "empirical"
        ]
        if not options.predation and (self.any_estimated or self.years):
            setting = "suitability" if self.any_estimated else "suitability_years"
            problems.append(f"{setting}: it needs predation. Set that too.")
        if not self.any_estimated and (options.diet_weight or options.diet_likelihood):
            problems.append(
                "diet_weight and diet_likelihood: diets are fitted only where suitability is "
                "lognormal or gamma. Set that too."
            )
        if first > min(last, biology.last_year) or last < biology.first_year:
            problems.append(
                "suitability_years: give the first year and then the last, with some of "
                f"{biology.first_year} to {biology.last_year} between them."
            )
        return problems

    def applied(self, dataset: Dataset) -> Dataset:
        if self.years is None:
            return dataset
        observations = replace(dataset.observations, suitability_years=self.years)
        return replace(dataset, observations=observations)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Arrays are by species."""

    predation: bool
    diets: DietSettings
    estimate_m: tuple[bool, ...]
    m_prior: Array  # NaN: the assumed M
    m_prior_sd: Array  # NaN: no prior
    mortality: tuple[MortalityForm, ...]  # where it is estimated
    recruitment: tuple[RecruitmentForm, ...]
    mean_recruits_last_year: int | None
    recruitment_sd: Array
    plus_group: tuple[bool, ...]
    growth: tuple[GrowthForm, ...]
    fleets: tuple[FleetModel, ...]
    random: tuple[Process, ...]

    @classmethod
    def of(cls, options: FitOptions, biology: Biology) -> Self:
        species, mortality = biology.species, mortality_forms(options, biology)
        check_names("fleets", "fleet", options.fleets, [fleet.name for fleet in biology.fleets])
        sd = by_species("recruitment_sd", options.recruitment_sd, species, np.nan)
        plus = by_species("plus_group", options.plus_group, species, np.nan)
        plus = np.where(np.isnan(plus), [stock.plus_group for stock in biology.stocks], plus)
        growth: list[GrowthForm] = each_species(
            "estimate_growth", options.estimate_growth, species, "none"
        )
        settings = cls(
            predation=options.predation,
            diets=DietSettings.of(options, biology),
            estimate_m=tuple(form is not None for form in mortality),
            mortality=tuple(form or MortalityForm() for form in mortality),
            recruitment=recruitment_forms(options, biology),
            mean_recruits_last_year=options.mean_recruits_last_year,
            m_prior=by_species("m_prior", options.m_prior, species, np.nan),
            m_prior_sd=by_species("m_prior_sd", options.m_prior_sd, species, np.nan),
            recruitment_sd=np.where(np.isnan(sd), [s.recruitment_sd for s in biology.stocks], sd),
            plus_group=tuple(map(bool, plus)),
            growth=tuple(growth),
            fleets=tuple(
                _model(f, options.fleets.get(f.name, {}), growth[f.species]) for f in biology.fleets
            ),
            random=tuple(sorted(set(options.random))),
        )
        if problems := settings._problems(biology):
            raise InputError(*problems)
        return settings

    @cached_property
    def pickled(self) -> bytes:
        """Quick to hash and compare."""
        return pickle.dumps(self)

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """Those of Biology.covariates that have an effect in the fit."""
        names = [name for model in self.fleets for name in model.catchability.covariates]
        names += (name for form in self.mortality for name in form.covariates)
        names += (name for form in self.recruitment for name in form.covariates)
        return tuple(dict.fromkeys(names))

    def _problems(self, biology: Biology) -> list[str]:
        problems = [
            f"the covariate {name} never changes, so its effect cannot be estimated."
            for name in self.covariates
            if name in biology.covariates and np.ptp(biology.covariates[name]) == 0
        ]
        if (last := self.mean_recruits_last_year) is not None and last <= biology.first_year:
            problems.append(f"mean_recruits_last_year: give a year after {biology.first_year}.")
        has_sd = ~np.isnan(self.m_prior_sd)
        if (~np.isnan(self.m_prior) & ~has_sd).any():
            problems.append("m_prior: give m_prior_sd too, for the same species.")
        if has_sd.any() and not (has_sd & self.estimate_m).any():
            problems.append("m_prior_sd: a prior needs M to be estimated. Set estimate_m too.")
        if self.predation and all(stock.ration is None for stock in biology.food_web):
            problems.append("predation: no species of this system has a ration. Turn it off.")
        problems += self._growth_problems(biology)
        owners: dict[str, tuple[str, tuple[Any, ...]]] = {}
        for fleet, model in zip(biology.fleets, self.fleets, strict=True):
            problems += [f"fleet '{fleet.name}': {text}" for text in _unmet(fleet, model, biology)]
            if model.selectivity.group is not None and model.selectivity.form != "fixed":
                bins = model.selectivity.by_length and count_bins(
                    biology.stocks[fleet.species], fleet
                )
                own = fleet.name, (*fleet.weight.shape[1:], bins)
                owner = owners.setdefault(model.selectivity.group, own)
                if owner[1] != own[1]:
                    problems.append(
                        f"fleets '{owner[0]}' and '{fleet.name}' share selectivity, but their "
                        "ages, sexes or length bins differ. Put them in separate groups."
                    )
        return problems

    def _growth_problems(self, biology: Biology) -> list[str]:
        grown = [s for s, form in zip(biology.stocks, self.growth, strict=True) if form != "none"]
        problems = [
            f"estimate_growth: {stock.name} has no length bins. Give them in caal_data, or in the "
            "table length_bins of saved observations; or name only the species that have them."
            for stock in grown
            if stock.length_bins is None
        ]
        if grown and self.predation:
            problems.append(
                "estimate_growth is not supported with predation, whose rations and prey weights "
                "are taken as known. Turn one of them off."
            )
        return problems

    def applied(self, dataset: Dataset) -> Dataset:
        """With those of these settings in its biology that the forecast needs too.

        Where growth is estimated, a fleet's lengths are all taken at its `growth_month`.
        """
        dataset = self.diets.applied(dataset)
        for i, fleet in enumerate(dataset.biology.fleets):
            if self.growth[fleet.species] != "none":
                dataset = _lengths_at(dataset, i, self.fleets[i].growth_month)
        biology, last = dataset.biology, self.mean_recruits_last_year
        if last is None and self.plus_group == tuple(own.plus_group for own in biology.stocks):
            return dataset
        return replace(dataset, biology=_as_fitted(biology, self.plus_group, last))

    def simplified(self) -> Self:
        """An easy first fit: no predation, curves, estimated M or error, or time variation."""
        fleets = tuple(_simplified(model) for model in self.fleets)
        fixed_m = (False,) * len(self.m_prior)
        plain = (PLAIN,) * len(self.recruitment)
        return replace(
            self, predation=False, estimate_m=fixed_m, recruitment=plain, fleets=fleets, random=()
        )

    def is_simple(self) -> bool:
        same_fleets = self.fleets == self.simplified().fleets
        is_plain = set(self.recruitment) == {PLAIN}
        return same_fleets and is_plain and not self.predation and not any(self.estimate_m)


@once_per_biology
def _as_fitted(biology: Biology, plus_group: tuple[bool, ...], last: int | None) -> Biology:
    stocks = tuple(
        replace(own, plus_group=plus, mean_recruits_last_year=last or own.mean_recruits_last_year)
        for own, plus in zip(biology.stocks, plus_group, strict=True)
    )
    return replace(biology, stocks=stocks)


def _lengths_at(dataset: Dataset, fleet: int, month: float) -> Dataset:
    def moved(rows: Any) -> Any:
        return replace(rows, month=np.full(len(rows.year), month))

    fleets = list(dataset.observations.fleets)
    fleets[fleet] = replace(
        data := fleets[fleet],
        compositions=tuple(moved(c) if c.axis == "length" else c for c in data.compositions),
        ages_at_length=tuple(map(moved, data.ages_at_length)),
    )
    return replace(dataset, observations=replace(dataset.observations, fleets=tuple(fleets)))


def _model(fleet: Fleet, changes: dict[str, Any], growth: GrowthForm) -> FleetModel:
    if growth != "none":
        changes = changes | {"lengths_from": "true_age"}
    if not changes:
        return fleet.model
    merged = fleet.model.model_dump()
    for name, value in changes.items():
        nested = isinstance(value, dict) and isinstance(merged.get(name), dict)
        merged[name] = merged[name] | value if nested else value
    try:
        return FleetModel.model_validate(merged)
    except ValidationError as error:
        raise problems_of(error, "fleets", fleet.name) from None


def _unmet(fleet: Fleet, model: FleetModel, biology: Biology) -> list[str]:
    stock, selectivity = biology.stocks[fleet.species], model.selectivity
    ages, age = stock.ages, "age"
    if selectivity.by_length:
        if not (n_bins := count_bins(stock, fleet)):
            return ["its selectivity cannot be by length, as the system gives it no lengths."]
        ages, age = np.arange(1, n_bins + 1), "length bin"
    first = ages[0] if selectivity.first_age is None else max(selectivity.first_age, ages[0])
    low, high = selectivity.scaling_ages or (first, first)
    fitted = selectivity.form != "fixed"
    rules = {
        "its selectivity cannot be fixed, as the system gives no values for it.": (
            not fitted and fleet.fixed_selectivity is None
        ),
        "its selectivity cannot vary in blocks, as the system names none.": (
            selectivity.variation == "blocks" and fleet.selectivity_blocks is None
        ),
        f"its first selected {age} must be at most {ages[-1]}.": fitted and first > ages[-1],
        f"its selectivity must be scaled at selected {age}s, {first} to {ages[-1]}.": (
            fitted and not first <= low <= high <= ages[-1] and first <= ages[-1]
        ),
        "an analytic catch sd (Estimate_catch_sd 2) is not supported, since F can fit every "
        "catch exactly. Give the sd.": fleet.kind == "fishery" and model.log_sd == "analytic",
    }
    problems = [message for message, broken in rules.items() if broken]
    for name in model.catchability.covariates:
        if fleet.kind == "fishery":
            problems.append("a fishery has no catchability for covariates to act on.")
        elif name not in biology.covariates:
            problems.append(
                f"catchability.covariates: {unknown('covariate', name, biology.covariates)}"
            )
    return problems


def _simplified(model: FleetModel) -> FleetModel:
    steady = {"variation": "none"}
    return model.model_copy(
        update={
            "selectivity": model.selectivity.model_copy(update=steady),
            "catchability": model.catchability.model_copy(update=steady),
            "log_sd": "given",
            "composition": model.composition.removeprefix("dirichlet_"),
            "age_at_length": model.age_at_length.removeprefix("dirichlet_"),
        }
    )
