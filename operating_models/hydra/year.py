"""One Hydra year as a function of F: the forecast of the operating model and of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Projection
from mse.dynamics.equilibria import run_until_steady
from operating_models.hydra.cohorts import Passage, ssb_per_recruit
from operating_models.hydra.equilibrium import settle
from operating_models.hydra.history import next_recruits
from operating_models.hydra.recruitment import Curves, constant_curves
from operating_models.hydra.steps import ALIVE, AT_RISK, N_TALLIES, Rates, live_year


@dataclass(frozen=True, kw_only=True)
class Year:
    """Arrays are by (species, bin). Catch is landings and dead discards, and F covers both."""

    rates: Rates
    y: int
    suitability: Array
    numbers: Array
    recruits: Array  # species; they are among the first bin's numbers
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
        numbers = recruited(self.live(self._deaths(f))[0], recruits)
        return replace(self, numbers=numbers, recruits=recruits)

    def with_recruits(self, recruits: Array) -> "Year":
        survivors = np.maximum(recruited(self.numbers, -self.recruits), 0.0)
        return replace(self, numbers=recruited(survivors, recruits), recruits=recruits)

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        return self.settled(f, constant_curves(len(f)), np.array(recruits, dtype=float))[0]

    def settled(self, f: Array, curves: Curves, factors: Array) -> tuple[Projection, Array]:
        """The long run and its numbers, with the recruits of `curves` times `factors`.

        A system whose equilibrium cannot be solved for is run year by year.
        """
        rates, y, deaths = self.rates, self.y, self._deaths(f)

        def step(numbers: Array) -> tuple[Projection, Array]:
            end, tally = self.live(deaths, numbers)
            recruits = next_recruits(curves, rates, y, end.ravel(), tally[ALIVE].ravel())
            return self._outcome(deaths, end, tally), recruited(end, recruits * factors)

        numbers, gone = self.numbers.copy(), np.zeros(len(f), dtype=bool)
        fished = self.suitability, deaths.ravel()
        if not settle(numbers.ravel(), rates, y, *fished, curves, factors, gone):
            return run_until_steady(step, self.numbers, self._tonnes(self.numbers))
        catch, ssb = step(numbers)[0]
        return Projection(catch * ~gone, ssb * ~gone), numbers

    def _deaths(self, f: Array) -> Array:
        return np.asarray(f, dtype=float)[:, None] * self.selectivity

    def _tonnes(self, numbers: Array) -> Array:
        return (numbers.ravel() * self.rates.weight).reshape(self.numbers.shape).sum(axis=1)


def recruited(numbers: Array, recruits: Array) -> Array:
    result = numbers.copy()
    result[:, 0] += recruits
    return result
