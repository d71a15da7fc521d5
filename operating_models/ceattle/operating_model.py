"""The CEATTLE operating model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.arrays import Array, to_length
from mse.contracts import Advice, AdviceKind, Biology, Dataset, Stock, Truth
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import ProjectedModel
from mse.errors import located
from mse.registry import find
from operating_models.ceattle.conditioning import CeattleConditioning, conditioned
from operating_models.ceattle.dynamics import Dynamics, History, Stocks, Survivors, Year
from operating_models.ceattle.dynamics import never_fished as replay_unfished
from operating_models.ceattle.observables import sampled_fleets, truth_of
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.parameters import Parameters
from operating_models.ceattle.predation import with_rations
from operating_models.ceattle.reader import read


class CeattlePopulation(Dynamics):
    def __init__(self, conditioning: CeattleConditioning, forcing: Forcing, max_f: float) -> None:
        self._conditioning, self._max_f, past = conditioning, max_f, conditioning.history
        parameters = _projected_parameters(conditioning, forcing)
        super().__init__(parameters, past.future_f_shares(), past.m2.mean(axis=0))
        self._fleets = sampled_fleets(parameters, conditioning.sampling)

    def first_survivors(self, never_fished: bool) -> Survivors:
        own, past = self._conditioning, self._conditioning.history
        if never_fished:
            past = own.never_fished or replay_unfished(past, own.recruitment)
        last = Stocks(
            y=len(past.numbers) - 1,
            numbers=past.numbers[-1],
            past_ssb=past.series.ssb[:-1],
            recruits=past.series.recruits,
        )
        return Survivors(last, self.forecast(last), past.z[-1], past.m2[-1])

    def project_year(self, stocks: Stocks, advice: Advice, calm: bool) -> tuple[Truth, Survivors]:
        year = self.forecast(stocks)
        limit = self._f_limit(year)
        if advice.kind == "F":
            f = np.minimum(advice.values, limit)
        else:
            f = year.f_for_quota(advice.values, limit)
        fleet_f, deaths = self._f_shares * f[self.parameters.fleet_species], year.deaths(f)
        truth = truth_of(self.parameters, self._fleets, stocks.y, year, fleet_f, deaths)
        return truth, Survivors(stocks, year, deaths.z, deaths.m2)

    def _f_limit(self, year: Year) -> Array:
        """Raised where selectivity peaks below 1, so that some age can always suffer max_f."""
        peak = np.maximum.reduceat(year.selectivity, year.classes.starts)[: len(year.mean_recruits)]
        return np.where(peak > 0, self._max_f / peak.clip(1e-6, 1.0), 0.0)


class Ceattle(ProjectedModel[CeattleConditioning]):
    """Ages, sexes and temperature-driven predation, from an Rceattle file or life histories."""

    Options = CeattleOptions
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the multiplier of selectivity, summed over a species' fisheries"
    population = CeattlePopulation

    def __init__(self, options: CeattleOptions, n_years: int) -> None:
        conditioning = conditioned(options)
        past = conditioning.history
        known = past.parameters.biology
        super().__init__(options, n_years, conditioning, known.species, known.covariates)
        self.biology = _assumed_biology(
            _projected_parameters(conditioning, self.drivers.expected), past
        )
        self.sampling = conditioning.sampling
        self.real_observations = conditioning.observations
        self.extras = {} if past.parameters.suitability is None else PREDATION_EXTRAS
        self.notes += [curve.describe(known) for curve in conditioning.growth]

    @staticmethod
    def read(path: Path) -> Dataset:
        return read(path).dataset

    @staticmethod
    def check(path: Path) -> list[str]:
        data = read(path)
        # The estimator's own checks, such as of scaling ages, belong to a full check too.
        with located(str(path)):
            estimator = find("estimator", "ceattle")
            estimator(estimator.Options(), data.dataset.biology)
        blockers = (f"Predation cannot be fitted: {text}" for text in data.predation_problems)
        return [*data.dataset.notes, *blockers]


def _projected_parameters(conditioning: CeattleConditioning, forcing: Forcing) -> Parameters:
    """Rates stay at the last year's, but for what the forcing changes."""
    parameters, n_years = conditioning.history.parameters, len(forcing.recruitment)
    past, total = parameters.biology, parameters.biology.n_years + n_years
    covariates = forcing.covariates_after(past.covariates)
    m1 = to_length(parameters.m1, total)
    for s in range(len(past.stocks)):
        m1[past.n_years :, parameters.classes.slices[s]] *= forcing.natural_mortality[:, s, None]
    biology = replace(past.through(past.last_year + n_years), covariates=covariates)
    for curve in conditioning.growth:
        biology = curve.applied(biology, past.n_years)
    return Parameters(
        biology=with_rations(biology, conditioning.feeding),
        m1=m1,
        selectivity=tuple(to_length(curve, total) for curve in parameters.selectivity),
        q=to_length(parameters.q, total),
        suitability=parameters.suitability,
    )


def _assumed_biology(parameters: Parameters, past: History) -> Biology:
    """The history's M1, and as total M that plus its mean M2. Later changes in M are not known."""
    biology = parameters.biology
    m1, m2 = to_length(past.parameters.m1, biology.n_years), past.m2.mean(axis=0)

    def assumed(species: int, stock: Stock) -> Stock:
        residual = np.ascontiguousarray(parameters.classes.of(species, m1))
        total = residual + parameters.classes.of(species, m2)
        return replace(stock, natural_mortality=total, residual_mortality=residual)

    return replace(biology, stocks=tuple(assumed(*pair) for pair in enumerate(biology.stocks)))
