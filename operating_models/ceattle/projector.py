"""Carrying a CEATTLE system from the start of one year to the start of the next."""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array
from mse.contracts import Streams
from mse.dynamics.recruitment import StockRecruit
from operating_models.ceattle.system import System
from operating_models.ceattle.year import Year

_MOST_ROUNDS = 100


@dataclass(frozen=True, kw_only=True)
class State:
    """The start of year position `y`. Years outside the system's take the nearest one's rates."""

    y: int
    numbers: Array
    past_ssb: Array  # year, species
    recruits: Array  # year, species; this year's included
    deviations: Array


@dataclass(frozen=True, kw_only=True)
class Projector:
    system: System
    recruitment: tuple[StockRecruit, ...]
    f_shares: Array
    mean_m2: Array
    recruit_multiplier: Array | None = None  # year, species

    def year(self, state: State) -> Year:
        mean_recruits = state.recruits[:-1].sum(axis=0) / (len(state.recruits) - 1)
        y = self._position(state.y)
        return self.system.year(y, state.numbers, self.f_shares, mean_recruits, self.mean_m2)

    def next_state(self, state: State, year: Year, z: Array, streams: Streams) -> State:
        """After `year` has passed with total mortality z."""
        system, y = self.system, self._position(state.y + 1)
        older = system.classes.aged(state.numbers * np.exp(-z))
        # Recruits of age 0 cannot wait for their own year's F, so it is taken as last year's.
        ssb = np.concatenate([state.past_ssb, [year.ssb(state.numbers, z), year.ssb(older, z)]])
        for _ in range(_MOST_ROUNDS):  # any that are mature count in that SSB, as in equilibria
            recruits, deviations = self._drawn(state, ssb, streams)
            numbers = system.recruited(y, older, recruits)
            if all(stock.first_age for stock in system.biology.stocks):
                break
            guess, ssb[-1] = ssb[-1].copy(), year.ssb(numbers, z)
            if (np.abs(ssb[-1] - guess) <= 1e-12 * guess).all():
                break
        return State(
            y=state.y + 1,
            numbers=numbers,
            past_ssb=ssb[:-1],
            recruits=np.concatenate([state.recruits, recruits[None]]),
            deviations=deviations,
        )

    def _drawn(self, state: State, ssb: Array, streams: Streams) -> tuple[Array, Array]:
        """The next year's recruits and their deviations. `ssb` runs through that year."""
        biology, y = self.system.biology, self._position(state.y + 1)
        covariates = {name: float(values[y]) for name, values in biology.covariates.items()}
        deviations, recruits = np.empty((2, len(biology.stocks)))
        for s, (stock, relation) in enumerate(zip(biology.stocks, self.recruitment, strict=True)):
            parents = ssb[max(len(ssb) - 1 - stock.first_age, 0), s]
            key = streams, stock.name, biology.first_year + state.y + 1
            recruits[s], deviations[s] = relation.draw(
                parents, state.deviations[s], covariates, *key
            )
        if self.recruit_multiplier is not None:
            recruits *= self.recruit_multiplier[y]
        return recruits, deviations

    def _position(self, y: int) -> int:
        return min(max(y, 0), self.system.biology.n_years - 1)
