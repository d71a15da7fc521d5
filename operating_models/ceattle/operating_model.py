"""The CEATTLE operating model."""

from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, AdviceKind, Dataset, Truth
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import ProjectedModel
from mse.errors import located
from mse.registry import find
from operating_models.ceattle.conditioned import conditioned
from operating_models.ceattle.conditioning import CeattleConditioning
from operating_models.ceattle.dynamics import Dynamics, Stocks, Survivors
from operating_models.ceattle.future import as_assumed, extended
from operating_models.ceattle.never_fished import never_fished as replay_unfished
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.reader import read
from operating_models.ceattle.recorder import Recorder
from operating_models.ceattle.simulated import simulated
from operating_models.ceattle.year import Year


class CeattlePopulation(Dynamics):
    def __init__(self, conditioning: CeattleConditioning, forcing: Forcing, max_f: float) -> None:
        self._conditioning, self._max_f, past = conditioning, max_f, conditioning.history
        system = extended(conditioning, forcing)
        super().__init__(system, past.future_f_shares(), past.m2.mean(axis=0))
        self._recorder = Recorder(system, conditioning.sampling)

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
            f = year.f_taking(advice.values, limit)
        fleet_f, deaths = self._f_shares * f[self.system.fleet_species], year.deaths(f)
        truth = self._recorder.truth(stocks.y, year, fleet_f, deaths)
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

    def __init__(self, options: CeattleOptions, n_years: int) -> None:
        conditioning = conditioned(options) if options.data else simulated(options)
        past, self._max_f = conditioning.history, options.max_f
        known = past.system.biology
        super().__init__(options, n_years, conditioning, known.species, known.covariates)
        self.biology = as_assumed(extended(conditioning, self.drivers.expected), past)
        self.sampling = conditioning.sampling
        self.real_observations = conditioning.observations
        self.extras = {} if past.system.suitability is None else PREDATION_EXTRAS
        self.notes += [curve.describe(known) for curve in conditioning.growth]

    def population(self, conditioning: CeattleConditioning, forcing: Forcing) -> CeattlePopulation:
        return CeattlePopulation(conditioning, forcing, self._max_f)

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
