"""The CEATTLE operating model."""

from pathlib import Path

from mse.contracts import AdviceKind, Dataset
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import ProjectedModel
from mse.errors import located
from mse.registry import find
from operating_models.ceattle.conditioned import conditioned
from operating_models.ceattle.conditioning import CeattleConditioning
from operating_models.ceattle.future import as_assumed, extended
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.projection import CeattlePopulation
from operating_models.ceattle.reader import read
from operating_models.ceattle.simulated import simulated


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
