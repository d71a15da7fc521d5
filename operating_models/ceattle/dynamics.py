"""One year as a function of F, the step from year to year, and a history of such years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mse.arrays import Array, Ints, Mask, changed, ratio
from mse.compiled import kernel
from mse.contracts import AssessedCurve, Projection, Series
from mse.dynamics.classes import Classes
from mse.dynamics.model_curves import Curves, recruitment_curves
from mse.dynamics.mortality import f_for_catch, mean_numbers
from mse.dynamics.never_fished import replay_unfished
from mse.dynamics.per_recruit import MOST_SPR_STEPS, SolvesSpr, numbers_per_recruit, spr_step
from mse.dynamics.predation import predation_mortality, solve_m2
from mse.dynamics.projection import RecruitmentDraw
from mse.dynamics.recruitment import StockRecruit, curve_at
from operating_models.ceattle.mortality import LongRunM
from operating_models.ceattle.parameters import MONTHS, Parameters
from operating_models.ceattle.predation import Feeding, equilibrium_m2

_MOST_ROUNDS = 100
_MOST_SWEEPS = 300
_NO_FEEDING = Feeding(np.empty(0), np.empty(0), np.empty((0, 0)), np.empty(0))


class Deaths(NamedTuple):
    z: Array
    m2: Array
    mean_numbers: Array


@dataclass(frozen=True, kw_only=True)
class Year(SolvesSpr):
    """One year as a function of F: the operating model's step, and the forecast.

    Arrays are by class. F and `mean_recruits` are by managed species.
    """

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
    long_run: LongRunM | None = None  # where M1 varies between years

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        y: int,
        numbers: Array,
        f_shares: Array,
        mean_recruits: Array,
        mean_m2: Array,
    ) -> Self:
        selectivity, yield_weight = parameters.fishing(y, f_shares)
        return cls(
            classes=parameters.classes,
            numbers=numbers,
            m1=parameters.m1[y],
            feeding=parameters.feeding(y),
            selectivity=selectivity,
            yield_weight=yield_weight,
            ssb_per_fish=parameters.ssb_per_fish[y],
            spawning_time=parameters.spawning_time,
            recruit_share=parameters.recruit_share,
            mean_recruits=mean_recruits,
            mean_m2=mean_m2,
            long_run=parameters.long_run(y),
        )

    @property
    def _usual_m1(self) -> Array:
        return self.m1 if self.long_run is None else self.long_run.m1

    def deaths(self, f: Array) -> Deaths:
        """Z = M1 + M2 + F selectivity (Adams 2019, T1.8), with M2 and the mean numbers."""
        return self._deaths(f, np.zeros(len(self.m1)))

    def _deaths(self, f: Array, m2: Array) -> Deaths:
        """`m2` is a guess, and is overwritten."""
        z = self._with_fishing(self.m1, f)
        if self.feeding is not None:
            every = np.arange(len(z))
            solve_m2(m2, self.numbers, z, every, every, *self.feeding, True)
            z += m2
        return Deaths(z, m2, mean_numbers(self.numbers, z))

    def taking(self, quota: Array, limit: Array) -> tuple[Array, Deaths]:
        """The F that takes the quotas, or `limit` where that falls short, and its deaths."""
        f, m2 = np.zeros(len(quota)), np.zeros(len(self.m1))
        if not np.count_nonzero(quota):  # to the last digit, as the unfished twin
            return f, self._deaths(f, m2)
        fish = self.numbers, self.m1, self.classes.species, self.selectivity, self.yield_weight
        if not _settle_quotas(f, m2, f + quota, limit, *fish, *(self.feeding or _NO_FEEDING)):
            m2[:] = 0.0  # each trial starts from the last one's
            f = f_for_catch(lambda f: self.outcome(f, self._deaths(f, m2).z).catch, quota, limit)
        return f, self._deaths(f, m2)

    def outcome(self, f: Array, z: Array) -> Projection:
        return self._outcome(f, self.numbers, z)

    def _outcome(self, f: Array, numbers: Array, z: Array) -> Projection:
        per_fish = self.yield_weight, self.spawning_time, self.ssb_per_fish
        f = np.asarray(f, float).reshape(len(self.mean_recruits))
        both = _catch_and_ssb(f, numbers, z, self.classes.species, *per_fish)
        return Projection(both[0], both[1])

    def project(self, f: Array) -> Projection:
        z = self.deaths(f).z if self.feeding is not None else self._with_fishing(self.m1, f)
        return self._outcome(f, self.numbers, z)

    def f_at_age(self, f: Array) -> list[Array]:
        return [f[s] * self.classes.of(s, self.selectivity)[0] for s in range(len(f))]

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.ssb(*self._per_recruit(f))

    def f_at_spr(self, share: Array) -> Array:
        m, classes = self._usual_m1 + self.mean_m2, self.classes
        cohort = m, self.selectivity, self.recruit_share, *classes.ends, classes.species
        return _f_at_spr(share, *cohort, self.spawning_time, self.ssb_per_fish)

    def yield_per_recruit(self, f: Array) -> Array:
        return self._outcome(f, *self._per_recruit(f)).catch

    def _per_recruit(self, f: Array) -> tuple[Array, Array]:
        """N[a + 1] = N[a] exp(−Z) from one recruit, and Z, with M2 at the history's mean."""
        z = self._with_fishing(self._usual_m1 + self.mean_m2, f)
        return numbers_per_recruit(z, self.recruit_share, *self.classes.ends), z

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        entering = self.recruit_share * self._by_class(recruits)
        managed, ends = self.classes.species < len(self.mean_recruits), self.classes.ends
        z, m2 = self._with_fishing(self._usual_m1, f), np.zeros(len(self.m1))
        if self.feeding is not None:
            given = np.where(managed, np.nan, self.numbers)
            m2 = equilibrium_m2(entering, *ends, given, z, self.mean_m2, *self.feeding)
        numbers = np.where(managed, numbers_per_recruit(z + m2, entering, *ends), self.numbers)
        return self._outcome(f, numbers, z + m2)

    def advance(self, f: Array, recruits: Array) -> Self:
        older = self.classes.aged(self.numbers * np.exp(-self.deaths(f).z))
        numbers = older + self.recruit_share * self._by_class(recruits)
        managed = self.classes.species < len(self.mean_recruits)
        m1 = self.m1 if self.long_run is None else self.long_run.after(self.m1)
        return changed(self, {"numbers": np.where(managed, numbers, self.numbers), "m1": m1})

    def with_recruits(self, recruits: Array) -> Self:
        new = self.classes.is_first_age & (self.classes.species < len(self.mean_recruits))
        entering = self.recruit_share * self._by_class(recruits)
        return replace(self, numbers=np.where(new, entering, self.numbers))

    def ssb(self, numbers: Array, z: Array) -> Array:
        return self._outcome(np.zeros(len(self.mean_recruits)), numbers, z).ssb

    def _with_fishing(self, m: Array, f: Array) -> Array:
        return _with_fishing(m, np.asarray(f, dtype=float), self.classes.species, self.selectivity)

    def _by_class(self, recruits: Array) -> Array:
        # Other predators come last and their numbers are given, so any value will do for them.
        return np.asarray(recruits, dtype=float).take(self.classes.species, mode="clip")

    def by_species(self, by_class: Array) -> Array:
        return _by_species(by_class, self.classes.species, len(self.mean_recruits))


@kernel
def _with_fishing(m: Array, f: Array, species: Ints, selectivity: Array) -> Array:
    """M + F selectivity, by class (Adams 2019, T1.8 and T1.9)."""
    z = np.empty(len(m))
    for k in range(len(z)):
        z[k] = m[k] + (f[species[k]] * selectivity[k] if species[k] < len(f) else 0.0)
    return z


@kernel
def _catch_and_ssb(
    f: Array,
    numbers: Array,
    z: Array,
    species: Ints,
    yield_weight: Array,
    time: Array,
    ssb_per_fish: Array,
) -> Array:
    """Catch = Σ F selectivity N̄ weight, with N̄ = N (1 − exp(−Z)) / Z (Adams 2019, T1.4, T1.5).

    SSB = Σ N exp(−Z spawning time) weight maturity, of females (Adams 2019, T1.7, at spawning).
    """
    both = np.zeros((2, len(f)))
    for k in range(len(z)):
        s = species[k]
        if s < len(f):
            if f[s] != 0:
                alive = -np.expm1(-z[k]) / z[k] if z[k] != 0 else 1.0
                both[0, s] += f[s] * numbers[k] * alive * yield_weight[k]
            both[1, s] += numbers[k] * np.exp(-z[k] * time[k]) * ssb_per_fish[k]
    return both


@kernel
def _by_species(by_class: Array, species: Ints, n_managed: int) -> Array:
    totals = np.zeros(n_managed)
    for k in range(len(species)):
        if species[k] < n_managed:
            totals[species[k]] += by_class[k]
    return totals


@kernel
def _f_at_spr(
    share: Array,
    m: Array,
    selectivity: Array,
    recruit_share: Array,
    is_first_age: Mask,
    is_plus_group: Mask,
    species: Ints,
    time: Array,
    ssb_per_fish: Array,
) -> Array:
    f, closed, search = np.zeros(len(share)), np.zeros(len(share)), np.zeros((3, len(share)))
    for steps in range(MOST_SPR_STEPS):
        z = _with_fishing(m, f, species, selectivity)
        numbers = numbers_per_recruit(z, recruit_share, is_first_age, is_plus_group)
        ssb = _catch_and_ssb(closed, numbers, z, species, selectivity, time, ssb_per_fish)[1]
        if not spr_step(f, ssb, share, search, steps):
            break
    return f


@kernel
def _settle_quotas(
    f: Array,
    m2: Array,
    quota: Array,
    limit: Array,
    numbers: Array,
    m1: Array,
    species: Ints,
    selectivity: Array,
    yield_weight: Array,
    ration: Array,
    weight: Array,
    suitability: Array,
    other_food: Array,
) -> bool:
    """Iterates F = quota / Σ selectivity N̄ weight and M2 together. Returns whether they settle."""
    demand, biomass = np.empty(len(ration)), np.empty(len(ration))
    for _ in range(_MOST_SWEEPS):
        z, change = _with_fishing(m1, f, species, selectivity), 0.0
        for k in range(len(z)):
            z[k] += m2[k]
        mean = mean_numbers(numbers, z)
        for k in range(len(ration)):
            demand[k], biomass[k] = mean[k] * ration[k], mean[k] * weight[k]
        update = predation_mortality(demand, biomass, suitability, other_food)
        for k in range(len(update)):
            change, m2[k] = change + abs(update[k] - m2[k]), update[k]
        for k in range(len(z)):
            mean[k] *= yield_weight[k]
        exploitable = _by_species(mean, species, len(f))
        for s in range(len(f)):
            if quota[s] > 0 and limit[s] > 0:
                after = min(quota[s] / max(exploitable[s], 0.0), limit[s])
                change, f[s] = change + abs(1 - f[s] / after), after
        if change < 1e-13:
            return True
    return False


@dataclass(frozen=True, kw_only=True)
class Stocks:
    """The start of year position `y`. Years outside the system's take the nearest one's rates."""

    y: int
    numbers: Array
    past_ssb: Array  # year, species
    recruits: Array  # year, species; this year's included
    f_shares: Array | None = None  # fleet: its F at its species' F of 1, if not the usual


class Survivors(NamedTuple):
    """What is left of `stocks` after `year`, with total mortality z of which m2 is predation."""

    stocks: Stocks
    year: Year
    z: Array
    m2: Array


class Dynamics:
    """The steps that a simulated history and a projection both take."""

    def __init__(self, parameters: Parameters, f_shares: Array, mean_m2: Array) -> None:
        self.parameters, self._f_shares = parameters, f_shares
        self._lags = [stock.first_age for stock in parameters.biology.stocks]
        self._selectivity, self._yield_weight = parameters.fishing(slice(None), f_shares)
        self._first = Year.of(parameters, 0, np.empty(0), f_shares, np.empty(0), mean_m2)

    def recruit(self, survivors: Survivors, draw: RecruitmentDraw) -> Stocks:
        """N[y + 1, a + 1] = N[y, a] exp(−Z), and the plus group keeps its own (Adams 2019, T1.3).

        Recruits come from the SSB of `first_age` years before.
        """
        (last, year, z, _), parameters = survivors, self.parameters
        older, y = self._aged(last.numbers * np.exp(-z), draw), self._position(last.y + 1)
        # Recruits of age 0 cannot wait for their own year's F, so it is taken as last year's.
        spawned = year.ssb(last.numbers, z)[None]
        now = spawned if all(self._lags) else year.ssb(older, z)[None]
        ssb = np.concatenate((last.past_ssb, spawned, now))
        for _ in range(_MOST_ROUNDS):  # any that are mature count in that SSB, as in equilibria
            parents = [ssb[max(len(ssb) - 1 - lag, 0), s] for s, lag in enumerate(self._lags)]
            recruits = draw.recruits(parents)
            numbers = parameters.recruited(y, older, recruits)
            if all(self._lags):
                break
            guess, ssb[-1] = ssb[-1].copy(), year.ssb(numbers, z)
            if (np.abs(ssb[-1] - guess) <= 1e-12 * guess).all():
                break
        all_recruits = np.concatenate([last.recruits, recruits[None]])
        own = {"y": last.y + 1, "numbers": numbers, "past_ssb": ssb[:-1], "recruits": all_recruits}
        return changed(last, own)

    def _aged(self, survivors: Array, draw: RecruitmentDraw) -> Array:
        return self.parameters.classes.aged(survivors)

    def forecast(self, stocks: Stocks) -> Year:
        y, parameters = self._position(stocks.y), self.parameters
        own = {
            "numbers": stocks.numbers,
            "m1": parameters.m1[y],
            "feeding": parameters.feeding(y),
            "selectivity": self._selectivity[y],
            "yield_weight": self._yield_weight[y],
            "ssb_per_fish": parameters.ssb_per_fish[y],
            "mean_recruits": parameters.mean_recruits(stocks.recruits[:-1]),
            "long_run": parameters.long_run(y),
        }
        if stocks.f_shares is not None:
            own["selectivity"], own["yield_weight"] = parameters.fishing(y, stocks.f_shares)
        return changed(self._first, own)

    def fished(self, stocks: Stocks, f: Array) -> Survivors:
        year = self.forecast(stocks)
        z, m2, _ = year.deaths(f)
        return Survivors(stocks, year, z, m2)

    def _position(self, y: int) -> int:
        return min(max(y, 0), len(self._selectivity) - 1)


@dataclass(frozen=True, kw_only=True)
class History:
    """What a fit reconstructs, or a simulation makes. Arrays are by (year, class)."""

    parameters: Parameters
    numbers: Array
    m2: Array
    fleet_f: Array  # year, fleet; 0 for surveys
    recruitment_sd: tuple[float, ...] = ()  # by species, if a fit estimated it

    @cached_property
    def z(self) -> Array:
        parameters = self.parameters
        z = parameters.m1 + self.m2
        for i in np.flatnonzero(self.fleet_f.any(axis=0)):
            place = parameters.classes.slices[parameters.fleet_species[i]]
            z[:, place] += self.fleet_f[:, i, None] * parameters.selectivity[i]
        return z

    @cached_property
    def mean_numbers(self) -> Array:
        return self.numbers * ratio(-np.expm1(-self.z), self.z, otherwise=1.0)

    @cached_property
    def survival_factors(self) -> Array:
        """N over the last year's survivors. It is not 1 where N has process error."""
        survivors = self.numbers[:-1] * np.exp(-self.z[:-1])
        older = [0 * self.numbers[0], *map(self.parameters.classes.aged, survivors)]
        return ratio(self.numbers, np.array(older), otherwise=1.0)

    @cached_property
    def series(self) -> Series:
        """SSB is as in `_catch_and_ssb`, and biomass is Σ N weight (Adams 2019, T1.6 and T1.7)."""
        parameters, first_year = self.parameters, self.parameters.biology.first_year
        totals = np.empty((3, len(self.numbers), len(parameters.biology.stocks)))
        per_fish = parameters.spawning_time, parameters.ssb_per_fish, parameters.weight
        classes = parameters.classes.species, parameters.classes.is_first_age
        _stock_totals(self.numbers, self.z, *per_fish, *classes, totals)
        return Series(
            years=np.arange(first_year, first_year + len(self.numbers)),
            ssb=totals[0],
            biomass=totals[1],
            recruits=totals[2],
            F=parameters.species_f(self.fleet_f),
        )

    def by_species(self, by_class: Array) -> Array:
        return self.parameters.classes.total(by_class)[..., : len(self.parameters.biology.stocks)]

    def seen_by(self, fleet: int, y: Ints, month: Array) -> Array:
        """(row, class of its species): the fish that a fleet takes, or sees at q = 1."""
        parameters = self.parameters
        place = parameters.classes.slices[parameters.fleet_species[fleet]]
        if parameters.biology.fleets[fleet].kind == "fishery":
            present = self.mean_numbers[y, place] * self.fleet_f[y, fleet, None]
        else:
            present = self.numbers[y, place] * np.exp(-self.z[y, place] * month[:, None] / MONTHS)
        return present * parameters.selectivity[fleet][y]

    def future_f_shares(self) -> Array:
        """As the fleets state them, else as in each species' last fished year, else equal."""
        parameters = self.parameters
        if not np.count_nonzero(parameters.f_share_is_open):
            return parameters.default_f_shares
        fished = self.series.F[:, parameters.fleet_species] > 0
        last, fleets = len(fished) - 1 - fished[::-1].argmax(axis=0), np.arange(fished.shape[1])
        known = parameters.f_share_is_open & fished[last, fleets]
        last_shares = parameters.f_shares(self.fleet_f[last, fleets])
        return np.where(known, last_shares, parameters.default_f_shares)

    def forecast(self) -> Year:
        """The next year, with the last year's rates and the mean of past recruitments.

        Where the fit has a curve or an M1 that varies, these give them, in the mean climate.
        """
        parameters = self.parameters
        mean = parameters.mean_recruits(self.series.recruits)
        recruits = mean.copy()
        for s, own in enumerate(self.curves()):
            if own is not None:
                parents = self.series.ssb[-parameters.stocks[s].first_age :, s][0]
                recruits[s] = curve_at(own.curve, own.alpha, own.beta, parents)
        older = parameters.classes.aged(self.numbers[-1] * np.exp(-self.z[-1]))
        numbers = parameters.recruited(-1, older, recruits)
        mean_m2 = np.add.reduce(self.m2) / len(self.m2)
        year = Year.of(parameters, -1, numbers, self.future_f_shares(), mean, mean_m2)
        if not parameters.varying_m:
            return year
        m1 = year.m1.copy()
        for varying in parameters.varying_m:
            m1[parameters.classes.slices[varying.species]] = varying.next_year().ravel()
        return replace(year, m1=m1)

    def curves(self) -> Curves:
        """The fit's own, for the year of the forecast."""
        found = {}
        for s, own in self.parameters.recruitment.items():
            if own.curve != "mean":
                recent = self.series.ssb[-self.parameters.stocks[s].first_age :, s][1:].tolist()
                found[s] = AssessedCurve(own.curve, own.alpha or 0.0, own.beta or 0.0, (*recent,))
        return tuple(map(found.get, range(len(self.parameters.biology.stocks)))) if found else ()


@kernel
def _stock_totals(
    numbers: Array,
    z: Array,
    time: Array,
    ssb_per_fish: Array,
    weight: Array,
    species: Ints,
    is_first_age: Mask,
    totals: Array,
) -> None:
    """Fills in SSB, biomass and recruits, each by (year, managed species)."""
    for y in range(len(numbers)):
        k = np.uint64(0)
        for s in range(totals.shape[2]):
            ssb = biomass = recruits = 0.0
            while k < len(species) and species[k] == s:
                alive = numbers[y, k] * np.exp(-z[y, k] * time[k]) if time[k] else numbers[y, k]
                ssb += alive * ssb_per_fish[y, k]
                biomass += numbers[y, k] * weight[y, k]
                recruits += numbers[y, k] if is_first_age[k] else 0.0
                k += np.uint64(1)
            totals[0, y, s], totals[1, y, s], totals[2, y, s] = ssb, biomass, recruits


def never_fished(
    past: History, relations: Sequence[StockRecruit], survival: Array | None = None
) -> History:
    """The first year's numbers stay as fitted, less any initial F that the fit put in them.

    `survival` holds factors on the numbers of each year.
    """
    parameters, closed = past.parameters, np.zeros_like(past.fleet_f)
    numbers, m2 = np.empty((2, *past.numbers.shape))

    first, gains = past.numbers[0] * ~parameters.classes.is_first_age, np.ones_like(past.series.ssb)
    for s, start in parameters.unfished_starts.items():
        parameters.classes.of(s, first)[:] *= start.first_year
        gains[: parameters.stocks[s].first_age, s] = start.recruits

    def unfished_year(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
        numbers[y] = parameters.recruited(
            y, older * (1 if survival is None else survival[y]), recruits * gains[y]
        )
        year = Year.of(parameters, y, numbers[y], closed[y], recruits, past.m2[y])
        z, m2[y], _ = year.deaths(np.zeros(len(recruits)))
        return year.ssb(numbers[y], z), parameters.classes.aged(numbers[y] * np.exp(-z))

    curves = recruitment_curves(relations, [stock.first_age for stock in parameters.biology.stocks])
    replay_unfished(unfished_year, first, past.series, curves)
    return History(parameters=parameters, numbers=numbers, m2=m2, fleet_f=closed)
