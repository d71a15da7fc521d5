"""One Hydra year as a function of F: the forecast of the operating model and of the estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Projection
from mse.reference.equilibria import run_until_steady
from operating_models.hydra.cohorts import Passage, ssb_per_recruit
from operating_models.hydra.steps import ALIVE, AT_RISK, M2, N_TALLIES, Rates, live_year

_MOST_LEAPS, _DAMPING = 300, 0.8
_SETTLED, _COLLAPSED = 1e-10, 1e-7  # as shares of biomass


@dataclass(frozen=True, kw_only=True)
class Year:
    """Arrays are by (species, bin). Catch is landings and dead discards, and F covers both."""

    rates: Rates
    y: int
    suitability: Array
    numbers: Array
    selectivity: Array  # the rate of death at an F of 1
    mean_recruits: Array  # species
    mean_m2: Array  # of the history: per recruit, predation is taken as constant

    def live(self, deaths: Array) -> tuple[Array, Array]:
        """The numbers at the end, and the tally, under the yearly fishing mortality `deaths`."""
        shape = self.numbers.shape
        end, tally = live_year(
            self.numbers.ravel(), self.rates, self.y, self.suitability, deaths.ravel()
        )
        return end.reshape(shape), tally.reshape(N_TALLIES, *shape)

    def project(self, f: Array) -> Projection:
        deaths = self._deaths(f)
        return self._outcome(deaths, *self.live(deaths))

    def _outcome(self, deaths: Array, end: Array, tally: Array) -> Projection:
        spawners = end.ravel() * self.rates.maturity[self.y]
        return Projection(self._tonnes(deaths * tally[AT_RISK]), self._tonnes(spawners))

    def ssb_per_recruit(self, f: Array) -> Array:
        return ssb_per_recruit(self.rates, self.y, self.mean_m2 + self._deaths(f))

    def yield_per_recruit(self, f: Array) -> Array:
        deaths = self._deaths(f)
        passage = Passage.of(self.rates, self.y, self.mean_m2 + deaths)
        return self._tonnes(deaths[..., None] * (passage.at_risk @ passage.by_age(1)))

    def advance(self, f: Array, recruits: Array) -> "Year":
        return replace(self, numbers=recruited(self.live(self._deaths(f))[0], recruits))

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        return self.settled(f, lambda end, alive: recruits)

    def settled(self, f: Array, recruits: Callable[[Array, Array], Array]) -> Projection:
        """In the long run, where `recruits` follow from a year's last and mean numbers.

        Slow stocks take centuries to settle, so each year's change is first carried through a
        whole lifetime. A system that does not settle that way is run year by year.
        """
        deaths = self._deaths(f)

        def step(numbers: Array) -> tuple[Projection, Array, Array]:
            end, tally = replace(self, numbers=numbers).live(deaths)
            later = recruited(end, recruits(end, tally[ALIVE]))
            return self._outcome(deaths, end, tally), later, tally[M2]

        numbers, scale = self.numbers, self._tonnes(self.numbers)
        for _ in range(_MOST_LEAPS):
            outcome, later, m2 = step(numbers)
            leap = Passage.of(self.rates, self.y, m2 + deaths).onwards((later - numbers)[..., None])
            biomass, change = self._tonnes(numbers), self._tonnes(np.abs(leap))
            gone = (biomass <= _COLLAPSED * scale) & (self._tonnes(leap) <= 0)
            if (gone | (change <= _SETTLED * biomass)).all():
                return Projection(outcome.catch * ~gone, outcome.ssb * ~gone)
            numbers = np.maximum(numbers + _DAMPING * leap[..., 0], 0.0)
        return run_until_steady(lambda now: step(now)[:2], self.numbers, scale)[0]

    def _deaths(self, f: Array) -> Array:
        return np.asarray(f, dtype=float)[:, None] * self.selectivity

    def _tonnes(self, numbers: Array) -> Array:
        return (numbers.ravel() * self.rates.weight).reshape(self.numbers.shape).sum(axis=1)


def recruited(numbers: Array, recruits: Array) -> Array:
    result = numbers.copy()
    result[:, 0] += recruits
    return result
