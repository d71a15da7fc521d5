"""Years that have been lived through, and the yearly figures that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Series
from operating_models.sms import seasons
from operating_models.sms.groups import Groups
from operating_models.sms.preference import Preference
from operating_models.sms.system import System


@dataclass(frozen=True, kw_only=True)
class History:
    """Arrays are by (year, season, class)."""

    system: System
    f: Array
    numbers: Array  # at the start of the season
    mean_numbers: Array
    z: Array
    m2: Array
    caught: Array  # numbers
    eaten: Array  # tonnes
    next_numbers: Array  # class: on the next 1 January, before recruitment
    meals: Array | None = None  # year, predator class, prey class and lastly other food: tonnes

    @classmethod
    def of(cls, system: System, f: Array, outcome: Array, older: Array, meals: Array) -> "History":
        """From what the kernels leave."""
        return cls(
            system=system,
            f=f,
            numbers=outcome[:, seasons.NUMBERS],
            mean_numbers=outcome[:, seasons.MEAN_NUMBERS],
            z=outcome[:, seasons.Z],
            m2=outcome[:, seasons.M2],
            caught=outcome[:, seasons.CAUGHT],
            eaten=outcome[:, seasons.EATEN],
            next_numbers=older,
            meals=meals if meals.size else None,
        )

    @cached_property
    def series(self) -> Series:
        """Biomass on 1 January, recruits as they enter, and the mean of the seasons' summed F."""
        system, layout = self.system, self.system.layout
        biomass = self.numbers[:, 0] * system.weight[:, 0]
        return Series(
            years=system.years,
            ssb=layout.by_stock(biomass * system.maturity[:, 0]),
            biomass=layout.by_stock(biomass),
            recruits=self.numbers[:, layout.recruit_season, layout.starts[: layout.n_assessed]],
            F=layout.mean_f(self.f.sum(axis=1)),
        )

    @property
    def published_series(self) -> Series:
        """With mean F as key runs print it: the year's Z times fishing's share of the deaths."""
        caught = self.caught.sum(axis=1)
        others = (self.system.m1 * self.mean_numbers + self.m2 * self.numbers).sum(axis=1)
        annual_f = self.z.sum(axis=1) * ratio(caught, caught + others)
        return replace(self.series, F=self.system.layout.mean_f(annual_f))

    def yearly(self, by_season: Array) -> Array:
        """(year, stock): sums over seasons and ages."""
        return self.system.layout.by_stock(by_season.sum(axis=1))

    @property
    def catch(self) -> Array:
        return self.yearly(self.caught * self.system.catch_weight)

    @property
    def biomass_m2(self) -> Array:
        """(year, stock): tonnes eaten over the year's mean biomass."""
        biomass = self.yearly(self.mean_numbers * self.system.weight) / self.f.shape[1]
        return ratio(self.yearly(self.eaten), biomass)

    def pattern(self, like: slice = slice(-1, None)) -> Array:
        """(season, class): F of the years at `like`, scaled to a mean F of 1.

        A stock that was not fished then takes its last fished year's.
        """
        layout, fished = self.system.layout, self.series.F > 0
        last = (len(fished) - 1 - fished[::-1].argmax(axis=0)).take(layout.species, mode="clip")
        last_fished = self.f[last, :, np.arange(layout.size)].T
        f = np.where(layout.by_class(fished[like].any(axis=0)), self.f[like].sum(0), last_fished)
        return ratio(f, layout.by_class(layout.mean_f(f.sum(axis=0))))


def blank(system: System, with_meals: bool) -> tuple[Array, Array]:
    """An outcome and meals for the kernels to fill."""
    n_years, n_seasons, size = system.weight.shape
    eaters = size if with_meals and system.has_predation else 0
    outcome = np.zeros((n_years, seasons.N_OUTCOMES, n_seasons, size))
    return outcome, np.zeros((n_years, eaters, size + 1))


def replay(
    system: System,
    preference: Preference,
    groups: Groups,
    first_numbers: Array,
    recruits: Array,
    f: Array,
    *,
    on_mean: bool = False,
    with_meals: bool = False,
) -> History:
    """From the first year's numbers without recruits, and recruits by (year, stock)."""
    layout = system.layout
    outcome, meals = blank(system, with_meals)
    entering = layout.by_class(recruits) * layout.is_first_age
    older = seasons.live_years(
        first_numbers, entering, np.ascontiguousarray(f), system.rates, preference, groups,
        layout.next_class, layout.recruit_season, on_mean, outcome, meals,
    )  # fmt: skip
    return History.of(system, f, outcome, older, meals)
