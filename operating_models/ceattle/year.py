"""One CEATTLE year as a function of F: the operating model's step, and the forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Projection
from mse.dynamics.classes import Classes
from mse.dynamics.mortality import f_for_catch, mean_numbers
from mse.dynamics.per_recruit import numbers_per_recruit
from mse.dynamics.predation import predation_mortality
from operating_models.ceattle.equilibrium import settled_m2


class Feeding(NamedTuple):
    """By class; suitability is by (predator, prey)."""

    ration: Array
    weight: Array
    suitability: Array
    other_food: Array  # what is available: the stock of it × (1 − Σ suitability)


class Deaths(NamedTuple):
    z: Array
    m2: Array
    mean_numbers: Array


@dataclass(frozen=True, kw_only=True)
class Year:
    """Arrays are by class. F and `mean_recruits` are by managed species."""

    classes: Classes
    numbers: Array
    m1: Array
    feeding: Feeding | None
    selectivity: Array  # of all a species' fisheries, each at its share of F
    yield_weight: Array  # the same, each times the weight of its catch
    ssb_per_fish: Array
    spawning_time: Array  # as a share of the year
    recruit_share: Array
    mean_recruits: Array
    mean_m2: Array  # of the history: per recruit, predation is taken as constant

    def deaths(self, f: Array) -> Deaths:
        return self._deaths(f, np.zeros(len(self.m1)))

    def _deaths(self, f: Array, m2: Array) -> Deaths:
        """`m2` is a guess, and is overwritten."""
        z = self._with_fishing(self.m1, f)
        if self.feeding is not None:
            _solve_m2(m2, self.numbers, z, *self.feeding)
            z += m2
        return Deaths(z, m2, mean_numbers(self.numbers, z))

    def f_taking(self, quota: Array, limit: Array) -> Array:
        m2 = np.zeros(len(self.m1))  # each trial starts from the last one's
        return f_for_catch(lambda f: self._catch(f, self._deaths(f, m2)), quota, limit)

    def _catch(self, f: Array, deaths: Deaths) -> Array:
        return f * self.by_species(deaths.mean_numbers * self.yield_weight)

    def outcome(self, f: Array, deaths: Deaths) -> Projection:
        return Projection(self._catch(f, deaths), self.ssb(self.numbers, deaths.z))

    def project(self, f: Array) -> Projection:
        return self.outcome(f, self.deaths(f))

    def f_at_age(self, f: Array) -> list[Array]:
        return [f[s] * self.classes.of(s, self.selectivity)[0] for s in range(len(f))]

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.ssb(*self._per_recruit(f))

    def yield_per_recruit(self, f: Array) -> Array:
        return f * self.by_species(mean_numbers(*self._per_recruit(f)) * self.yield_weight)

    def _per_recruit(self, f: Array) -> tuple[Array, Array]:
        z = self._with_fishing(self.m1 + self.mean_m2, f)
        return numbers_per_recruit(z, self.recruit_share, self.classes.is_plus_group), z

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        entering = self.recruit_share * self._by_class(recruits)
        managed, plus = self.classes.species < len(self.mean_recruits), self.classes.is_plus_group
        z, m2 = self._with_fishing(self.m1, f), np.zeros(len(self.m1))
        if self.feeding is not None:
            given = np.where(managed, np.nan, self.numbers)
            m2 = settled_m2(entering, plus, given, z, self.mean_m2, *self.feeding)
        numbers = np.where(managed, numbers_per_recruit(z + m2, entering, plus), self.numbers)
        deaths = Deaths(z + m2, m2, mean_numbers(numbers, z + m2))
        return replace(self, numbers=numbers).outcome(f, deaths)

    def advance(self, f: Array, recruits: Array) -> "Year":
        older = self.classes.aged(self.numbers * np.exp(-self.deaths(f).z))
        numbers = older + self.recruit_share * self._by_class(recruits)
        managed = self.classes.species < len(self.mean_recruits)
        return replace(self, numbers=np.where(managed, numbers, self.numbers))

    def with_recruits(self, recruits: Array) -> "Year":
        new = self.classes.is_first_age & (self.classes.species < len(self.mean_recruits))
        entering = self.recruit_share * self._by_class(recruits)
        return replace(self, numbers=np.where(new, entering, self.numbers))

    def ssb(self, numbers: Array, z: Array) -> Array:
        layout = self.classes.species, len(self.mean_recruits)
        return _ssb(numbers, z, self.spawning_time, self.ssb_per_fish, *layout)

    def _with_fishing(self, m: Array, f: Array) -> Array:
        return _with_fishing(m, np.asarray(f, dtype=float), self.classes.species, self.selectivity)

    def _by_class(self, recruits: Array) -> Array:
        # Other predators come last and their numbers are given, so any value will do for them.
        return np.asarray(recruits, dtype=float).take(self.classes.species, mode="clip")

    def by_species(self, by_class: Array) -> Array:
        return _by_species(by_class, self.classes.species, len(self.mean_recruits))


@kernel
def _with_fishing(m: Array, f: Array, species: Ints, selectivity: Array) -> Array:
    z = np.empty(len(m))
    for k in range(len(z)):
        z[k] = m[k] + (f[species[k]] * selectivity[k] if species[k] < len(f) else 0.0)
    return z


@kernel
def _ssb(
    numbers: Array, z: Array, time: Array, ssb_per_fish: Array, species: Ints, n_managed: int
) -> Array:
    ssb = np.empty(len(z))
    for k in range(len(z)):
        ssb[k] = numbers[k] * np.exp(-z[k] * time[k]) * ssb_per_fish[k]
    return _by_species(ssb, species, n_managed)


@kernel
def _by_species(by_class: Array, species: Ints, n_managed: int) -> Array:
    totals = np.zeros(n_managed)
    for k in range(len(species)):
        if species[k] < n_managed:
            totals[species[k]] += by_class[k]
    return totals


@kernel
def _solve_m2(
    m2: Array,
    numbers: Array,
    z: Array,
    ration: Array,
    weight: Array,
    suitability: Array,
    other_food: Array,
) -> None:
    """The year's fixed point: M2 depends on mean numbers, which depend on M2."""
    damping, last_change = 1.0, np.inf
    for _ in range(5000):
        mean = mean_numbers(numbers, z + m2)
        step = predation_mortality(mean * ration, mean * weight, suitability, other_food) - m2
        change = 0.0
        for k in range(len(m2)):
            change = max(change, abs(step[k]) / (1 + m2[k]))
        if change < 1e-14:
            m2 += step
            return
        if change > last_change:
            damping = max(0.7 * damping, 0.1)
        m2 += damping * step
        last_change = change
    if last_change > 1e-8:
        raise ArithmeticError(
            "Predation mortality has no solution: predators need more than exists."
        )
