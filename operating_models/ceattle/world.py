"""A CEATTLE system under one course of the climate: its history replayed, and its years fished."""

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Streams, Truth
from mse.dynamics.drivers import Forcing
from operating_models.ceattle.future import extended
from operating_models.ceattle.origin import Origin
from operating_models.ceattle.projector import Projector, State
from operating_models.ceattle.recorder import Recorder
from operating_models.ceattle.system import History
from operating_models.ceattle.year import Year


class World:
    def __init__(self, origin: Origin, forcing: Forcing, max_f: float) -> None:
        self.origin, self.max_f, past = origin, max_f, origin.history
        self.system = extended(origin, forcing)
        self._recorder = Recorder(self.system, origin.sampling)
        self.projector = Projector(
            system=self.system,
            recruitment=origin.recruitment,
            f_shares=past.future_f_shares(),
            mean_m2=past.m2.mean(axis=0),
            recruit_multiplier=np.vstack([np.ones_like(past.series.F), forcing.recruitment]),
        )

    def start(self, past: History, streams: Streams) -> State:
        last = State(
            y=len(past.numbers) - 1,
            numbers=past.numbers[-1],
            past_ssb=past.series.ssb[:-1],
            recruits=past.series.recruits,
            deviations=np.array([own.last_deviation for own in self.origin.recruitment]),
        )
        return self.projector.next_state(last, self.projector.year(last), past.z[-1], streams)

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        year = self.projector.year(state)
        limit = self._f_limit(year)
        if advice.kind == "F":
            f = np.minimum(advice.values, limit)
        else:
            f = year.f_taking(advice.values, limit)
        fleet_f, deaths = self.projector.f_shares * f[self.system.fleet_species], year.deaths(f)
        truth = self._recorder.truth(state.y, year, fleet_f, deaths)
        return truth, self.projector.next_state(state, year, deaths.z, streams)

    def _f_limit(self, year: Year) -> Array:
        """Raised where selectivity peaks below 1, so that some age can always suffer max_f."""
        peak = np.maximum.reduceat(year.selectivity, year.classes.starts)[: len(year.mean_recruits)]
        return np.where(peak > 0, self.max_f / peak.clip(1e-6, 1.0), 0.0)


def replay(origin: Origin) -> list[Truth]:
    """From the first year's numbers, the recruits and F alone, by the projection's own step."""
    past, system, truths = origin.history, origin.history.system, []
    recorder, recruits = Recorder(system, origin.sampling), past.series.recruits
    older = past.numbers[0] * ~system.classes.is_first_age
    for y, fleet_f in enumerate(past.fleet_f):
        numbers = system.recruited(y, older, recruits[y])
        year = system.year(y, numbers, system.f_shares(fleet_f), recruits[y], past.m2[y])
        deaths = year.deaths(system.species_f(fleet_f))
        truths.append(recorder.truth(y, year, fleet_f, deaths))
        older = system.classes.aged(numbers * np.exp(-deaths.z))
    return truths
