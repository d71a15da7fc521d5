"""One CEATTLE year as a function of F: the operating model's step, and the forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.contracts import Projection
from mse.dynamics.classes import Classes
from mse.dynamics.mortality import mean_numbers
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
        z = self.m1 + self._by_class(f) * self.selectivity
        m2 = np.zeros_like(z) if self.feeding is None else _m2(self.numbers, z, *self.feeding)
        z += m2
        return Deaths(z, m2, mean_numbers(self.numbers, z))

    def outcome(self, f: Array, deaths: Deaths) -> Projection:
        catch = f * self.by_species(deaths.mean_numbers * self.yield_weight)
        return Projection(catch, self.ssb(self.numbers, deaths.z))

    def project(self, f: Array) -> Projection:
        return self.outcome(f, self.deaths(f))

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.ssb(*self._per_recruit(f))

    def yield_per_recruit(self, f: Array) -> Array:
        return f * self.by_species(mean_numbers(*self._per_recruit(f)) * self.yield_weight)

    def _per_recruit(self, f: Array) -> tuple[Array, Array]:
        z = self.m1 + self.mean_m2 + self._by_class(f) * self.selectivity
        return numbers_per_recruit(z, self.recruit_share, self.classes.is_plus_group), z

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        entering = self.recruit_share * self._by_class(recruits)
        managed, plus = self.classes.species < len(self.mean_recruits), self.classes.is_plus_group
        z, m2 = self.m1 + self._by_class(f) * self.selectivity, np.zeros(len(self.m1))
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

    def ssb(self, numbers: Array, z: Array) -> Array:
        return self.by_species(numbers * np.exp(-z * self.spawning_time) * self.ssb_per_fish)

    def _by_class(self, f: Array) -> Array:
        # Other predators come last and have no selectivity, so any F will do for them.
        return np.asarray(f, dtype=float).take(self.classes.species, mode="clip")

    def by_species(self, by_class: Array) -> Array:
        return self.classes.total(by_class)[: len(self.mean_recruits)]


@kernel
def _m2(
    numbers: Array, z: Array, ration: Array, weight: Array, suitability: Array, other_food: Array
) -> Array:
    """The year's fixed point: M2 depends on mean numbers, which depend on M2."""
    m2 = np.zeros(len(z))
    damping, last_change = 1.0, np.inf
    for _ in range(5000):
        mean = mean_numbers(numbers, z + m2)
        step = predation_mortality(mean * ration, mean * weight, suitability, other_food) - m2
        change = 0.0
        for k in range(len(m2)):
            change = max(change, abs(step[k]) / (1 + m2[k]))
        if change < 1e-14:
            return m2 + step
        if change > last_change:
            damping = max(0.7 * damping, 0.1)
        m2 += damping * step
        last_change = change
    if last_change > 1e-8:
        raise ArithmeticError(
            "Predation mortality has no solution: predators need more than exists."
        )
    return m2
