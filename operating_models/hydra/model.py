"""The Hydra operating model."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, AdviceKind, Projection, Series, Streams, Truth
from mse.contracts.optional import RecruitmentCurve
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Drivers
from operating_models.hydra.givens import Givens
from operating_models.hydra.history import replay
from operating_models.hydra.indicators import OF_SPECIES, OF_SYSTEM, all_indicators
from operating_models.hydra.native import RULE_NOT_APPLIED, read_system
from operating_models.hydra.options import FileSettings, HydraOptions
from operating_models.hydra.origin import Origin
from operating_models.hydra.world import QUOTA_EXTRAS, State, World
from operating_models.hydra.year import Year


class Hydra:
    """Lengths, predation and mixed gears, from hydra_sim files or life histories."""

    Options = HydraOptions
    FileOptions = FileSettings
    Structure = Givens
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F", "effort"})
    f_scale = "the largest over length bins, of landings and dead discards inside the area"
    real_observations = None

    def __init__(self, options: HydraOptions, n_years: int) -> None:
        self.origin = origin = Origin(options)
        system, species = origin.system, origin.system.life.species
        first = system.first_year + system.n_years
        self._drivers = Drivers(options, species, system.covariates, range(first, first + n_years))
        self._expected = World(origin, self._drivers.expected)
        no_quotas = dict.fromkeys(QUOTA_EXTRAS, np.zeros(len(species)))
        self.history = origin.recorder.truths(origin.past, no_quotas)
        covariates = {
            k: x[: system.n_years + n_years] for k, x in self._expected.covariates.items()
        }
        self.biology = origin.bridge.biology(
            covariates, first if options.stop == "separate" else None
        )
        self.sampling = origin.bridge.sampling
        self.gears = system.gears.names
        self.extras = QUOTA_EXTRAS | OF_SPECIES | OF_SYSTEM
        self.extras |= PREDATION_EXTRAS if system.life.feeding.is_predator.any() else {}
        self.notes = [*origin.notes, _STOPS[options.stop]]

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

    def start(self, streams: Streams) -> State:
        return self._world(streams).start(self.origin.past, streams)

    def start_never_fished(self, streams: Streams) -> State:
        return self._world(streams).start(self.origin.never_fished, streams)

    def _world(self, streams: Streams) -> World:
        forcing = self._drivers.draw(streams)
        return self._expected if forcing is self._drivers.expected else World(self.origin, forcing)

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        return self.origin.recruitment_curves()

    def equilibrium(self) -> Callable[[Array], Projection]:
        return World(self.origin, self._drivers.baseline).equilibrium()

    def forecast(self, state: State) -> Year:
        return state.world.year(state)

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        return state.world.advance(state, advice, streams)


_STOPS = {
    "separate": "Each species' quota is fished on its own, as if gears could avoid the others.",
    "first": "Each gear stops when it has its share of the first of its species' quotas.",
    "last": "Each gear fishes until it has its share of the last of its targets' quotas.",
}
