"""The Hydra operating model."""

import warnings
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import AdviceKind, Series
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Forcing
from mse.dynamics.equilibria import CALM, Equilibrium
from mse.dynamics.projection import ProjectedModel
from operating_models.hydra.conditioning import HydraConditioning, conditioned
from operating_models.hydra.givens import Givens
from operating_models.hydra.history import replay
from operating_models.hydra.indicators import OF_SPECIES, OF_SYSTEM, all_indicators
from operating_models.hydra.native import RULE_NOT_APPLIED, read_system
from operating_models.hydra.options import FileSettings, HydraOptions
from operating_models.hydra.projection import HydraPopulation
from operating_models.hydra.quotas import QUOTA_EXTRAS


class Hydra(ProjectedModel[HydraConditioning]):
    """Lengths, predation and mixed gears, from hydra_sim files or life histories."""

    Options = HydraOptions
    FileOptions = FileSettings
    Structure = Givens
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F", "effort"})
    f_scale = "the largest over length bins, of landings and dead discards inside the area"
    real_observations = None

    def __init__(self, options: HydraOptions, n_years: int) -> None:
        conditioning = conditioned(options)
        system, bridge = conditioning.system, conditioning.bridge
        super().__init__(options, n_years, conditioning, system.life.species, system.covariates)
        future, first = self.drivers.expected.covariates, system.first_year + system.n_years
        covariates = {name: np.append(x, future[name]) for name, x in system.covariates.items()}
        self.biology = bridge.biology(covariates, first if options.stop == "separate" else None)
        self.sampling = bridge.sampling
        self.gears = system.gears.names
        self.extras = QUOTA_EXTRAS | OF_SPECIES | OF_SYSTEM
        self.extras |= PREDATION_EXTRAS if system.life.feeding.is_predator.any() else {}
        self.notes += [*bridge.crowded_plus_groups(), _STOPS[options.stop]]

    def population(self, conditioning: HydraConditioning, forcing: Forcing) -> HydraPopulation:
        return HydraPopulation(conditioning, forcing)

    @staticmethod
    def check(path: Path) -> list[str]:
        system = read_system(path, FileSettings(area=1))
        barren = (replay(system).recruits[1:] == 0).sum(axis=0)
        return [*system.notes] + [
            f"Species {name} has no recruits in {n} of {system.n_years - 1} years. For a risk "
            "analysis, choose another curve with recruitment_form or recruitment."
            for name, n in zip(system.life.species, barren, strict=True)
            if n
        ]

    @staticmethod
    def hindcast(path: Path, options: FileSettings) -> tuple[tuple[str, ...], Series]:
        """Without recruitment noise."""
        system = read_system(path, options)
        if RULE_NOT_APPLIED in system.notes:
            warnings.warn(RULE_NOT_APPLIED, stacklevel=1)
        return system.life.species, replay(system).series

    @staticmethod
    def indicators(path: Path, options: FileSettings) -> dict[str, Array]:
        system = read_system(path, options)
        return all_indicators(system, replay(system))

    def equilibrium(self) -> Equilibrium:
        population = self.population(self.conditioning, self.drivers.baseline)
        return population.equilibrium(self.start(CALM).stocks)


_STOPS = {
    "separate": "Each species' quota is fished on its own, as if gears could avoid the others.",
    "first": "Each gear stops when it has its share of the first of its species' quotas.",
    "last": "Each gear fishes until it has its share of the last of its targets' quotas.",
}
