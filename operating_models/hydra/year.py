"""One Hydra year as a function of F: the forecast of the operating model and of the estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Projection
from mse.reference.equilibria import run_until_steady
from operating_models.hydra.cohorts import Passage, ssb_per_recruit
from operating_models.hydra.steps import ALIVE, AT_RISK, M2, N_TALLIES, Rates, live_year

_MOST_LEAPS, _LEAPS_AT_ONE_M2 = 400, 5
_SETTLED, _COLLAPSED = 1e-9, 1e-7  # as shares of biomass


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

    def live(self, deaths: Array, start: Array | None = None) -> tuple[Array, Array]:
        """The numbers at the end, and the tally, under the yearly fishing mortality `deaths`."""
        start, shape = self.numbers if start is None else start, self.numbers.shape
        end, tally = live_year(start.ravel(), self.rates, self.y, self.suitability, deaths.ravel())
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
        return self.settled(f, lambda end, alive: recruits)[0]

    def settled(
        self, f: Array, recruits: Callable[[Array, Array], Array]
    ) -> tuple[Projection, Array]:
        """The long run and its numbers. `recruits` follow from a year's last and mean numbers.

        Slow stocks take centuries to settle, so each year's change is first carried through a
        whole lifetime. A system that does not settle that way is run year by year.
        """
        deaths = self._deaths(f)

        def step(numbers: Array) -> tuple[Projection, Array, Array]:
            end, tally = self.live(deaths, numbers)
            later = recruited(end, recruits(end, tally[ALIVE]))
            return self._outcome(deaths, end, tally), later, tally[M2]

        numbers, scale = self.numbers, self._tonnes(self.numbers)
        damping, last = np.full(len(f), 0.5), np.zeros(len(f))
        for n in range(_MOST_LEAPS):
            outcome, later, m2 = step(numbers)
            if n % _LEAPS_AT_ONE_M2 == 0:
                lifetime = Passage.of(self.rates, self.y, m2 + deaths).onwards(np.eye(m2.shape[1]))
            leap = (lifetime @ (later - numbers)[..., None])[..., 0]
            biomass, gain = self._tonnes(numbers), self._tonnes(leap)
            gone = (biomass <= _COLLAPSED * scale) & (gain <= 0)
            if (gone | (self._tonnes(np.abs(leap)) <= _SETTLED * biomass)).all():
                return Projection(outcome.catch * ~gone, outcome.ssb * ~gone), numbers
            damping = np.where(gain * last < 0, np.maximum(damping * 0.6, 0.1), damping * 1.1)
            damping, last = np.minimum(damping, 1.0), gain
            numbers = np.maximum(numbers + damping[:, None] * leap, numbers / 10)
        return run_until_steady(lambda now: step(now)[:2], self.numbers, scale)

    def _deaths(self, f: Array) -> Array:
        return np.asarray(f, dtype=float)[:, None] * self.selectivity

    def _tonnes(self, numbers: Array) -> Array:
        return (numbers.ravel() * self.rates.weight).reshape(self.numbers.shape).sum(axis=1)


def recruited(numbers: Array, recruits: Array) -> Array:
    result = numbers.copy()
    result[:, 0] += recruits
    return result
