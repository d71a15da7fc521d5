"""Running a system through its years of given effort, and what finished years amount to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.compiled import kernel
from mse.contracts import Series, Streams
from operating_models.hydra import steps
from operating_models.hydra.gears import Fishing
from operating_models.hydra.life import Life, by_class
from operating_models.hydra.recruitment import Curves, curves_of, expected_recruits
from operating_models.hydra.steps import ALIVE, N_TALLIES, Rates, live_year
from operating_models.hydra.system import System


@dataclass(frozen=True, kw_only=True)
class Course:
    """Finished years. Arrays are by (year, species, bin), and totals in tonnes."""

    life: Life
    years: Ints
    recruits: Array  # year, species
    start: Array  # with the recruits
    end: Array
    maturity: Array
    tally: Array  # year, row of steps.py, species, bin
    fishing: Fishing
    first_share: float = 1.0  # of the first year's steps that were taken

    def tonnes(self, numbers: Array) -> Array:
        """(year, species)."""
        return np.einsum("...j,...j->...", numbers, self.life.weight)

    def mean(self, row: int) -> Array:
        return self.tally[:, row]

    @cached_property
    def caught(self) -> Array:
        """(year, species, gear, bin): the numbers landed, or discarded dead."""
        return (self.fishing.landed + self.fishing.discarded) * self.mean(steps.AT_RISK)[:, :, None]

    @cached_property
    def landed(self) -> Array:
        return self.fishing.landed.sum(axis=2) * self.mean(steps.AT_RISK)

    @cached_property
    def discarded(self) -> Array:
        return self.fishing.discarded.sum(axis=2) * self.mean(steps.AT_RISK)

    @property
    def mean_m2(self) -> Array:
        """(species, bin)."""
        return self.mean(steps.M2).sum(axis=0) / (len(self.years) - 1 + self.first_share)

    @property
    def overall_m2(self) -> Array:
        """(year, species): tonnes eaten over the mean biomass inside the area."""
        return ratio(self.tonnes(self.mean(steps.EATEN)), self.tonnes(self.mean(steps.AT_RISK)))

    @cached_property
    def eggs(self) -> Array:
        """(year, species)."""
        return (self.mean(ALIVE) * self.maturity * self.life.fecundity).sum(axis=2)

    @cached_property
    def series(self) -> Series:
        f = self.fishing.deaths.max(axis=2)
        f[0] *= self.first_share
        return Series(
            years=self.years,
            ssb=self.tonnes(self.end * self.maturity),
            biomass=self.tonnes(self.start),
            recruits=self.recruits,
            F=f,
        )


def replay(system: System, noise: Array | None = None) -> Course:
    """`noise` multiplies the recruits, by (year, species)."""
    life, rates = system.life, system.life.rates(system.covariates)
    factors = np.column_stack([own.trend(system.covariates) for own in system.recruitment])
    factors = factors if noise is None else factors * noise
    factors[0] *= not life.short_first_year
    fishing, curves = system.gears.fishing(system.nominal_f), curves_of(system.recruitment)
    recruits, start, end, tally = _run(
        system.initial.ravel(), rates, system.suitability, by_class(fishing.deaths), curves, factors
    )
    return Course(
        life=life,
        years=system.first_year + np.arange(system.n_years),
        recruits=recruits,
        start=start.reshape(-1, *life.shape),
        end=end.reshape(-1, *life.shape),
        maturity=rates.maturity.reshape(-1, *life.shape),
        tally=tally.reshape(-1, N_TALLIES, *life.shape),
        fishing=fishing,
        first_share=rates.first_steps / rates.steps,
    )


def recruitment_noise(system: System, seed: int) -> tuple[Array, Array]:
    """The factors by (year, species), from stationary series, and their last deviations."""
    streams, species = Streams(seed, 0), system.life.species
    factors, deviations = np.empty((system.n_years, len(species))), np.empty(len(species))
    for s, (name, own) in enumerate(zip(species, system.recruitment, strict=True)):
        deviations[s] = own.factor.sd * streams.normal(f"first deviation/{name}", 0)
        for y in range(system.n_years):
            year = system.first_year + y
            deviations[s] = own.factor.deviation(deviations[s], streams, name, year)
            factors[y, s] = own.noise(deviations[s])
    return factors, deviations


@kernel
def next_recruits(curves: Curves, rates: Rates, y: int, end: Array, alive: Array) -> Array:
    """Before any factor, from year y's numbers at its end and on average."""
    ssb, eggs = np.zeros(len(curves.form)), np.zeros(len(curves.form))
    n_bins = len(end) // len(ssb)
    for k in range(len(end)):
        ssb[k // n_bins] += rates.maturity[y, k] * rates.weight[k] * end[k]
        eggs[k // n_bins] += rates.maturity[y, k] * rates.fecundity[k] * alive[k]
    return expected_recruits(curves, ssb, eggs)


@kernel
def _run(
    initial: Array, rates: Rates, suitability: Array, fishing: Array, curves: Curves, factors: Array
) -> tuple[Array, Array, Array, Array]:
    n_years, n_species = factors.shape
    recruits, tallies = np.empty(factors.shape), np.empty((n_years, N_TALLIES, len(initial)))
    start, end = np.empty(fishing.shape), np.empty(fishing.shape)
    numbers, alive = initial.copy(), initial
    for y in range(n_years):
        expected = next_recruits(curves, rates, max(y - 1, 0), numbers, alive)
        for s in range(n_species):
            recruits[y, s] = expected[s] * factors[y, s]
            numbers[s * (len(initial) // n_species)] += recruits[y, s]
        later, tally = live_year(numbers, rates, y, suitability, fishing[y])
        for k in range(len(initial)):
            start[y, k], end[y, k] = numbers[k], later[k]
            for row in range(N_TALLIES):
                tallies[y, row, k] = tally[row, k]
        numbers, alive = later, tally[ALIVE]
    return recruits, start, end, tallies
