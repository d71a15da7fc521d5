"""The usual short-term forecast, from a program's numbers and F at age in the data year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Biology, Projection, Series, Stock
from mse.dynamics.classes import Classes
from mse.dynamics.mortality import mean_numbers
from mse.dynamics.per_recruit import numbers_per_recruit


@dataclass(frozen=True, kw_only=True)
class AgeForecast:
    """At the data year's rates, with no predation. Arrays are by class, but for the recruits."""

    classes: Classes
    numbers: Array
    selectivity: Array  # F at age where the species' F is 1
    natural_mortality: Array
    catch_weight: Array
    ssb_per_fish: Array
    before_spawning: Array  # the share of the year
    recruit_share: Array
    mean_recruits: Array

    @classmethod
    def after(
        cls, biology: Biology, series: Series, numbers: Sequence[Array], f: Sequence[Array]
    ) -> Self:
        """F is on the scale of the series or, after a closed year, that at the most fished age."""
        stocks, classes = biology.stocks, Classes(biology.stocks)

        def joined(by_stock: Sequence[Array]) -> Array:
            return np.concatenate([np.ravel(own) for own in by_stock])

        known = np.isfinite(series.recruits)
        mean_recruits = ratio(np.nansum(series.recruits, axis=0), known.sum(axis=0), np.nan)
        data_year = cls(
            classes=classes,
            numbers=joined(numbers),
            selectivity=joined(
                [own / (x or own.max()) for own, x in zip(f, series.F[-1], strict=True)]
            ),
            natural_mortality=joined([stock.natural_mortality[-1] for stock in stocks]),
            catch_weight=joined([_catch_weight(biology, s) for s in range(len(stocks))]),
            ssb_per_fish=joined([stock.ssb_per_fish()[-1] for stock in stocks]),
            before_spawning=np.array([stock.spawn_month / 12 for stock in stocks])[classes.species],
            recruit_share=joined([_recruit_share(stock) for stock in stocks]),
            mean_recruits=mean_recruits,
        )
        return data_year.advance(series.F[-1], mean_recruits)

    def _fishing(self, f: Array) -> Array:
        return self.selectivity * f[self.classes.species]

    def _outcome(self, numbers: Array, f: Array) -> Projection:
        """C = Σ w N F (1 − exp(−Z)) / Z, and SSB = Σ w m N exp(−Z t)."""
        fishing = self._fishing(f)
        z = fishing + self.natural_mortality
        catch = self.catch_weight * fishing * mean_numbers(numbers, z)
        ssb = self.ssb_per_fish * numbers * np.exp(-z * self.before_spawning)
        return Projection(self.classes.total(catch), self.classes.total(ssb))

    def project(self, f: Array) -> Projection:
        return self._outcome(self.numbers, f)

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        z = self._fishing(f) + self.natural_mortality
        each = numbers_per_recruit(z, self.recruit_share, *self.classes.ends)
        return self._outcome(each * recruits[self.classes.species], f)

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.equilibrium(f, np.ones(len(f))).ssb

    def yield_per_recruit(self, f: Array) -> Array:
        return self.equilibrium(f, np.ones(len(f))).catch

    def f_at_age(self, f: Array) -> Sequence[Array]:
        return [self.classes.of(s, self._fishing(f))[0] for s in range(len(f))]

    def advance(self, f: Array, recruits: Array) -> Self:
        survivors = self.numbers * np.exp(-self._fishing(f) - self.natural_mortality)
        young = self.recruit_share * recruits[self.classes.species]
        return replace(self, numbers=self.classes.aged(survivors) + young)


def _recruit_share(stock: Stock) -> Array:
    return np.outer(stock.recruit_shares(), stock.ages == stock.first_age)


def _catch_weight(biology: Biology, s: int) -> Array:
    """The mean over its fisheries, by their shares of F where those are stated."""
    fisheries = [own for own in biology.fleets if own.species == s and own.kind == "fishery"]
    if not fisheries:
        return np.array(biology.stocks[s].weight[-1])
    shares = [own.f_share for own in fisheries]
    weights = [own.weight[-1] for own in fisheries]
    return np.array(np.average(weights, axis=0, weights=shares if any(shares) else None))
