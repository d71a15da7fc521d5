"""Carrying a CEATTLE system from the start of one year to the start of the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Truth
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import RecruitmentDraw
from operating_models.ceattle.conditioning import CeattleConditioning
from operating_models.ceattle.future import extended
from operating_models.ceattle.never_fished import never_fished as replay_unfished
from operating_models.ceattle.recorder import Recorder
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


class CeattlePopulation(Dynamics):
    def __init__(self, conditioning: CeattleConditioning, forcing: Forcing, max_f: float) -> None:
        self._conditioning, self._max_f, past = conditioning, max_f, conditioning.history
        system = extended(conditioning, forcing)
        super().__init__(system, past.future_f_shares(), past.m2.mean(axis=0))
        self._recorder = Recorder(system, conditioning.sampling)

    def first_survivors(self, never_fished: bool) -> Survivors:
        own, past = self._conditioning, self._conditioning.history
        if never_fished:
            past = own.never_fished or replay_unfished(past, own.recruitment)
        last = Stocks(
            y=len(past.numbers) - 1,
            numbers=past.numbers[-1],
            past_ssb=past.series.ssb[:-1],
            recruits=past.series.recruits,
        )
        return Survivors(last, self.forecast(last), past.z[-1], past.m2[-1])

    def project_year(self, stocks: Stocks, advice: Advice, calm: bool) -> tuple[Truth, Survivors]:
        year = self.forecast(stocks)
        limit = self._f_limit(year)
        if advice.kind == "F":
            f = np.minimum(advice.values, limit)
        else:
            f = year.f_taking(advice.values, limit)
        fleet_f, deaths = self._f_shares * f[self.system.fleet_species], year.deaths(f)
        truth = self._recorder.truth(stocks.y, year, fleet_f, deaths)
        return truth, Survivors(stocks, year, deaths.z, deaths.m2)

    def _f_limit(self, year: Year) -> Array:
        """Raised where selectivity peaks below 1, so that some age can always suffer max_f."""
        peak = np.maximum.reduceat(year.selectivity, year.classes.starts)[: len(year.mean_recruits)]
        return np.where(peak > 0, self._max_f / peak.clip(1e-6, 1.0), 0.0)
