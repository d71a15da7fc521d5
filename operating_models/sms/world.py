"""One replicate's future: its drivers, and the step from the start of one year to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Streams
from mse.dynamics.drivers import Forcing
from mse.dynamics.recruitment import StockRecruit
from operating_models.sms.year import Year


def recruited(
    year: Year,
    relations: Sequence[StockRecruit],
    deviations: Array,
    covariates: Mapping[str, float],
    streams: Streams,
    when: int,
) -> tuple[Year, Array]:
    """With recruits from the SSB of its own 1 January, and their deviations."""
    ssb, names = year.ssb(np.zeros(len(relations))), year.system.layout.names
    drawn = [
        relation.draw(ssb[s], deviations[s], covariates, streams, names[s], when)
        for s, relation in enumerate(relations)
    ]
    recruits, deviations = np.array(drawn).T
    return replace(year, recruits=recruits), deviations


@dataclass(frozen=True, kw_only=True)
class World:
    """`base` is the first projected year, before any driver acts on it."""

    base: Year
    recruitment: tuple[StockRecruit, ...]
    n_past: int
    forcing: Forcing
    abundance: Array  # projected year, class: factors on the numbers of other predators

    def start(self, streams: Streams) -> "State":
        deviations = np.array([relation.last_deviation for relation in self.recruitment])
        return self._state(0, self.base, deviations, streams)

    def after(self, state: "State", survivors: Array, streams: Streams) -> "State":
        year, n_years = state.year, self.n_past + state.projected + 1
        mean = year.mean_recruits + (year.recruits - year.mean_recruits) / n_years
        year = replace(year, numbers=survivors, mean_recruits=mean)
        return self._state(state.projected + 1, year, state.deviations, streams)

    def _state(self, projected: int, year: Year, deviations: Array, streams: Streams) -> "State":
        base, forcing, row = self.base.system, self.forcing, self.forcing.row(projected)
        factor = base.layout.by_class(forcing.natural_mortality[row])
        system = replace(
            base,
            first_year=base.first_year + projected,
            m1=base.m1 * factor,
            total_m=base.total_m * factor,
            given=base.given * self.abundance[row],
        )
        year, deviations = recruited(
            year,
            self.recruitment,
            deviations,
            forcing.covariates_at(row),
            streams,
            system.first_year,
        )
        year = replace(year, system=system, recruits=year.recruits * forcing.recruitment[row])
        return State(self, projected, year, deviations)


@dataclass(frozen=True)
class State:
    world: World
    projected: int  # years since the history
    year: Year
    deviations: Array
