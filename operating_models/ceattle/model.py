"""The CEATTLE operating model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, AdviceKind, Dataset, Streams, Truth
from mse.dynamics.mortality import f_for_catch
from operating_models.ceattle.conditioned import conditioned
from operating_models.ceattle.future import as_assumed, extended
from operating_models.ceattle.options import CeattleOptions
from operating_models.ceattle.origin import Origin
from operating_models.ceattle.projector import Projector, State
from operating_models.ceattle.reader import read
from operating_models.ceattle.recorder import Recorder
from operating_models.ceattle.simulated import simulated
from operating_models.ceattle.system import History
from operating_models.ceattle.year import Year


class Ceattle:
    """Ages, sexes and temperature-driven predation, from an Rceattle file or life histories."""

    Options = CeattleOptions
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the multiplier of selectivity, summed over a species' fisheries"

    def __init__(self, options: CeattleOptions, n_years: int) -> None:
        origin = conditioned(options) if options.data else simulated(options)
        past, system = origin.history, extended(origin, n_years, options.climate)
        self._max_f = options.max_f
        self._recorder = Recorder(system, origin.sampling)
        self._projector = Projector(
            system=system,
            recruitment=origin.recruitment,
            f_shares=past.future_f_shares(),
            mean_m2=past.m2.mean(axis=0),
        )
        self.history, self._last_year, self._last_z = self._replay(past)
        self._last_state = State(
            y=len(self.history) - 1,
            numbers=self._last_year.numbers,
            past_ssb=past.series.ssb[:-1],
            recruits=past.series.recruits,
            deviations=np.array([relation.last_deviation for relation in origin.recruitment]),
        )
        self.biology = as_assumed(system, self._projector.mean_m2)
        self.sampling = origin.sampling
        self.real_observations = origin.observations
        self.extras = {} if system.suitability is None else {"eaten": "tonnes"}
        self.notes = _notes(origin)

    @staticmethod
    def read(path: Path) -> Dataset:
        """A native file's contents in the common schema, with notes on all that is odd in it."""
        data = read(path)
        blockers = (f"Predation cannot be fitted: {text}" for text in data.predation_problems)
        return replace(data.dataset, notes=(*data.dataset.notes, *blockers))

    def _replay(self, past: History) -> tuple[list[Truth], Year, Array]:
        """From the first year's numbers, the recruits and F alone, by the projection's own step."""
        system, recruits, truths = self._projector.system, past.series.recruits, []
        older = past.numbers[0] * ~system.classes.is_first_age
        for y, fleet_f in enumerate(past.fleet_f):
            numbers = system.recruited(y, older, recruits[y])
            year = system.year(y, numbers, system.f_shares(fleet_f), recruits[y], past.m2[y])
            deaths = year.deaths(system.species_f(fleet_f))
            truths.append(self._recorder.truth(y, year, fleet_f, deaths))
            older = system.classes.aged(numbers * np.exp(-deaths.z))
        return truths, year, deaths.z

    def start(self, streams: Streams) -> State:
        return self._projector.next_state(self._last_state, self._last_year, self._last_z, streams)

    def forecast(self, state: State) -> Year:
        return self._projector.year(state)

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        projector = self._projector
        year = projector.year(state)
        limit = self._f_limit(year)
        if advice.kind == "F":
            f = np.minimum(advice.values, limit)
        else:
            f = f_for_catch(lambda trial: year.project(trial).catch, advice.values, limit)
        fleet_f = projector.f_shares * f[projector.system.fleet_species]
        deaths = year.deaths(f)
        truth = self._recorder.truth(state.y, year, fleet_f, deaths)
        return truth, projector.next_state(state, year, deaths.z, streams)

    def _f_limit(self, year: Year) -> Array:
        """Raised where selectivity peaks below 1, so that some age can always suffer max_f."""
        peak = np.maximum.reduceat(year.selectivity, year.classes.starts)[: len(year.mean_recruits)]
        return np.where(peak > 0, self._max_f / np.clip(peak, 1e-6, 1.0), 0.0)


def _notes(origin: Origin) -> list[str]:
    biology = origin.history.system.biology
    recruitment = zip(biology.species, origin.recruitment, strict=True)
    return [
        *origin.notes,
        *(f"Recruitment of {name}: {relation}." for name, relation in recruitment),
        *(curve.describe(biology) for curve in origin.growth),
    ]
