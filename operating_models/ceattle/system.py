"""A CEATTLE system's rates by year, and a history of numbers under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.contracts import Biology, Series, Stock
from mse.dynamics.classes import Classes
from operating_models.ceattle.year import Feeding, Year

MONTHS = 12


def modelled_stocks(biology: Biology, predation: bool) -> tuple[Stock, ...]:
    return biology.food_web if predation else biology.stocks


def rations(stocks: tuple[Stock, ...]) -> Array:
    return Classes.join(np.zeros_like(s.weight) if s.ration is None else s.ration for s in stocks)


@dataclass(frozen=True, kw_only=True)
class System:
    """Arrays are by (year, class) unless marked, over the years of `biology`."""

    biology: Biology
    m1: Array
    selectivity: tuple[Array, ...]  # by fleet: (year, class of its species)
    q: Array  # year, fleet
    suitability: Array | None = None  # predator, prey; None without predation

    @cached_property
    def stocks(self) -> tuple[Stock, ...]:
        return modelled_stocks(self.biology, self.suitability is not None)

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.stocks)

    @cached_property
    def weight(self) -> Array:
        return Classes.join(stock.weight for stock in self.stocks)

    @cached_property
    def ssb_per_fish(self) -> Array:
        return Classes.join(stock.ssb_per_fish() for stock in self.stocks)

    @cached_property
    def ration(self) -> Array:
        return rations(self.stocks)

    @cached_property
    def spawning_time(self) -> Array:
        return np.array([stock.spawn_month / MONTHS for stock in self.stocks])[self.classes.species]

    @cached_property
    def recruit_share(self) -> Array:
        share = np.zeros(self.classes.size)
        share[self.classes.is_first_age] = np.concatenate([s.recruit_shares() for s in self.stocks])
        return share

    @cached_property
    def fleet_species(self) -> Ints:
        return np.array([fleet.species for fleet in self.biology.fleets], dtype=np.int64)

    @cached_property
    def other_food(self) -> Array:
        """By predator: what is available, which is less the more suitable its modelled prey."""
        assert self.suitability is not None
        stock = np.array([stock.other_food for stock in self.stocks])[self.classes.species]
        return stock * np.maximum(1 - self.suitability.sum(axis=1), 0)

    def species_f(self, fleet_f: Array) -> Array:
        """Sums over each species' fleets, along the last axis."""
        return fleet_f @ self._membership

    @cached_property
    def _membership(self) -> Array:
        return 1.0 * (self.fleet_species[:, None] == np.arange(len(self.biology.stocks)))

    def f_shares(self, fleet_f: Array) -> Array:
        """Each fleet's share of its species' F."""
        return ratio(fleet_f, self.species_f(fleet_f)[self.fleet_species])

    def recruited(self, y: int, older: Array, recruits: Array) -> Array:
        """Numbers at the start of year y. Other predators' are given."""
        numbers = older + self.recruit_share * recruits.take(self.classes.species, mode="clip")
        for stock, place in zip(self.stocks, self.classes.slices, strict=True):
            if stock.numbers is not None:
                numbers[place] = stock.numbers[y].ravel()
        return numbers

    def year(
        self, y: int, numbers: Array, f_shares: Array, mean_recruits: Array, mean_m2: Array
    ) -> Year:
        selectivity, yield_weight = np.zeros((2, self.classes.size))
        for i in f_shares.nonzero()[0].tolist():
            fleet = self.biology.fleets[i]
            part = f_shares[i] * self.selectivity[i][y]
            selectivity[self.classes.slices[fleet.species]] += part
            yield_weight[self.classes.slices[fleet.species]] += part * fleet.weight[y].ravel()
        feeding = None
        if self.suitability is not None:
            feeding = Feeding(self.ration[y], self.weight[y], self.suitability, self.other_food)
        return Year(
            classes=self.classes,
            numbers=numbers,
            m1=self.m1[y],
            feeding=feeding,
            selectivity=selectivity,
            yield_weight=yield_weight,
            ssb_per_fish=self.ssb_per_fish[y],
            spawning_time=self.spawning_time,
            recruit_share=self.recruit_share,
            mean_recruits=mean_recruits,
            mean_m2=mean_m2,
        )


@dataclass(frozen=True, kw_only=True)
class History:
    """What a fit reconstructs, or a simulation makes. Arrays are by (year, class)."""

    system: System
    numbers: Array
    m2: Array
    fleet_f: Array  # year, fleet; 0 for surveys

    @cached_property
    def z(self) -> Array:
        system = self.system
        z = system.m1 + self.m2
        for i in np.flatnonzero(self.fleet_f.any(axis=0)):
            place = system.classes.slices[system.fleet_species[i]]
            z[:, place] += self.fleet_f[:, i, None] * system.selectivity[i]
        return z

    @cached_property
    def mean_numbers(self) -> Array:
        return self.numbers * ratio(-np.expm1(-self.z), self.z, otherwise=1.0)

    @cached_property
    def series(self) -> Series:
        system = self.system
        spawners = self.numbers * np.exp(-self.z * system.spawning_time)
        return Series(
            years=system.biology.first_year + np.arange(len(self.numbers)),
            ssb=self.by_species(spawners * system.ssb_per_fish),
            biomass=self.by_species(self.numbers * system.weight),
            recruits=self.by_species(self.numbers * system.classes.is_first_age),
            F=system.species_f(self.fleet_f),
        )

    def by_species(self, by_class: Array) -> Array:
        return self.system.classes.total(by_class)[..., : len(self.system.biology.stocks)]

    def seen_by(self, fleet: int, y: Ints, month: Array) -> Array:
        """(row, class of its species): the fish that a fleet takes, or sees at q = 1."""
        system = self.system
        place = system.classes.slices[system.fleet_species[fleet]]
        if system.biology.fleets[fleet].kind == "fishery":
            present = self.mean_numbers[y, place] * self.fleet_f[y, fleet, None]
        else:
            present = self.numbers[y, place] * np.exp(-self.z[y, place] * month[:, None] / MONTHS)
        return present * system.selectivity[fleet][y]

    def future_f_shares(self) -> Array:
        """As the fleets state them, else as in each species' last fished year, else equal."""
        system = self.system
        fleets = system.biology.fleets
        fished = self.series.F[:, system.fleet_species] > 0
        last = len(fished) - 1 - fished[::-1].argmax(axis=0)
        is_fishery = np.array([float(fleet.kind == "fishery") for fleet in fleets])
        shares = system.f_shares(is_fishery)
        stated = is_fishery * [fleet.f_share for fleet in fleets]
        for better in self.fleet_f[last, np.arange(len(fleets))], stated:
            known = system.species_f(better)[system.fleet_species] > 0
            shares = np.where(known, system.f_shares(better), shares)
        return shares

    def forecast(self) -> Year:
        """The next year, with the last year's rates and the mean of past recruitments."""
        system, recruits = self.system, self.series.recruits.mean(axis=0)
        older = system.classes.aged(self.numbers[-1] * np.exp(-self.z[-1]))
        numbers = system.recruited(-1, older, recruits)
        return system.year(-1, numbers, self.future_f_shares(), recruits, self.m2.mean(axis=0))
