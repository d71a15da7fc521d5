"""The SMS operating model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import AdviceKind, Biology, Dataset, Series
from mse.contracts.options import check_names
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.equilibria import CALM, Equilibrium, SteadyRun
from mse.dynamics.projection import ProjectedModel, RecruitmentDraw
from operating_models.sms import bridge
from operating_models.sms.conditioning import SmsConditioning, conditioned
from operating_models.sms.observed import dataset
from operating_models.sms.options import ReplayOptions, SmsOptions
from operating_models.sms.projection import SmsPopulation, abundance_factors
from operating_models.sms.reader import read, read_fitted
from operating_models.sms.reader.assemble import PARAMETER_FILE
from operating_models.sms.reader.folder import Folder
from operating_models.sms.simulated import simulated
from operating_models.sms.structure import Structure


class Sms(ProjectedModel[SmsConditioning]):
    """Ages, seasons and size-selective predation, from an SMS key run or life histories."""

    Options = SmsOptions
    FileOptions = ReplayOptions
    Structure = Structure
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the seasons' summed F, averaged over the species' customary ages"

    def __init__(self, options: SmsOptions, n_years: int) -> None:
        conditioning = conditioned(options) if options.data else simulated(options)
        past, self._max_f = conditioning.history.system, options.max_f
        names, n_stocks, abundance = past.layout.names, len(past.stocks), options.predator_abundance
        check_names("predator_abundance", "other predator", abundance, names[n_stocks:])
        covariates = options.covariate_history(past.n_years)
        super().__init__(options, n_years, conditioning, names[:n_stocks], covariates, abundance)
        self.biology = self._biology(covariates)
        self.sampling = tuple(gear.sampling for gear in conditioning.gears)
        self.real_observations = conditioning.observations
        self.extras = PREDATION_EXTRAS if past.has_predation else {}

    def population(self, conditioning: SmsConditioning, forcing: Forcing) -> SmsPopulation:
        return SmsPopulation(conditioning, forcing, self._max_f)

    @staticmethod
    def read(path: Path) -> Dataset:
        run, values = read_fitted(path)
        return dataset(run, values, run.replay(values, with_meals=True))

    @staticmethod
    def check(path: Path) -> list[str]:
        if Folder(path).has(PARAMETER_FILE):
            return list(read_fitted(path)[0].notes)
        return [*read(path).notes, f"Without {PARAMETER_FILE}, it can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: ReplayOptions) -> tuple[tuple[str, ...], Series]:
        run, values = read_fitted(path)
        return run.species, run.replay(values).published_series

    def ssb_limits(self) -> Array:
        return np.array([self.conditioning.blim.get(name, np.nan) for name in self.biology.species])

    def equilibrium(self) -> Equilibrium:
        own, start, baseline = self.conditioning, self.start(CALM), self.drivers.baseline
        mean = RecruitmentDraw(
            start.year, own.recruitment, start.deviations, baseline.covariates_at(0)
        )
        step = partial(self.population(own, baseline).steady_year, mean)
        return SteadyRun(step, start.stocks, own.history.series.ssb.max(axis=0))

    def _biology(self, covariates: dict[str, Array]) -> Biology:
        """The assessor knows the other predators' expected numbers, and no change in M."""
        own, year, expected = self.conditioning, self.conditioning.next_year, self.drivers.expected
        abundance = abundance_factors(year.system.layout, expected)
        system = own.history.system.followed_by(year.system, len(abundance))
        system.given[len(self.history) :] *= abundance[:, None]
        other_food = own.preference.other_food
        biology = bridge.biology(own.history, system, year.pattern, other_food, own.gears)
        known = {k: np.append(x, expected.covariates[k]) for k, x in covariates.items()}
        return replace(biology, covariates=known)
