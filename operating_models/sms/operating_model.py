"""The SMS operating model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mse.arrays import Array, changed
from mse.contracts import Advice, AdviceKind, Biology, Dataset, Projection, Series, Truth
from mse.contracts.options import check_names
from mse.contracts.original import OriginalResults
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.equilibria import CALM, Equilibrium, SteadyRun
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.projection import ProjectedModel, RecruitmentDraw
from operating_models.sms.conditioning import SmsConditioning, from_run
from operating_models.sms.conditioning.life_histories import from_life_histories
from operating_models.sms.dynamics import Year, replay
from operating_models.sms.observables import (
    Fleets,
    biology_of,
    dataset,
    details,
    truths,
    with_spreads_of_run,
)
from operating_models.sms.options import SmsFileOptions, SmsOptions
from operating_models.sms.parameters import Layout, Structure
from operating_models.sms.reader import read, read_fitted
from operating_models.sms.reader.folder import PARAMETER_FILE, Folder


def _abundance_factors(layout: Layout, forcing: Forcing) -> Array:
    """(projected year, class): what the numbers of other predators are multiplied by."""
    factors = np.ones((len(forcing.recruitment), layout.size))
    for name, by_year in forcing.predator_abundance.items():
        factors[:, layout.slices[layout.names.index(name)]] = by_year[:, None]
    return factors


class SmsPopulation:
    """Survivors and stocks are both a `Year`, whose `numbers` never include its recruits."""

    def __init__(self, conditioning: SmsConditioning, forcing: Forcing, max_f: float) -> None:
        self._conditioning, self._forcing = conditioning, forcing
        layout = conditioning.history.parameters.layout
        self._fleets = Fleets(conditioning.fleets, layout)
        self._abundance = _abundance_factors(layout, forcing)
        is_fished = layout.by_stock(conditioning.next_year.pattern.sum(axis=0)) > 0
        self._highest_f = np.where(is_fished, max_f, 0.0)
        drivers = np.hstack([forcing.natural_mortality, self._abundance])
        same = (drivers[1:] == drivers[:-1]).all(axis=1) & (forcing.biology.drawn is None)
        self._as_before = [False, *same.tolist()]  # by year, whether it has the last one's rates

    def first_survivors(self, never_fished: bool) -> Year:
        own = self._conditioning
        numbers = own.never_fished_numbers() if never_fished else own.next_year.numbers
        return replace(own.next_year, numbers=numbers, hidden_ages=1)

    def recruit(self, survivors: Year, draw: RecruitmentDraw) -> Year:
        """The new year also takes its own M and other predators."""
        base = self._conditioning.next_year.parameters
        row = self._forcing.row(draw.year - base.first_year)
        survivors = self._resampled(survivors, row)
        if self._as_before[row]:
            parameters = changed(survivors.parameters, {"first_year": draw.year})
            return changed(survivors, {"parameters": parameters}).recruited(draw)
        if self._forcing.biology.drawn is not None:
            base = survivors.parameters
        factor = base.layout.by_class(self._forcing.natural_mortality[row])
        parameters = replace(
            base,
            first_year=draw.year,
            m1=base.m1 * factor,
            total_m=base.total_m * factor,
            other_numbers=base.other_numbers * self._abundance[row],
        )
        return replace(survivors, parameters=parameters).recruited(draw)

    def _resampled(self, year: Year, row: int) -> Year:
        """With the biology and the fishing pattern of any years of the history that were drawn."""
        own, biology, selectivity = (
            self._conditioning,
            self._forcing.biology,
            self._forcing.selectivity,
        )
        if biology.drawn is not None:
            like = Year.after(own.history, own.preference, year.groups, biology.rows_at(row))
            year = replace(year, parameters=like.parameters, suitability=like.suitability)
        if selectivity.drawn is not None:
            year = replace(year, pattern=own.history.pattern(selectivity.rows_at(row)))
        return year

    def forecast(self, stocks: Year) -> Year:
        return stocks

    def project_year(self, stocks: Year, advice: Advice, calm: bool) -> tuple[Truth, Year]:
        if advice.kind == "F":
            f = np.minimum(advice.values, self._highest_f)
        else:
            f = f_for_catch(stocks.catch, advice.values, self._highest_f)
        outcome = stocks.project_year(f, with_consumption=True)
        (truth,) = truths(outcome, self._fleets)
        truth = changed(truth, {"F": f, "details": partial(details, outcome)})
        return truth, self._survivors(stocks, outcome.next_numbers)

    def unfished_year(self, stocks: Year) -> tuple[Array, Year]:
        older = stocks.next_numbers(0 * self._highest_f)
        return stocks.ssb(stocks.recruits), self._survivors(stocks, older)

    def _survivors(self, stocks: Year, numbers: Array) -> Year:
        first_year = self._conditioning.history.parameters.first_year
        n_years = stocks.parameters.first_year - first_year + 1
        mean = stocks.mean_recruits + (stocks.recruits - stocks.mean_recruits) / n_years
        return changed(stocks, {"numbers": numbers, "mean_recruits": mean})

    def steady_year(self, draw: RecruitmentDraw, f: Array, year: Year) -> tuple[Projection, Year]:
        """A year on the way to an equilibrium, which needs no surveys and no diets."""
        outcome = year.project_year(np.minimum(f, self._highest_f))
        later = replace(year, numbers=outcome.next_numbers).recruited(draw)
        return Projection(outcome.catch[0], year.ssb(year.recruits)), later


class Sms(ProjectedModel[SmsConditioning]):
    """Ages, seasons and size-selective predation, from an SMS key run or life histories."""

    Options = SmsOptions
    FileOptions = SmsFileOptions
    Structure = Structure
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the seasons' summed F, averaged over the species' customary ages"
    population = SmsPopulation

    def __init__(self, options: SmsOptions, n_years: int) -> None:
        data = options.data
        conditioning = from_run(options, data) if data else from_life_histories(options)
        past = conditioning.history.parameters
        names, n_stocks, abundance = past.layout.names, len(past.stocks), options.predator_abundance
        check_names("predator_abundance", "other predator", abundance, names[n_stocks:])
        covariates = options.covariate_history(past.n_years)
        super().__init__(options, n_years, conditioning, names[:n_stocks], covariates, abundance)
        self.biology = self._biology(options, covariates)
        self.sampling = tuple(fleet.sampling for fleet in conditioning.fleets)
        self.real_observations = conditioning.observations
        self.extras = dict(PREDATION_EXTRAS if past.has_predation else {})
        if past.has_discards:
            self.extras["landings"] = "tonnes"

    @staticmethod
    def read(path: Path) -> Dataset:
        run, values = read_fitted(path)
        return dataset(run, values, replay(run, values, with_consumption=True))

    @staticmethod
    def check(path: Path) -> list[str]:
        if Folder(path).has(PARAMETER_FILE):
            run, values = read_fitted(path)
            ours = replay(run, values).published_series
            comparison = run.original and run.original.compare_replay(ours)
            return [*run.notes, *([comparison.text] if comparison else [])]
        return [*read(path).notes, f"Without {PARAMETER_FILE}, it can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: SmsFileOptions) -> tuple[tuple[str, ...], Series]:
        run, values = read_fitted(path)
        return run.species, replay(run, values).published_series

    @staticmethod
    def original_results(path: Path, options: SmsFileOptions) -> OriginalResults | None:
        return read(path).original

    def ssb_limits(self) -> Array:
        return self._stated("Blim")

    def precautionary_ssb(self) -> Array:
        return self._stated("Bpa")

    def _stated(self, point: str) -> Array:
        limits = self.conditioning.limits
        return np.array([limits.get((point, name), np.nan) for name in self.biology.species])

    def equilibrium(self) -> Equilibrium:
        own, start, baseline = self.conditioning, self.start(CALM), self.drivers.baseline
        mean = RecruitmentDraw(
            start.year, own.recruitment, start.deviations, baseline.covariates_at(0)
        )
        step = partial(SmsPopulation(own, baseline, self._max_f).steady_year, mean)
        return SteadyRun(step, start.stocks, own.history.series.ssb.max(axis=0))

    def _biology(self, options: SmsOptions, covariates: dict[str, Array]) -> Biology:
        """The assessor knows the other predators' expected numbers, and no change in M."""
        own, year, expected = self.conditioning, self.conditioning.next_year, self.drivers.expected
        abundance = _abundance_factors(year.parameters.layout, expected)
        parameters = own.history.parameters.followed_by(year.parameters, len(abundance))
        parameters.other_numbers[len(self.history) :] *= abundance[:, None]
        if options.data and options.assessed_m == "key_run" and parameters.has_predation:
            m = own.history.key_run_m.take(np.arange(parameters.n_years), axis=0, mode="clip")
            prey = parameters.layout.is_prey
            parameters = replace(parameters, total_m=np.where(prey, m, parameters.total_m))
        biology = biology_of(own.history, parameters, year.pattern, own.preference, own.fleets)
        if options.data:
            biology = with_spreads_of_run(biology, own.history)
        return replace(biology, covariates=expected.covariates_after(covariates))
