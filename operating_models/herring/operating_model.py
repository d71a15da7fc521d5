"""The herring operating model."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, changed
from mse.contracts import Advice, AdviceKind, Dataset, Series, Truth
from mse.contracts.original import OriginalResults
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import ProjectedModel, RecruitmentDraw
from operating_models.herring import observables
from operating_models.herring.conditioning import HerringConditioning, conditioned
from operating_models.herring.dynamics import Year
from operating_models.herring.options import HerringFileOptions, HerringOptions
from operating_models.herring.parameters import Structure
from operating_models.herring.reader import (
    compared,
    has_parameters,
    original_results,
    read,
    replayed,
)


class Stocks(NamedTuple):
    """The start of a year, before or after recruitment."""

    projected: int  # years so far
    numbers: Array
    parents: tuple[float, ...]  # the SSB of the years whose young have yet to recruit
    past_recruits: float  # summed over all earlier years


class HerringPopulation:
    def __init__(self, conditioning: HerringConditioning, forcing: Forcing, max_f: float) -> None:
        self._past, self._conditioning = conditioning.history, conditioning
        self._forcing, self._rates = forcing, replace(self._past.forecast(), max_f=max_f)
        self._past_years = self._past.inputs.data.years.tolist()
        self._ages = self._past.inputs.data.ages

    def first_survivors(self, never_fished: bool) -> Stocks:
        past, conditioning = self._past, self._conditioning
        if never_fished:
            unfished = conditioning.never_fished or conditioning.replayed_unfished()
            numbers, ssb, recruits = unfished.older[-1], unfished.ssb[:, 0], unfished.recruits[:, 0]
        else:
            numbers, ssb, recruits = self._rates.numbers, past.seasons.ssb, past.recruits
        parents, total = tuple(ssb[-past.inputs.data.first_age :]), float(recruits.sum())
        return Stocks(projected=0, numbers=numbers, parents=parents, past_recruits=total)

    def recruit(self, survivors: Stocks, draw: RecruitmentDraw) -> Stocks:
        """Recruits come from the SSB of `first_age` years before."""
        numbers = survivors.numbers.copy()
        numbers[0] = draw.recruits(survivors.parents[:1])[0]
        return Stocks(survivors.projected, numbers, survivors.parents[1:], survivors.past_recruits)

    def forecast(self, stocks: Stocks) -> Year:
        row = self._forcing.row(stocks.projected)
        rates, change = self._rates_at(row), self._forcing.natural_mortality.item(row, 0)
        n_years = len(self._past_years) + stocks.projected
        mean = np.array([stocks.past_recruits / n_years])
        mortality = rates.mortality * change
        own = {"numbers": stocks.numbers, "mortality": mortality, "mean_recruits": mean}
        return changed(rates, own)

    def _rates_at(self, row: int) -> Year:
        """The forecast's own, unless years of the history were chosen."""
        past, rates, data = self._past, self._rates, self._past.inputs.data
        biology, selectivity = self._forcing.biology, self._forcing.selectivity
        if selectivity.chosen:
            rates = replace(rates, selectivity=selectivity.at(past.selectivity, row))
        if not biology.chosen:
            return rates
        return replace(
            rates,
            maturity=biology.at(past.maturity, row),
            mortality=float(biology.at(past.mortality, row)),
            weight=biology.at(data.weight, row),
            catch_weight=biology.at(data.catch_weight, row),
        )

    def project_year(self, stocks: Stocks, advice: Advice, calm: bool) -> tuple[Truth, Stocks]:
        year, when = self.forecast(stocks), self._past_years[-1] + 1 + stocks.projected
        season = (year.at_f if advice.kind == "F" else year.at_catch)(advice.values[0])
        inputs, like = self._past.inputs, self._forcing.biology
        fecundity = inputs.forecast_fecundity
        if like.chosen:
            fecundity = like.at(inputs.data.fecundity, self._forcing.row(stocks.projected))
        details = partial(observables.details, self._ages, season, year.mortality)
        truth = observables.truth(when, season, fecundity, year.exponential, details)
        return truth, self._survivors(stocks, float(season.ssb), year.aged(season, 0.0))

    def unfished_year(self, stocks: Stocks) -> tuple[Array, Stocks]:
        ssb, older = self.forecast(stocks).unfished()
        return np.array([ssb]), self._survivors(stocks, ssb, older)

    def _survivors(self, stocks: Stocks, ssb: float, older: Array) -> Stocks:
        recruits = stocks.past_recruits + stocks.numbers.item(0)
        return Stocks(stocks.projected + 1, older, (*stocks.parents, ssb), recruits)


class Herring(ProjectedModel[HerringConditioning]):
    """A pulse fishery before spawning, an egg survey and Ricker recruits, from LS or HER files."""

    Options = HerringOptions
    FileOptions = HerringFileOptions
    Structure = Structure
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "−ln(1 − catch ÷ mature biomass before the fishery)"
    population = HerringPopulation

    def __init__(self, options: HerringOptions, n_years: int) -> None:
        conditioning = conditioned(options)
        past = conditioning.history
        super().__init__(options, n_years, conditioning, [conditioning.species], {})
        data, sizes = past.inputs.data, observables.sample_sizes(past)
        self.biology = observables.biology(past, conditioning.species, n_years)
        if options.like_years:
            known = self.biology.through(self.history[-1].year)
            self.biology = self.drivers.expected.biology.extended_biology(known, n_years)
        self.sampling = observables.sampling(data, sizes)
        self.real_observations = observables.observations(data, sizes)
        self.extras = {"mature_biomass": "tonnes"}
        self.notes.append(
            f"Age samples count as {sizes[0]:g} fish from the catch and {sizes[1]:g} spawners, "
            "which matches the history's residuals."
        )

    @staticmethod
    def read(path: Path) -> Dataset:
        past = replayed(path)
        observations = observables.observations(past.inputs.data, observables.sample_sizes(past))
        return Dataset(observables.biology(past), observations, past.inputs.notes)

    @staticmethod
    def check(path: Path) -> list[str]:
        if has_parameters(path):
            past = replayed(path)
            comparison = compared(path, past)
            return [*past.inputs.notes, *([comparison.text] if comparison else [])]
        return [*read(path).notes, "With no .par file, the run can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: HerringFileOptions) -> tuple[tuple[str, ...], Series]:
        return tuple(options.species_names), replayed(path).series

    @staticmethod
    def original_results(path: Path, options: HerringFileOptions) -> OriginalResults | None:
        return original_results(path, read(path), options.species_names[0])
