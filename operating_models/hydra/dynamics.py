"""Hydra's population dynamics: a step, a year, the history, a cohort, equilibrium and the forecast.

Classes run over species, then length bin. No fish leaves a species' top bin, so the classes can
be taken as one row.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mse.arrays import Array, Ints, Mask, ratio
from mse.compiled import kernel
from mse.contracts import Projection, Series, Streams
from mse.dynamics.equilibria import run_until_steady
from mse.dynamics.products import matrix_times, times_matrix
from mse.fitting.elementary import exp_and_expm1
from operating_models.hydra.fishing import Fishing
from operating_models.hydra.parameters import LengthBiology, Parameters, Rates, by_class
from operating_models.hydra.recruitment import Curves, constant_curves, curves_of, expected_recruits

# The rows of a year's `means` over its steps. All but the last two are inside the area.
AT_RISK = 0  # numbers, averaged within each step too: times a yearly rate, they are its deaths
EXPOSED = 1  # numbers before a step's deaths
PRESENT = 2  # numbers after its deaths and growth
EATEN = 3  # numbers a year
M2 = 4  # per year
ALIVE = 5  # the whole stock's numbers after a step
N_MEANS = 6
# What is kept of each step: the numbers inside the area at its start, its M2, the shares alive at
# its end and on average, and by predator the available food.
INSIDE, STEP_M2, SURVIVAL, MEAN_ALIVE, FOOD = range(5)
N_KEPT = 5

_LEAST_Z = 1e-9  # without any mortality a cohort would never end
_MOST_ITERATIONS = 400
_TOLERANCE, _COLLAPSED = 1e-9, 1e-7  # as shares of biomass


@kernel
def take_steps(
    numbers: Array, rates: Rates, y: int, suitability: Array, fishing: Array, kept: Array
) -> Array:
    """N'[j] = (1 − φ[j]) N[j] exp(−Z[j]) + φ[j−1] N[j−1] exp(−Z[j−1]), with Z = M1 + M2 + F.
    Fish outside the area then mix back in (hydra_sim, calc_total_mortality and calc_pop_dynamics).
    M2 is that of mse.dynamics.predation.

    Moves `numbers` through year y, and returns its means. Fills in `kept`, by (step, what, class).
    The loops are many and simple, so that each is vectorised.
    """
    dt, n, predators, residency = 1 / rates.steps, len(numbers), rates.predators, rates.residency
    m1, growth, outside, weight = rates.m1[y], rates.growth[y], rates.outside[y], rates.weight
    ration, other_food, outside_growth = rates.ration[y], rates.other_food[y], rates.outside_growth
    means, rising = np.zeros((N_MEANS, n)), np.zeros(n + 1)
    biomass, m2, pressure = np.empty(n), np.empty(n), np.empty(len(predators))
    for t in range(rates.steps if y else rates.first_steps):
        for k in range(n):
            kept[t, INSIDE, k] = inside = numbers[k] * residency[k]
            biomass[k] = inside * weight[k]
        matrix_times(suitability, biomass, pressure)
        for p in range(len(predators)):
            kept[t, FOOD, p] = food = pressure[p] + other_food[p]
            demand = kept[t, INSIDE, np.uint64(predators[p])] * ration[p] * dt
            pressure[p] = demand / food if food != 0 else 0.0
        times_matrix(pressure, suitability, m2)
        for k in range(n):
            z = (m1[k] + fishing[k]) * dt + m2[k]
            kept[t, SURVIVAL, k], change = exp_and_expm1(-z)
            kept[t, MEAN_ALIVE, k] = -change / z if z != 0 else 1.0
        for k in range(n):
            survivors, away = kept[t, INSIDE, k] * kept[t, SURVIVAL, k], numbers[k] * outside[k]
            up = growth[k]
            rising[k + 1] = (survivors + away * outside_growth) * up
            numbers[k] = survivors * (1 - up) + away * (1 - up * outside_growth)
        for k in range(n):
            numbers[k] += rising[k]
            means[ALIVE, k] += numbers[k] * dt
            means[M2, k] += m2[k]
            kept[t, STEP_M2, k] = m2[k]
        for k in range(n):
            inside, mean = kept[t, INSIDE, k], kept[t, INSIDE, k] * kept[t, MEAN_ALIVE, k]
            means[PRESENT, k] += inside * kept[t, SURVIVAL, k] * dt
            means[EATEN, k] += mean * kept[t, STEP_M2, k]
            means[AT_RISK, k] += mean * dt
            means[EXPOSED, k] += inside * dt
    from_below = 0.0
    for k in range(n):  # every step has the same growth, so it can act on the survivors' mean
        survivors = means[PRESENT, k]
        means[PRESENT, k] = survivors * (1 - growth[k]) + from_below
        from_below = survivors * growth[k]
    return means


@kernel
def project_year(
    start: Array, rates: Rates, y: int, suitability: Array, fishing: Array
) -> tuple[Array, Array]:
    """The numbers at the year's end, and its means. `fishing` is the yearly rate of deaths."""
    numbers, kept = start.copy(), np.empty((rates.steps, N_KEPT, len(start)))
    return numbers, take_steps(numbers, rates, y, suitability, fishing, kept)


@kernel
def next_recruits(curves: Curves, rates: Rates, y: int, end: Array, alive: Array) -> Array:
    """Before any factor, from year y's SSB = Σ maturity × W × N at its `end`, or from its
    eggs = Σ maturity × fecundity × mean N (hydra_sim, calc_recruitment)."""
    ssb, eggs = np.zeros(len(curves.form)), np.zeros(len(curves.form))
    n_bins = len(end) // len(ssb)
    for k in range(len(end)):
        ssb[k // n_bins] += rates.maturity[y, k] * rates.weight[k] * end[k]
        eggs[k // n_bins] += rates.maturity[y, k] * rates.fecundity[k] * alive[k]
    return expected_recruits(curves, ssb, eggs)


def recruited(numbers: Array, recruits: Array) -> Array:
    result = numbers.copy()
    result[:, 0] += recruits
    return result


@dataclass(frozen=True, kw_only=True)
class History:
    """Finished years. Arrays are by (year, species, bin), and totals in tonnes."""

    life: LengthBiology
    years: Ints
    recruits: Array  # year, species
    start: Array  # with the recruits
    end: Array
    maturity: Array
    step_means: Array  # year, row such as AT_RISK, species, bin
    fishing: Fishing
    first_share: float = 1.0  # of the first year's steps that were taken

    def tonnes(self, numbers: Array) -> Array:
        """(year, species)."""
        return np.einsum("...j,...j->...", numbers, self.life.weight)

    def mean(self, row: int) -> Array:
        return self.step_means[:, row]

    @cached_property
    def caught(self) -> Array:
        """Σ over steps of N (1 − exp(−Z)) F / Z (hydra_sim, calc_catch_etc): the numbers landed or
        discarded dead, by (year, species, gear, bin)."""
        return (self.fishing.landed + self.fishing.discarded) * self.mean(AT_RISK)[:, :, None]

    @cached_property
    def landed(self) -> Array:
        return self.fishing.landed.sum(axis=2) * self.mean(AT_RISK)

    @cached_property
    def discarded(self) -> Array:
        return self.fishing.discarded.sum(axis=2) * self.mean(AT_RISK)

    @cached_property
    def mean_m2(self) -> Array:
        """(species, bin)."""
        return self.mean(M2).sum(axis=0) / (len(self.years) - 1 + self.first_share)

    @property
    def overall_m2(self) -> Array:
        """(year, species): tonnes eaten over the mean biomass inside the area."""
        return ratio(self.tonnes(self.mean(EATEN)), self.tonnes(self.mean(AT_RISK)))

    def years_without_recruits(self) -> dict[str, int]:
        """After the first, for the species that have any."""
        counts = zip(self.life.species, (self.recruits[1:] == 0).sum(axis=0), strict=True)
        return {name: n for name, n in counts if n}

    @cached_property
    def eggs(self) -> Array:
        """(year, species)."""
        return (self.mean(ALIVE) * self.maturity * self.life.fecundity).sum(axis=2)

    @cached_property
    def series(self) -> Series:
        """SSB = Σ maturity × W × N at the year's end (hydra_sim, calc_SSB)."""
        f = self.fishing.deaths.max(axis=2)
        f[0] *= self.first_share
        return Series(
            years=self.years,
            ssb=self.tonnes(self.end * self.maturity),
            biomass=self.tonnes(self.start),
            recruits=self.recruits,
            F=f,
        )


def replay(parameters: Parameters, noise: Array | None = None) -> History:
    """`noise` multiplies the recruits, by (year, species)."""
    life, rates = parameters.life, parameters.life.rates(parameters.covariates)
    factors = np.column_stack([own.trend(parameters.covariates) for own in parameters.recruitment])
    factors = factors if noise is None else factors * noise
    factors[: life.first_recruit_year] = 0.0
    fishing = parameters.gears.fishing(parameters.nominal_f)
    initial, curves = parameters.initial.ravel(), curves_of(parameters.recruitment)
    recruits, start, end, means = _project_history(
        initial, rates, parameters.suitability, by_class(fishing.deaths), curves, factors
    )
    return History(
        life=life,
        years=parameters.first_year + np.arange(parameters.n_years),
        recruits=recruits,
        start=start.reshape(-1, *life.shape),
        end=end.reshape(-1, *life.shape),
        maturity=rates.maturity.reshape(-1, *life.shape),
        step_means=means.reshape(-1, N_MEANS, *life.shape),
        fishing=fishing,
        first_share=rates.first_steps / rates.steps,
    )


@kernel
def _project_history(
    initial: Array, rates: Rates, suitability: Array, fishing: Array, curves: Curves, factors: Array
) -> tuple[Array, Array, Array, Array]:
    n_years, n_species = factors.shape
    recruits, all_means = np.empty(factors.shape), np.empty((n_years, N_MEANS, len(initial)))
    start, end = np.empty(fishing.shape), np.empty(fishing.shape)
    numbers, alive = initial.copy(), initial
    for y in range(n_years):
        expected = next_recruits(curves, rates, max(y - 1, 0), numbers, alive)
        for s in range(n_species):
            recruits[y, s] = expected[s] * factors[y, s]
            numbers[s * (len(initial) // n_species)] += recruits[y, s]
        later, means = project_year(numbers, rates, y, suitability, fishing[y])
        for k in range(len(initial)):
            start[y, k], end[y, k] = numbers[k], later[k]
        for row in range(N_MEANS):
            for k in range(len(initial)):
                all_means[y, row, k] = means[row, k]
        numbers, alive = later, means[ALIVE]
    return recruits, start, end, all_means


def recruitment_noise(parameters: Parameters, seed: int) -> tuple[Array, Array]:
    """The factors by (year, species), from stationary series, and their last deviations."""
    streams, species = Streams(seed, 0), parameters.life.species
    factors, deviations = np.empty((parameters.n_years, len(species))), np.empty(len(species))
    for s, (name, own) in enumerate(zip(species, parameters.recruitment, strict=True)):
        deviations[s] = own.factor.sd * streams.normal(f"first deviation/{name}", 0)
        for y in range(parameters.n_years):
            year = parameters.first_year + y
            deviations[s] = own.factor.deviation(deviations[s], streams, name, year)
            factors[y, s] = own.noise(deviations[s])
    return factors, deviations


@kernel
def transition_matrices(rates: Rates, y: int, added: Array) -> tuple[Array, Array, Array]:
    """The fields of a Transition, from one fish that starts the year in each bin."""
    (n_species, n_bins), dt = added.shape, 1 / rates.steps
    shape = n_species, n_bins, n_bins
    year, at_risk, present = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    survival, mean_alive = np.empty(n_bins), np.empty(n_bins)
    for s in range(n_species):
        for j in range(n_bins):
            z = max(rates.m1[y, s * n_bins + j] + added[s, j], _LEAST_Z) * dt
            year[s, j, j], survival[j], mean_alive[j] = 1.0, np.exp(-z), -np.expm1(-z) / z
        for first in range(n_bins):
            for _ in range(rates.steps):
                rising_inside = rising_outside = 0.0
                for j in range(first, n_bins):
                    k, fish = s * n_bins + j, year[s, j, first]
                    inside, outside = fish * rates.residency[k], fish * rates.outside[y, k]
                    survivors, growth = inside * survival[j], rates.growth[y, k]
                    here = survivors * (1 - growth) + rising_inside
                    leaving = outside * growth * rates.outside_growth
                    year[s, j, first] = here + outside - leaving + rising_outside
                    rising_inside, rising_outside = survivors * growth, leaving
                    at_risk[s, j, first] += inside * mean_alive[j] * dt
                    present[s, j, first] += here * dt
    return year, at_risk, present


@dataclass(frozen=True)
class Transition:
    """Matrices by (species, to bin, from bin), which act on the numbers at the start of a year.

    `at_risk` and `present` give the year's means inside the area, as `take_steps` does.
    """

    year: Array
    at_risk: Array
    present: Array

    @classmethod
    def of(cls, rates: Rates, y: int, added: Array) -> Self:
        """In year y, with the yearly mortality `added` to M1 by (species, bin)."""
        return cls(*transition_matrices(rates, y, np.ascontiguousarray(added, dtype=float)))

    def onwards(self, numbers: Array) -> Array:
        """The sum of `numbers`, by (..., bin, column), and of their survivors in later years."""
        return np.linalg.solve(np.eye(self.year.shape[1]) - self.year, numbers).astype(float)

    def by_age(self, n_ages: int) -> Array:
        """(species, bin, age): a recruit's survivors at the start of each year. The last age is
        a plus group."""
        ages = [np.zeros((*self.year.shape[:2], 1))]
        ages[0][:, 0] = 1.0
        for _ in range(n_ages - 1):
            ages.append(self.year @ ages[-1])
        return np.concatenate([*ages[:-1], self.onwards(ages[-1])], axis=2)


def ssb_per_recruit(rates: Rates, y: int, added: Array) -> Array:
    """Σ maturity × W × a recruit's survivors at the end of every year, by species, in kg."""
    transition = Transition.of(rates, y, added)
    spawners = (transition.year @ transition.by_age(1)).ravel() * rates.maturity[y]
    return (spawners * rates.weight).reshape(added.shape).sum(axis=1)


@kernel
def solve_equilibrium(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    deaths: Array,
    curves: Curves,
    factors: Array,
    collapsed: Mask,
) -> bool:
    """Moves `numbers`, by class, to where a year leaves them as they were. False if they cycle.

    Slow stocks take centuries to settle, so each year's change is carried through a lifetime.
    Species that die out are marked in `collapsed`.
    """
    n_species, n_bins = len(factors), len(numbers) // len(factors)
    scale, last_gain, damping = np.zeros(n_species), np.zeros(n_species), np.empty(n_species)
    for k in range(len(numbers)):
        scale[k // n_bins] += numbers[k] * rates.weight[k]
        damping[k // n_bins] = 0.5
    for _ in range(_MOST_ITERATIONS):
        leap, long_run = (
            _lifetime_change(numbers, rates, y, suitability, deaths, curves, factors),
            True,
        )
        for s in range(n_species):
            biomass = gain = change = 0.0
            for k in range(s * n_bins, (s + 1) * n_bins):
                biomass += numbers[k] * rates.weight[k]
                gain += leap[k] * rates.weight[k]
                change += abs(leap[k]) * rates.weight[k]
            collapsed[s] = biomass <= _COLLAPSED * scale[s] and gain <= 0
            long_run &= collapsed[s] or change <= _TOLERANCE * biomass
            overshot, last_gain[s] = gain * last_gain[s] < 0, gain
            damping[s] = max(damping[s] * 0.6, 0.1) if overshot else min(damping[s] * 1.1, 1.0)
        if long_run:
            return True
        for k in range(len(numbers)):
            numbers[k] = max(numbers[k] + damping[k // n_bins] * leap[k], numbers[k] / 10)
    return False


@kernel
def _lifetime_change(
    numbers: Array,
    rates: Rates,
    y: int,
    suitability: Array,
    deaths: Array,
    curves: Curves,
    factors: Array,
) -> Array:
    """One year's change in numbers, with its survivors in all later years at this predation."""
    n_species, n_bins = len(factors), len(numbers) // len(factors)
    leap, means = project_year(numbers, rates, y, suitability, deaths)
    recruits = next_recruits(curves, rates, y, leap, means[ALIVE])
    added = np.empty((n_species, n_bins))
    for k in range(len(numbers)):
        added[k // n_bins, k % n_bins] = means[M2, k] + deaths[k]
    year = transition_matrices(rates, y, added)[0]
    for s in range(n_species):
        first = s * n_bins
        leap[first] += recruits[s] * factors[s]
        for j in range(n_bins):  # no fish shrinks, so each bin follows from those below
            total = leap[first + j] - numbers[first + j]
            for below in range(j):
                total += year[s, j, below] * leap[first + below]
            leap[first + j] = total / (1 - year[s, j, j])
    return leap


@dataclass(frozen=True, kw_only=True)
class Year:
    """One year as a function of F: the forecast of the operating model and of the estimator.

    Arrays are by (species, bin). Catch is landings and dead discards, and F covers both.
    """

    rates: Rates
    y: int
    suitability: Array
    numbers: Array
    recruits: Array  # species; they are among the first bin's numbers
    selectivity: Array  # the rate of death at an F of 1
    mean_recruits: Array  # species
    mean_m2: Array  # of the history: per recruit, predation is taken as constant

    def end_and_means(self, deaths: Array, start: Array | None = None) -> tuple[Array, Array]:
        """The numbers at the end, and the means, under the yearly fishing mortality `deaths`."""
        start, shape = self.numbers if start is None else start, self.numbers.shape
        end, means = project_year(
            start.ravel(), self.rates, self.y, self.suitability, deaths.ravel()
        )
        return end.reshape(shape), means.reshape(N_MEANS, *shape)

    def biomass_at_risk(self, deaths: Array) -> Array:
        """Times a yearly rate, it is the tonnes that die of that cause."""
        weight = self.rates.weight.reshape(self.numbers.shape)
        return self.end_and_means(deaths)[1][AT_RISK] * weight

    def project(self, f: Array) -> Projection:
        deaths = self._deaths(f)
        return self._outcome(deaths, *self.end_and_means(deaths))

    def _outcome(self, deaths: Array, end: Array, means: Array) -> Projection:
        return Projection(self._tonnes(deaths * means[AT_RISK]), self.ssb(end))

    def ssb(self, end: Array) -> Array:
        return self._tonnes(end.ravel() * self.rates.maturity[self.y])

    def ssb_per_recruit(self, f: Array) -> Array:
        return ssb_per_recruit(self.rates, self.y, self.mean_m2 + self._deaths(f))

    def yield_per_recruit(self, f: Array) -> Array:
        deaths = self._deaths(f)
        transition = Transition.of(self.rates, self.y, self.mean_m2 + deaths)
        return self._tonnes(deaths[..., None] * (transition.at_risk @ transition.by_age(1)))

    def advance(self, f: Array, recruits: Array) -> "Year":
        numbers = recruited(self.end_and_means(self._deaths(f))[0], recruits)
        return replace(self, numbers=numbers, recruits=recruits)

    def with_recruits(self, recruits: Array) -> "Year":
        survivors = np.maximum(recruited(self.numbers, -self.recruits), 0.0)
        return replace(self, numbers=recruited(survivors, recruits), recruits=recruits)

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        return self.long_run(f, constant_curves(len(f)), np.array(recruits, dtype=float))[0]

    def long_run(self, f: Array, curves: Curves, factors: Array) -> tuple[Projection, Array]:
        """The long run and its numbers, with the recruits of `curves` times `factors`.

        A system whose equilibrium cannot be solved for is run year by year.
        """
        rates, y, deaths = self.rates, self.y, self._deaths(f)

        def step(numbers: Array) -> tuple[Projection, Array]:
            end, means = self.end_and_means(deaths, numbers)
            recruits = next_recruits(curves, rates, y, end.ravel(), means[ALIVE].ravel())
            return self._outcome(deaths, end, means), recruited(end, recruits * factors)

        numbers, collapsed = self.numbers.copy(), np.zeros(len(f), dtype=bool)
        fished = self.suitability, deaths.ravel()
        if not solve_equilibrium(numbers.ravel(), rates, y, *fished, curves, factors, collapsed):
            return run_until_steady(step, self.numbers, self._tonnes(self.numbers))
        catch, ssb = step(numbers)[0]
        return Projection(catch * ~collapsed, ssb * ~collapsed), numbers

    def _deaths(self, f: Array) -> Array:
        return np.asarray(f, dtype=float)[:, None] * self.selectivity

    def _tonnes(self, numbers: Array) -> Array:
        shape = self.numbers.shape
        return np.einsum("sj,sj->s", numbers.reshape(shape), self.rates.weight.reshape(shape))
