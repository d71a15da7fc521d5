"""The CEATTLE operating model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mse.contracts import Advice, AdviceKind, Dataset, Streams, Truth
from mse.contracts.optional import RecruitmentCurve
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Drivers
from mse.dynamics.equilibria import CALM, Equilibrium, with_curves
from mse.dynamics.model_curves import recruitment_curves
from mse.errors import located
from mse.registry import find
from operating_models.ceattle.conditioned import conditioned, fitted_recruitment
from operating_models.ceattle.future import as_assumed
from operating_models.ceattle.never_fished import never_fished
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.origin import Origin
from operating_models.ceattle.projector import State
from operating_models.ceattle.reader import read
from operating_models.ceattle.simulated import simulated
from operating_models.ceattle.world import World, replay
from operating_models.ceattle.year import Year


class Ceattle:
    """Ages, sexes and temperature-driven predation, from an Rceattle file or life histories."""

    Options = CeattleOptions
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the multiplier of selectivity, summed over a species' fisheries"

    def __init__(self, options: CeattleOptions, n_years: int) -> None:
        self._origin = origin = conditioned(options) if options.data else simulated(options)
        self._options = options
        biology = origin.history.system.biology
        years = range(biology.last_year + 1, biology.last_year + 1 + n_years)
        self._drivers = Drivers(options, biology.species, biology.covariates, years)
        self._expected = World(origin, self._drivers.expected, options.max_f)
        self.history = replay(origin)
        self.biology = as_assumed(self._expected.system, origin.history)
        self.sampling = origin.sampling
        self.real_observations = origin.observations
        self.extras = {} if origin.history.system.suitability is None else PREDATION_EXTRAS
        self.notes = _notes(origin)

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

    def start(self, streams: Streams) -> tuple[World, State]:
        world = self._world(streams)
        return world, world.start(world.origin.history, streams)

    def start_never_fished(self, streams: Streams) -> tuple[World, State]:
        world = self._world(streams)
        origin = world.origin
        past = origin.never_fished or never_fished(origin.history, origin.recruitment)
        return world, world.start(past, streams)

    def _world(self, streams: Streams) -> World:
        origin, forcing = self._drawn(streams), self._drivers.draw(streams)
        if forcing is self._drivers.expected and origin is self._origin:
            return self._expected
        return World(origin, forcing, self._expected.max_f)

    def _drawn(self, streams: Streams) -> Origin:
        origin = self._origin
        if origin.draw_history is None or streams.calm:
            return origin
        history = origin.draw_history(streams.generator("parameters", 0))
        recruitment = fitted_recruitment(self._options.recruitment, history)
        return replace(origin, history=history, recruitment=recruitment, never_fished=None)

    def history_of(self, start: tuple[World, State]) -> list[Truth]:
        return self.history if start[0].origin is self._origin else replay(start[0].origin)

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        options, lags = self._options, [stock.first_age for stock in self.biology.stocks]
        years = [given.years for given in options.recruitment.each(self.biology.species)]
        return recruitment_curves(
            self._origin.recruitment, lags, years, made_history=not options.data
        )

    def equilibrium(self) -> Equilibrium:
        forecast = self.forecast(self.start(CALM))
        return partial(with_curves, forecast, self._origin.recruitment)

    def forecast(self, state: tuple[World, State]) -> Year:
        return state[0].projector.year(state[1])

    def advance(
        self, state: tuple[World, State], advice: Advice, streams: Streams
    ) -> tuple[Truth, tuple[World, State]]:
        world, now = state
        truth, later = world.advance(now, advice, streams)
        return truth, (world, later)


def _notes(origin: Origin) -> list[str]:
    biology = origin.history.system.biology
    recruitment = zip(biology.species, origin.recruitment, strict=True)
    return [
        *origin.notes,
        *(f"Recruitment of {name}: {relation}." for name, relation in recruitment),
        *(curve.describe(biology) for curve in origin.growth),
    ]
