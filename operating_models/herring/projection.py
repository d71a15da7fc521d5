"""Carrying a herring stock from the start of one year to the start of the next."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Truth
from mse.dynamics.drivers import Forcing
from mse.dynamics.projection import RecruitmentDraw
from operating_models.herring import bridge
from operating_models.herring.conditioning import HerringConditioning
from operating_models.herring.year import Year


@dataclass(frozen=True, kw_only=True)
class Stock:
    """The start of a year, before or after recruitment."""

    projected: int  # years so far
    numbers: Array
    parents: tuple[float, ...]  # the SSB of the years whose young have yet to recruit
    past_recruits: float  # summed over all earlier years


class HerringPopulation:
    def __init__(self, conditioning: HerringConditioning, forcing: Forcing, max_f: float) -> None:
        self._past, self._never_fished = conditioning.history, conditioning.never_fished
        self._forcing, self._rates = forcing, replace(self._past.forecast(), max_f=max_f)
        self._past_years = self._past.run.data.years.tolist()

    def first_survivors(self, never_fished: bool) -> Stock:
        past, unfished = self._past, self._never_fished
        if never_fished:
            numbers, ssb, recruits = unfished.older[-1], unfished.ssb[:, 0], unfished.recruits[:, 0]
        else:
            numbers, ssb, recruits = self._rates.numbers, past.seasons.ssb, past.recruits
        parents, total = tuple(ssb[-past.run.data.first_age :]), float(recruits.sum())
        return Stock(projected=0, numbers=numbers, parents=parents, past_recruits=total)

    def recruit(self, survivors: Stock, draw: RecruitmentDraw) -> Stock:
        """Recruits come from the SSB of `first_age` years before."""
        numbers = np.append(draw.recruits(survivors.parents[:1]), survivors.numbers[1:])
        return replace(survivors, numbers=numbers, parents=survivors.parents[1:])

    def forecast(self, stocks: Stock) -> Year:
        change = self._forcing.natural_mortality[self._forcing.row(stocks.projected), 0]
        n_years = len(self._past_years) + stocks.projected
        return replace(
            self._rates,
            numbers=stocks.numbers,
            mortality=self._rates.mortality * change,
            mean_recruits=np.array([stocks.past_recruits / n_years]),
        )

    def project_year(self, stocks: Stock, advice: Advice, calm: bool) -> tuple[Truth, Stock]:
        year, when = self.forecast(stocks), self._past_years[-1] + 1 + stocks.projected
        season = (year.at_f if advice.kind == "F" else year.at_catch)(advice.values[0])
        return bridge.truth(when, season, self._past.run.forecast_fecundity), Stock(
            projected=stocks.projected + 1,
            numbers=year.aged(season, 0.0),
            parents=(*stocks.parents, float(season.ssb)),
            past_recruits=stocks.past_recruits + stocks.numbers[0],
        )
