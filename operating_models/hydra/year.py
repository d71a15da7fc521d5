"""One Hydra year as a function of F: the forecast of the operating model and of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Projection
from operating_models.hydra.cohorts import Passage, ssb_per_recruit
from operating_models.hydra.steps import AT_RISK, N_TALLIES, Rates, live_year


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
        end, tally = self.live(deaths)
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

    def _deaths(self, f: Array) -> Array:
        return np.asarray(f, dtype=float)[:, None] * self.selectivity

    def _tonnes(self, numbers: Array) -> Array:
        return (numbers.ravel() * self.rates.weight).reshape(self.numbers.shape).sum(axis=1)


def recruited(numbers: Array, recruits: Array) -> Array:
    result = numbers.copy()
    result[:, 0] += recruits
    return result
