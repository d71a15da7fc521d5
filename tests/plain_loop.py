"""A one-stock closed loop without noise, written from the manual with none of the package's code.

It is slow and plain on purpose: lists, loops and bracketed roots.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, expm1, log
from statistics import NormalDist, fmean

from scipy.optimize import brentq

HIGHEST_F = 3.0  # of the fishery, and of the search for Fmsy and FB40%
HIGHEST_FORECAST_F = 10.0  # and of the search for F40%


def falling_root(function, high):
    """Where a falling function is 0, or else the nearer end of 0 to `high`."""
    if function(0.0) <= 0:
        return 0.0
    return high if function(high) >= 0 else brentq(function, 0.0, high, xtol=1e-14, rtol=1e-14)


def between(x, low, high):
    """From 0 at `low` to 1 at `high`."""
    return min(max((x - low) / (high - low), 0.0), 1.0)


@dataclass(frozen=True)
class Stock:
    first_age: int
    last_age: int
    linf: float
    k: float
    m: float
    mature_at: float
    caught_at: float
    spawn_month: float
    curve: str
    steepness: float
    unfished_recruits: float

    @cached_property
    def ages(self):
        return range(self.first_age, self.last_age + 1)

    @cached_property
    def weight(self):
        return [1e-5 * (self.linf * (1 - exp(-self.k * (age + 0.5)))) ** 3 for age in self.ages]

    @cached_property
    def maturity(self):
        return self._ogive(self.mature_at)

    @cached_property
    def selectivity(self):
        return self._ogive(self.caught_at)

    def _ogive(self, age_50):
        return [1 / (1 + exp(-log(19) * (age - age_50) / 1.5)) for age in self.ages]

    def z(self, f):
        return [self.m + f * selected for selected in self.selectivity]

    def ssb(self, numbers, f):
        """Of the females, which are half."""
        by_age = zip(numbers, self.z(f), self.weight, self.maturity, strict=True)
        return sum(n * exp(-z * self.spawn_month / 12) * w * p / 2 for n, z, w, p in by_age)

    def catch(self, numbers, f):
        by_age = zip(numbers, self.z(f), self.weight, self.selectivity, strict=True)
        return sum(f * s / z * n * -expm1(-z) * w for n, z, w, s in by_age)

    def f_taking(self, numbers, quota, highest):
        return falling_root(lambda f: quota - self.catch(numbers, f), highest)

    def aged(self, numbers, f, recruits):
        alive = [n * exp(-z) for n, z in zip(numbers, self.z(f), strict=True)]
        return [recruits, *alive[:-2], alive[-2] + alive[-1]]

    def per_recruit(self, f):
        numbers, z = [1.0], self.z(f)
        for rate in z[:-1]:
            numbers.append(numbers[-1] * exp(-rate))
        numbers[-1] /= 1 - exp(-z[-1])
        return numbers

    def spr(self, f):
        return self.ssb(self.per_recruit(f), f) / self.ssb(self.per_recruit(0), 0)

    def f_at_spr(self, share):
        return falling_root(lambda f: self.spr(f) - share, HIGHEST_FORECAST_F)

    @cached_property
    def b0(self):
        return self.unfished_recruits * self.ssb(self.per_recruit(0), 0)

    def recruits(self, ssb):
        d, h = ssb / self.b0, self.steepness
        return self.unfished_recruits * {
            "mean": 1.0,
            "beverton_holt": 4 * h * d / (1 - h + (5 * h - 1) * d),
            "ricker": d * (5 * h) ** (1.25 * (1 - d)),
            "hockey_stick": min(5 * h * d, 1.0),
        }[self.curve]  # fmt: skip

    def steady_numbers(self, f):
        """Where recruits replace their parents, found without the curves' closed forms."""
        ssb_per_recruit = self.ssb(self.per_recruit(f), f)

        def surplus(recruits):
            recruits = max(recruits, 1e-9)
            return self.recruits(recruits * ssb_per_recruit) / recruits - 1

        recruits = falling_root(surplus, 100 * self.unfished_recruits)
        return [recruits * n for n in self.per_recruit(f)]

    def steady_catch(self, f):
        return self.catch(self.steady_numbers(f), f)

    def f_at_depletion(self, share):
        return falling_root(
            lambda f: self.ssb(self.steady_numbers(f), f) - share * self.b0, HIGHEST_F
        )

    @cached_property
    def fmsy(self):
        """The best of a grid, and from there where the slope of yield changes sign."""
        grid = [HIGHEST_F * i / 300 for i in range(1, 301)]
        best = max(grid, key=self.steady_catch)
        low, high = best - 0.01, min(best + 0.01, HIGHEST_F)
        for _ in range(40):
            f = (low + high) / 2
            # The wider step reads a flat peak, but would reach past the edge of a crash.
            step = 1e-5 * f * (self.steady_catch(1.00001 * f) > 0)
            rises = self.steady_catch(f + step) > self.steady_catch(f - 1e-5 * f)
            low, high = (f, high) if rises else (low, f)
        return low

    @property
    def msy(self):
        return self.steady_catch(self.fmsy)


@dataclass(frozen=True)
class Outlook:
    """The start of the advice year, as a manager sees it."""

    stock: Stock
    numbers: list
    mean_recruits: float
    years_since_data: int

    def ssb(self, *f):
        """In the last of the years that are fished at each `f` in turn."""
        numbers = self.numbers
        for rate in f[:-1]:
            numbers = self.stock.aged(numbers, rate, self.mean_recruits)
        return self.stock.ssb(numbers, f[-1])

    def catch(self, f):
        return self.stock.catch(self.numbers, f)

    @property
    def b100(self):
        return self.mean_recruits * self.stock.ssb(self.stock.per_recruit(0), 0)

    def ramped(self, f_at):
        """The F that the ramp gives at the SSB that this F leaves."""
        return falling_root(lambda f: f_at(self.ssb(f)) - f, HIGHEST_FORECAST_F)


@dataclass(frozen=True)
class Advice:
    f: float | None = None
    catch: float | None = None
    overfishing_limit: float = float("nan")


def hockey_stick(view, f, lowest_f, limit, trigger):
    return Advice(f=view.ramped(lambda s: lowest_f + (f - lowest_f) * between(s, limit, trigger)))


def npfmc_tier3(view, closure):
    def ramped(spr):
        f = view.stock.f_at_spr(spr)
        return view.ramped(lambda s: f * between(s / (0.4 * view.b100), 0.05, 1))

    f = falling_root(lambda f: view.ssb(f) - closure * view.b100, ramped(0.4))
    return Advice(f=f, overfishing_limit=view.catch(ramped(0.35)))


def pfmc_40_10(view):
    stock = view.stock
    limit, d = view.catch(stock.f_at_spr(0.45)), view.ssb(0) / stock.b0
    growth = 0.52 * stock.m if stock.m > 0.15 else 0.075
    sigma = min(2, 0.5 * (1 + growth * max(view.years_since_data - 2, 0)))
    ramp = 1 if d >= 0.4 else max(0.4 * (d - 0.1) / (0.3 * d), 0)
    catch = limit * exp(sigma * NormalDist().inv_cdf(0.45)) * ramp
    return Advice(catch=catch, overfishing_limit=limit)


def sessf_tier1(view):
    f, b0 = view.stock.f_at_depletion(0.48), view.stock.b0
    return Advice(f=view.ramped(lambda s: f * between(s / b0, 0.2, 0.35)))


def ices_msy(view, btrigger, blim):
    def ramp(ssb):
        return view.stock.fmsy * min(1, ssb / btrigger)

    f = view.ramped(ramp)
    if view.ssb(f) < blim * (1 - 1e-9):  # a stock rebuilt to exactly blim is not below it
        f = falling_root(lambda now: view.ssb(now, ramp(blim)) - blim, f)
    return Advice(f=f)


def ices_escapement(view, escapement, cap):
    survivors = replace(view, mean_recruits=0.0)
    w = min(
        log(view.ssb(0.01) / view.ssb(0)) / log(survivors.ssb(0.01, 0) / survivors.ssb(0, 0)), 1
    )

    def surplus(f):
        return w * log(view.ssb(f)) + (1 - w) * log(view.ssb(f, f)) - log(escapement)

    return Advice(f=falling_root(surplus, cap))


class Fishery:
    """From the unfished stock, through a lifespan at the history's first F and then the history."""

    def __init__(self, stock, history_f):
        self.stock = stock
        self.numbers = [[stock.unfished_recruits * n for n in stock.per_recruit(0)]]  # by year
        self.ssb = [stock.b0] * stock.first_age
        for f in [history_f[0]] * len(stock.ages) + history_f:
            self.fish(f)
        del self.numbers[: len(stock.ages)]

    def fish(self, f):
        stock, numbers = self.stock, self.numbers[-1]
        self.ssb.append(stock.ssb(numbers, f))
        if stock.first_age:
            recruits = stock.recruits(self.ssb[-stock.first_age])
        else:  # from their own year's SSB, at the last year's F
            recruits = falling_root(
                lambda r: stock.recruits(stock.ssb(stock.aged(numbers, f, r), f)) - r,
                100 * stock.unfished_recruits,
            )
        self.numbers.append(stock.aged(numbers, f, recruits))

    def outlook(self, quotas):
        """From data that end before the years of `quotas`. The recruits after them are known."""
        stock, known = self.stock, self.numbers[: len(self.numbers) - len(quotas)]
        numbers, mean = known[-1], fmean(year[0] for year in known[:-1])
        for quota in quotas:
            numbers = stock.aged(numbers, stock.f_taking(numbers, quota, HIGHEST_FORECAST_F), mean)
        return Outlook(stock, numbers, mean, 1 + len(quotas))


def closed_loop(stock, history_f, rule, lag, n_years):
    """Lists by year. No lag reaches back into the history, and after a lag F travels as catch."""
    fishery, highest = Fishery(stock, history_f), HIGHEST_F / max(stock.selectivity)
    results = {"ssb": [], "catch": [], "advice": [], "overfishing_limit": []}
    for year in range(n_years):
        view, numbers = (
            fishery.outlook(results["advice"][max(year - lag, 0) :]),
            fishery.numbers[-1],
        )
        advice = rule(view)
        quota = view.catch(advice.f) if advice.catch is None else advice.catch
        f = stock.f_taking(numbers, quota, highest)
        fishery.fish(f)
        outcome = fishery.ssb[-1], stock.catch(numbers, f), quota, advice.overfishing_limit
        for series, value in zip(results.values(), outcome, strict=True):
            series.append(value)
    return results
