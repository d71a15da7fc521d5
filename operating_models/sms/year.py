"""One SMS year as a function of mean F: the operating model's step, and the forecast."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Projection
from mse.dynamics.projection import RecruitmentDraw
from operating_models.sms.groups import Groups
from operating_models.sms.history import History, blank
from operating_models.sms.preference import Preference, suitabilities
from operating_models.sms.seasons import live_year
from operating_models.sms.system import System


@dataclass(frozen=True, kw_only=True)
class Year:
    """`system` holds this year alone. F and recruits are by stock."""

    system: System
    groups: Groups
    suitability: tuple[Array, Array]  # of prey and of other food
    on_mean: bool  # whether M2 follows from mean numbers
    pattern: Array  # season, class: F at a mean F of 1
    numbers: Array  # on 1 January, before recruitment
    recruits: Array
    mean_recruits: Array
    mean_m2: Array  # season, class; of the history: per recruit, predation is taken as constant
    hidden_ages: int = 0  # the youngest, which the Biology of an SMS truth leaves out

    @classmethod
    def after(
        cls,
        past: History,
        preference: Preference,
        groups: Groups,
        like: slice = slice(-1, None),
        on_mean: bool = False,
    ) -> "Year":
        """With mean recruitment, and the conditions and fishing pattern of the years at `like`."""
        system, recruits = past.system.next_year(like), past.series.recruits.mean(axis=0)
        return cls(
            system=system,
            groups=groups,
            suitability=suitabilities(system.weight[0], preference, groups),
            on_mean=on_mean,
            pattern=past.pattern(like),
            numbers=past.next_numbers,
            recruits=recruits,
            mean_recruits=recruits,
            mean_m2=past.m2.mean(axis=0),
        )

    def lived(self, f: Array, with_meals: bool = False) -> History:
        system, layout = self.system, self.system.layout
        f_at_age = np.ascontiguousarray(self.pattern * layout.by_class(f))
        outcome, meals = blank(system, with_meals)
        older = live_year(
            self.numbers, self._entering(self.recruits), f_at_age, system.rates[0],
            *self.suitability, self.groups, layout.next_class, layout.recruit_season,
            self.on_mean, outcome[0], meals[0],
        )  # fmt: skip
        return History.of(system, f_at_age[None], outcome, older, meals)

    def project(self, f: Array) -> Projection:
        return Projection(self.catch(f), self.ssb(self.recruits))

    def catch(self, f: Array) -> Array:
        return self.lived(f).catch[0]

    def ssb(self, recruits: Array) -> Array:
        """On 1 January, so the year's own F does not change it."""
        return self._spawners(self.numbers + self._entering(recruits))

    def with_recruits(self, recruits: Array) -> "Year":
        return replace(self, recruits=recruits)

    def recruited(self, draw: RecruitmentDraw) -> "Year":
        """Recruits come from the SSB of their own 1 January."""
        return self.with_recruits(draw.recruits(self.ssb(np.zeros(len(draw.relations)))))

    def advance(self, f: Array, recruits: Array) -> "Year":
        return replace(self, numbers=self.lived(f).next_numbers, recruits=recruits)

    def f_at_age(self, f: Array) -> list[Array]:
        layout = self.system.layout
        annual = (self.pattern * layout.alive).sum(axis=0)
        return [f[s] * annual[layout.slices[s]][self.hidden_ages :] for s in range(len(f))]

    def ssb_per_recruit(self, f: Array) -> Array:
        return self._spawners(self._per_recruit(f)[0][0])

    def yield_per_recruit(self, f: Array) -> Array:
        numbers, f_at_age, z = self._per_recruit(f)
        caught = numbers * f_at_age * ratio(-np.expm1(-z), z, otherwise=1.0)
        return self.system.layout.by_stock((caught * self.system.catch_weight[0]).sum(axis=0))

    def _per_recruit(self, f: Array) -> tuple[Array, Array, Array]:
        """Equilibrium numbers, F and Z by (season, class)."""
        layout = self.system.layout
        f_at_age = self.pattern * layout.by_class(f)
        z = (f_at_age + self.system.residual_m[0] + self.mean_m2) * layout.alive
        annual = z.sum(axis=0)
        before = np.cumsum(annual) - annual
        numbers = np.exp(before[layout.starts][layout.species] - before - z.cumsum(axis=0) + z)
        return numbers / np.where(layout.keeps_survivors, -np.expm1(-annual), 1.0), f_at_age, z

    def _entering(self, recruits: Array) -> Array:
        return self.system.layout.by_class(recruits) * self.system.layout.is_first_age

    def _spawners(self, numbers: Array) -> Array:
        # Weights are 0 where recruits have yet to enter.
        system = self.system
        return system.layout.by_stock(numbers * system.weight[0, 0] * system.maturity[0, 0])
