"""Carrying a CEATTLE system from the start of one year to the start of the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.dynamics.projection import RecruitmentDraw
from operating_models.ceattle.system import System
from operating_models.ceattle.year import Year

_MOST_ROUNDS = 100


@dataclass(frozen=True, kw_only=True)
class Stocks:
    """The start of year position `y`. Years outside the system's take the nearest one's rates."""

    y: int
    numbers: Array
    past_ssb: Array  # year, species
    recruits: Array  # year, species; this year's included


class Survivors(NamedTuple):
    """What is left of `stocks` after `year`, with total mortality z of which m2 is predation."""

    stocks: Stocks
    year: Year
    z: Array
    m2: Array


class Dynamics:
    """The steps that a simulated history and a projection both take."""

    def __init__(self, system: System, f_shares: Array, mean_m2: Array) -> None:
        self.system, self._f_shares, self._mean_m2 = system, f_shares, mean_m2
        self._lags = [stock.first_age for stock in system.biology.stocks]

    def recruit(self, survivors: Survivors, draw: RecruitmentDraw) -> Stocks:
        """Recruits come from the SSB of `first_age` years before."""
        (last, year, z, _), system = survivors, self.system
        older, y = system.classes.aged(last.numbers * np.exp(-z)), self._position(last.y + 1)
        # Recruits of age 0 cannot wait for their own year's F, so it is taken as last year's.
        ssb = np.concatenate([last.past_ssb, [year.ssb(last.numbers, z), year.ssb(older, z)]])
        for _ in range(_MOST_ROUNDS):  # any that are mature count in that SSB, as in equilibria
            parents = [ssb[max(len(ssb) - 1 - lag, 0), s] for s, lag in enumerate(self._lags)]
            recruits = draw.recruits(parents)
            numbers = system.recruited(y, older, recruits)
            if all(self._lags):
                break
            guess, ssb[-1] = ssb[-1].copy(), year.ssb(numbers, z)
            if (np.abs(ssb[-1] - guess) <= 1e-12 * guess).all():
                break
        all_recruits = np.concatenate([last.recruits, recruits[None]])
        return Stocks(y=last.y + 1, numbers=numbers, past_ssb=ssb[:-1], recruits=all_recruits)

    def forecast(self, stocks: Stocks) -> Year:
        mean_recruits = stocks.recruits[:-1].sum(axis=0) / (len(stocks.recruits) - 1)
        y = self._position(stocks.y)
        return self.system.year(y, stocks.numbers, self._f_shares, mean_recruits, self._mean_m2)

    def fished(self, stocks: Stocks, f: Array) -> Survivors:
        year = self.forecast(stocks)
        z, m2, _ = year.deaths(f)
        return Survivors(stocks, year, z, m2)

    def _position(self, y: int) -> int:
        return min(max(y, 0), self.system.biology.n_years - 1)
