"""Each year has a pulse fishery, then spawning, then a whole year of natural mortality.

`History` is the fitted years, under their catches or their F. `Year` is one projected year.
N is numbers, s selectivity, m maturity, c the catch, wc its weight at age and ws the spawners'.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, expm1
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from mse.arrays import Array, Ints, changed
from mse.compiled import kernel
from mse.contracts import Projection, Series
from mse.contracts.truth import QUANTITIES
from mse.dynamics.per_recruit import LARGEST_F
from mse.dynamics.recruitment import curve_at
from operating_models.herring.parameters import LEAST_SELECTIVITY, Form, Inputs

# HER bends what the fishery leaves of an age away from 0 once it is below this many thousand.
FEWEST_LEFT = 10.0
DEFAULT_MAX_F = 3.0
_LEAST_SELECTED = 1e-12
_MOST_STEPS = 1000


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

    @cached_property
    def caught(self) -> Array:
        """C = N × the share caught, which is in proportion to s. Martell 2016, T1.9."""
        return self.numbers * self.taken

    @cached_property
    def spawners(self) -> Array:
        """m N − C in LS (Martell 2016, T1.8), and m (N − C) in HER (her.tpl, `sp_Nij`)."""
        mature_share_of_catch = 1.0 if self.form == "ls" else self.maturity
        return self.numbers * self.maturity - self.caught * mature_share_of_catch

    @cached_property
    def catch(self) -> Array:
        return np.vecdot(self.caught, self.catch_weight)

    @cached_property
    def ssb(self) -> Array:
        """Σ spawners × ws, of both sexes. Martell 2016, T1.14."""
        return np.vecdot(self.spawners, self.weight)

    @property
    def biomass(self) -> Array:
        return np.vecdot(self.numbers, self.weight)

    @property
    def recruits(self) -> Array:
        return self.numbers[..., 0]

    @cached_property
    def mature_biomass(self) -> Array:
        """Before the fishery: c + SSB in LS, and Σ m N ws in HER (her.tpl, runForecast)."""
        if self.form == "ls":
            return self.catch + self.ssb
        return np.vecdot(self.numbers * self.maturity, self.weight)

    @property
    def F(self) -> Array:
        """−ln(1 − c / mature biomass): the harvest rate of Alaska's rule, as an F."""
        rate = self.catch / np.where(self.mature_biomass == 0, np.inf, self.mature_biomass)
        return -np.log1p(np.maximum(-rate, expm1(-LARGEST_F)))

    def row(self, y: int) -> "Season":
        """One of several years."""
        return changed(self, {k: x[y] for k, x in vars(self).items() if k != "form"})

    def excess(self, f: float) -> Array:
        """How far the catch is above the one that `f` stands for."""
        return self.catch + expm1(-f) * self.mature_biomass


@dataclass(frozen=True, kw_only=True)
class Year:
    """The operating model's step, and the forecast. Arrays are by age.

    The share caught of each age is effort × selectivity, up to 1 − exp(−max_f) of the fish that
    can be caught. Catch is therefore linear in effort between the points where an age runs out.
    Where HER estimates F, the share is `exponential`: 1 − exp(−effort × selectivity).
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
    exponential: bool = False

    def at_f(self, f: float) -> Season:
        """The catch is (1 − exp(−f)) × mature biomass, which inverts `Season.F`."""
        return self.at_effort(self._fished(f)[0])

    def at_catch(self, quota: float) -> Season:
        """C = quota × N s / Σ N s wc (Martell 2016, T2.5-T2.7), within the caps of `max_f`."""
        season = self.at_effort(self._fished(0.0, quota)[0])
        return season if season.excess(self.max_f) <= 0 else self.at_f(self.max_f)

    def unfished(self) -> tuple[float, Array]:
        """The SSB of a year without a catch, and its survivors."""
        return float((self.numbers * self.maturity).dot(self.weight)), self._older(self.numbers, 0)

    def aged(self, season: Season, recruits: float) -> Array:
        """Next year's numbers: (N − C) exp(−M), with a plus group. Martell 2016, T2.9."""
        return self._older(season.numbers - season.caught, recruits)

    def _older(self, left: Array, recruits: float) -> Array:
        survivors = left * exp(-self.mortality)
        numbers = np.empty(len(survivors))
        numbers[0], numbers[1:] = recruits, survivors[:-1]
        numbers[-1] += survivors[-1]
        return numbers

    def project(self, f: Array) -> Projection:
        _, catch, ssb = self._fished(f[0])
        return Projection(np.array([catch]), np.array([ssb]))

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
        """N[a + 1] = N[a] (1 − share caught) exp(−M), from one recruit, at the effort of `f`."""

        def excess(effort: Array | float) -> Array:
            return self.at_effort(effort, per_recruit=True).excess(min(f, self.max_f))

        # The efforts at which an age runs out.
        most = self.max_f if self.exponential else self._most_taken
        efforts = np.sort(np.append(0.0, most / np.maximum(self.selectivity, _LEAST_SELECTED)))
        values = excess(efforts[:, None])
        if high := int(np.argmax(values >= 0)):
            effort = brentq(excess, efforts[high - 1], efforts[high], xtol=1e-16, rtol=1e-14)
        else:  # no fishing is called for, or even the last of them falls short
            effort = efforts[0 if values[0] >= 0 else -1]
        return self.at_effort(effort, per_recruit=True)

    def _fished(self, f: float, quota: float = 0.0) -> tuple[float, float, float]:
        """The effort, catch and SSB at `f`, or with an `f` of 0 at the quota."""
        fish = self.numbers, self.selectivity, self.maturity, self.weight, self.catch_weight
        manner = self.form == "ls", self.exponential, float(self.max_f)
        return _least_effort(*fish, *manner, -expm1(-min(f, self.max_f)), float(quota))

    @property
    def _most_taken(self) -> Array | float:
        catchable = self.maturity if self.form == "ls" else 1.0
        return -expm1(-self.max_f) * catchable

    def at_effort(self, effort: Array | float, per_recruit: bool = False) -> Season:
        """Several efforts come as a column."""
        rate = effort * self.selectivity
        taken = np.minimum(-np.expm1(-rate) if self.exponential else rate, self._most_taken)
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


class Ricker(NamedTuple):
    """Recruits are in thousands."""

    alpha: float
    beta: float

    def at(self, ssb: Array) -> Array:
        """The median of recruitment, α SSB exp(−β SSB). Martell 2016, T1.13."""
        return curve_at("ricker", self.alpha, self.beta, ssb)


@dataclass(frozen=True, kw_only=True)
class History:
    inputs: Inputs
    recruits: Array  # year
    initial: Array  # the first year's ages after the first
    selectivity: Array  # year, age
    maturity: Array  # year, age
    mortality: Array  # year
    effort: Array  # year: HER's F on fully selected fish. Empty if conditioned on catch
    ricker: Ricker

    @cached_property
    def numbers(self) -> Array:
        """With a row for the year after the last, in which there are no recruits yet."""
        data, (n_years, n_ages) = self.inputs.data, self.selectivity.shape
        numbers = np.zeros((n_years + 1, n_ages))
        rates = self.selectivity, self.maturity, self.mortality, self.effort
        fishery = data.catch, data.catch_weight, self.inputs.structure.form == "ls"
        unused = [np.empty((n_years, n_ages)) for _ in range(4)]
        cohorts(self.recruits, self.initial, *rates, *fishery, numbers, *unused)
        return numbers

    @cached_property
    def seasons(self) -> Season:
        """By year."""
        data, numbers = self.inputs.data, self.numbers[:-1]
        if self.inputs.structure.estimates_f:
            taken = -np.expm1(-self.effort[:, None] * self.selectivity)
        else:
            effort = data.catch / np.vecdot(numbers * self.selectivity, data.catch_weight)
            taken = effort[:, None] * self.selectivity
        return Season(
            form=self.inputs.structure.form,
            numbers=numbers,
            taken=taken,
            maturity=self.maturity,
            weight=data.weight,
            catch_weight=data.catch_weight,
        )

    @cached_property
    def series(self) -> Series:
        columns = {name: getattr(self.seasons, name)[:, None] for name in QUANTITIES}
        return Series(years=self.inputs.data.years, **columns)

    @property
    def eggs(self) -> Array:
        """Σ spawners × fecundity. Martell 2016, T1.11, with numbers in place of its shares."""
        return (self.seasons.spawners * self.inputs.data.fecundity).sum(axis=1)

    @property
    def catch_shares(self) -> Array:
        """N s / Σ N s. Martell 2016, T1.3."""
        return shares_of(self.seasons.numbers * self.selectivity)

    @property
    def spawner_shares(self) -> Array:
        """Spawners / Σ spawners. Martell 2016, T1.7."""
        return shares_of(self.seasons.spawners)

    @property
    def recruit_residuals(self) -> Array:
        """ln R − ln Ricker(parents' SSB), where the history has both. Martell 2016, T1.12."""
        lag = self.inputs.data.first_age
        return np.log(self.recruits[lag:] / self.ricker.at(self.seasons.ssb[:-lag]))

    def year(self, y: int, numbers: Array, weight: Array) -> Year:
        """Any fish, under the rates of year position `y`."""
        return Year(
            form=self.inputs.structure.form,
            numbers=numbers,
            selectivity=self.selectivity[y],
            maturity=self.maturity[y],
            mortality=float(self.mortality[y]),
            weight=weight,
            catch_weight=self.inputs.data.catch_weight[y],
            mean_recruits=self.recruits.sum(keepdims=True) / len(self.recruits),
            exponential=self.inputs.structure.estimates_f,
        )

    def forecast(self) -> Year:
        """The year after the last, with the recruits that the Ricker curve predicts."""
        numbers = self.numbers[-1].copy()
        numbers[0] = self.ricker.at(self.seasons.ssb[-self.inputs.data.first_age])
        return self.year(-1, np.maximum(numbers, 0.0), self.inputs.forecast_weight)


def ls_logistic(ages: Ints, midpoint: Array, slope: Array) -> Array:
    """LS's selectivity and maturity: 1 / (1 + exp(−slope (age − midpoint))). Martell 2016, T1.5."""
    return expit(slope * (ages - midpoint))


def her_selectivity(ages: Ints, midpoint: Array, spread: Array) -> Array:
    """s = 1 / (1 + exp(−(age − midpoint) / spread)) + 1e-10. her.tpl, calcSelectivity."""
    return expit((ages - midpoint) / spread) + LEAST_SELECTIVITY


def her_maturity(ages: Ints, age_50: Array, age_95: Array) -> Array:
    """m = 1 / (1 + 19^((a50 − age) / (a95 − a50))). her.tpl, initializeMaturitySchedules."""
    return expit(np.log(19) * (ages - age_50) / (age_95 - age_50))


def shares_of(fish: Array) -> Array:
    return fish / fish.sum(axis=-1, keepdims=True)


@kernel
def _least_effort(
    numbers: Array,
    selectivity: Array,
    maturity: Array,
    weight: Array,
    catch_weight: Array,
    all_mature: bool,
    exponential: bool,
    max_f: float,
    rate: float,
    quota: float,
) -> tuple[float, float, float]:
    """That at which a `Season` catches quota + rate × mature biomass, or else at which every age
    has run out. Also returns that season's catch and SSB.

    Catch is concave in effort, so Newton's steps rise to the answer from 0.
    """
    most, last, effort = -np.expm1(-max_f), 0.0, 0.0
    for a in range(len(numbers)):
        limit = max_f if exponential else most * (maturity[a] if all_mature else 1.0)
        last = max(last, limit / max(selectivity[a], _LEAST_SELECTED))
    for _ in range(_MOST_STEPS):
        catch = ssb = unfished = slope = 0.0
        for a in range(len(numbers)):
            cap, taken = most * (maturity[a] if all_mature else 1.0), effort * selectivity[a]
            taken = -np.expm1(-taken) if exponential else taken
            if taken >= cap:
                taken = cap
            else:
                gain = catch_weight[a] + all_mature * rate * (weight[a] - catch_weight[a])
                slope += numbers[a] * gain * selectivity[a] * (1 - taken * exponential)
            catch += numbers[a] * taken * catch_weight[a]
            spawning = maturity[a] - (taken if all_mature else taken * maturity[a])
            ssb += numbers[a] * weight[a] * spawning
            unfished += numbers[a] * weight[a] * maturity[a]
        gap = quota + rate * (catch + ssb if all_mature else unfished) - catch
        if gap <= 2e-15 * catch or effort == last:
            break
        further = effort + gap / slope
        effort = further if further < last else last
    return effort, catch, ssb


@kernel
def left_after_catch(left: float, unguarded: bool) -> float:
    """In HER conditioned on catch, x = N − C below ε becomes ε / (2 − x / ε).

    her.tpl, updateStateVariables.
    """
    if unguarded or left >= FEWEST_LEFT:
        return left
    return FEWEST_LEFT / (2 - left / FEWEST_LEFT)


@kernel
def cohorts(
    recruits: Array,
    initial: Array,
    selectivity: Array,
    maturity: Array,
    mortality: Array,
    effort: Array,
    catch: Array,
    catch_weight: Array,
    all_mature: bool,
    numbers: Array,
    vulnerable: Array,
    caught: Array,
    left: Array,
    spawners: Array,
) -> None:
    """C = c N s / Σ N s wc, and next year's N = (N − C) exp(−M). Martell 2016, T2.5-T2.9.

    With an `effort`, C = N (1 − exp(−effort × s)) instead (Martell 2016, T2.8).
    Fills the last five. `numbers` has a row for the year after the last, without recruits.
    `left` is N − C, which is negative if the stock cannot supply the catch.
    """
    n_years, n_ages = selectivity.shape
    for a in range(1, n_ages):
        numbers[0, a] = initial[a - 1]
    for y in range(n_years):
        numbers[y, 0] = recruits[y]
        biomass, survival = 0.0, np.exp(-mortality[y])
        for a in range(n_ages):
            vulnerable[y, a] = numbers[y, a] * selectivity[y, a]
            biomass += vulnerable[y, a] * catch_weight[y, a]
            numbers[y + 1, a] = 0.0
        for a in range(n_ages):
            if len(effort):
                caught[y, a] = -numbers[y, a] * np.expm1(-effort[y] * selectivity[y, a])
            else:
                caught[y, a] = vulnerable[y, a] * catch[y] / biomass
            left[y, a] = numbers[y, a] - caught[y, a]
            lost = caught[y, a] if all_mature else caught[y, a] * maturity[y, a]
            spawners[y, a] = numbers[y, a] * maturity[y, a] - lost
            survivors = left_after_catch(left[y, a], all_mature or len(effort) > 0) * survival
            numbers[y + 1, min(a + 1, n_ages - 1)] += survivors


@kernel
def survivorship(mortality: float, age: int, n_ages: int) -> float:
    """exp(−M × years since recruitment), ÷ (1 − exp(−M)) in the plus group. Martell 2016, T2.2."""
    alive = np.exp(-mortality * age)
    return alive / -np.expm1(-mortality) if age == n_ages - 1 else alive


@kernel
def unfished_ssb_per_recruit(mortality: Array, maturity: Array, mean_weight: Array) -> float:
    """φ = Σ survivorship × m × ws, at their means over years.

    her.tpl, calcSpawningStockRecruitment.
    """
    n_years, n_ages = maturity.shape
    total, mean_mortality = 0.0, mortality.sum() / n_years
    for a in range(n_ages):
        per_mature_fish = survivorship(mean_mortality, a, n_ages) * mean_weight[a]
        for y in range(n_years):
            total += per_mature_fish * maturity[y, a] / n_years
    return total


@kernel
def her_ricker(
    log_r0: float, log_compensation: float, ssb_per_recruit: float
) -> tuple[float, float]:
    """α = κ / φ and β = ln κ / (R0 φ), from ln R0 in millions and ln(κ − 1).

    κ is the compensation ratio. her.tpl, calcSpawningStockRecruitment.
    """
    compensation = 1 + np.exp(log_compensation)
    unfished_ssb = 1000 * np.exp(log_r0) * ssb_per_recruit
    return compensation / ssb_per_recruit, np.log(compensation) / unfished_ssb
