"""One herring year: a pulse fishery, then spawning, then a whole year of natural mortality."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mse.arrays import Array, ratio
from mse.contracts import Projection
from mse.dynamics.per_recruit import LARGEST_F
from operating_models.herring.run import Form

DEFAULT_MAX_F = 3.0
_LEAST_SELECTED = 1e-12


@dataclass(frozen=True, kw_only=True)
class Season:
    """The fishery and the spawning, by age on the last axis. `taken` is the share caught.

    In LS the catch is all mature; in HER it takes mature and immature fish alike.
    """

    form: Form
    numbers: Array
    taken: Array
    maturity: Array
    weight: Array
    catch_weight: Array

    @property
    def caught(self) -> Array:
        return self.numbers * self.taken

    @property
    def spawners(self) -> Array:
        mature_share_of_catch = 1.0 if self.form == "ls" else self.maturity
        return self.numbers * self.maturity - self.caught * mature_share_of_catch

    @property
    def catch(self) -> Array:
        return (self.caught * self.catch_weight).sum(axis=-1)

    @property
    def ssb(self) -> Array:
        return (self.spawners * self.weight).sum(axis=-1)

    @property
    def biomass(self) -> Array:
        return (self.numbers * self.weight).sum(axis=-1)

    @property
    def recruits(self) -> Array:
        return self.numbers[..., 0]

    @property
    def mature_biomass(self) -> Array:
        """Before the fishery."""
        if self.form == "ls":
            return self.catch + self.ssb
        return (self.numbers * self.maturity * self.weight).sum(axis=-1)

    @property
    def F(self) -> Array:
        rate = ratio(self.catch, self.mature_biomass)
        return -np.log1p(-np.minimum(rate, -np.expm1(-LARGEST_F)))

    def row(self, y: int) -> "Season":
        """One of several years."""
        arrays: dict[str, Any] = {k: x[y] for k, x in vars(self).items() if k != "form"}
        return replace(self, **arrays)

    def excess(self, f: float) -> Array:
        """How far the catch is above the one that `f` stands for."""
        return self.catch + np.expm1(-f) * self.mature_biomass


@dataclass(frozen=True, kw_only=True)
class Year:
    """The operating model's step, and the forecast. Arrays are by age.

    The share caught of each age is effort × selectivity, up to 1 − exp(−max_f) of the fish that
    can be caught. Catch is therefore linear in effort between the points where an age runs out.
    """

    form: Form
    numbers: Array
    selectivity: Array
    maturity: Array
    mortality: float
    weight: Array
    catch_weight: Array
    mean_recruits: Array
    max_f: float = DEFAULT_MAX_F

    def at_f(self, f: float) -> Season:
        efforts = self._breakpoints()
        excess = self._season(efforts).excess(min(f, self.max_f))
        return self._season(_first_root(excess, efforts))

    def at_catch(self, quota: float) -> Season:
        efforts = self._breakpoints()
        season = self._season(_first_root(self._season(efforts).catch - quota, efforts))
        return season if season.excess(self.max_f) <= 0 else self.at_f(self.max_f)

    def aged(self, season: Season, recruits: float) -> Array:
        """Next year's numbers."""
        survivors = (season.numbers - season.caught) * np.exp(-self.mortality)
        numbers = np.append(recruits, survivors[:-1])
        numbers[-1] += survivors[-1]
        return numbers

    def project(self, f: Array) -> Projection:
        season = self.at_f(f[0])
        return Projection(np.array([season.catch]), np.array([season.ssb]))

    def f_at_age(self, f: Array) -> list[Array]:
        return [-np.log1p(-self.at_f(f[0]).taken)]

    def ssb_per_recruit(self, f: Array) -> Array:
        return np.array([self._per_recruit(f[0]).ssb])

    def yield_per_recruit(self, f: Array) -> Array:
        return np.array([self._per_recruit(f[0]).catch])

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        season = self._per_recruit(f[0])
        return Projection(recruits * season.catch, recruits * season.ssb)

    def with_recruits(self, recruits: Array) -> "Year":
        return replace(self, numbers=np.append(recruits[0], self.numbers[1:]))

    def advance(self, f: Array, recruits: Array) -> "Year":
        return replace(self, numbers=self.aged(self.at_f(f[0]), recruits[0]))

    def _per_recruit(self, f: float) -> Season:
        def excess(effort: Array | float) -> Array:
            return self._season(effort, per_recruit=True).excess(min(f, self.max_f))

        efforts = self._breakpoints()
        first = int(np.argmax(excess(efforts) > 0))
        if first == 0:  # even the last breakpoint falls short
            return self._season(efforts[-1], per_recruit=True)
        effort = brentq(excess, efforts[first - 1], efforts[first], xtol=1e-16, rtol=1e-14)
        return self._season(effort, per_recruit=True)

    @property
    def _most_taken(self) -> Array:
        catchable = self.maturity if self.form == "ls" else np.ones_like(self.maturity)
        return -np.expm1(-self.max_f) * catchable

    def _breakpoints(self) -> Array:
        selectivity = np.maximum(self.selectivity, _LEAST_SELECTED)
        return np.append(0.0, np.sort(self._most_taken / selectivity))

    def _season(self, effort: Array | float, per_recruit: bool = False) -> Season:
        taken = np.minimum(np.multiply.outer(effort, self.selectivity), self._most_taken)
        numbers = self.numbers
        if per_recruit:
            survival = (1 - taken) * np.exp(-self.mortality)
            numbers = np.cumprod(survival, axis=-1) / survival
            numbers[..., -1] /= 1 - survival[..., -1]
        return Season(
            form=self.form,
            numbers=numbers,
            taken=taken,
            maturity=self.maturity,
            weight=self.weight,
            catch_weight=self.catch_weight,
        )


def _first_root(values: Array, points: Array) -> float:
    """Of a rising function that is linear between `points`; the last point if it has none."""
    if values[-1] < 0:
        return float(points[-1])
    high = int(np.argmax(values >= 0))
    low = max(high - 1, 0)
    return float(np.interp(0.0, values[low : high + 1], points[low : high + 1]))
