"""What an SMS assessment would know of a system, and the common schema has no place for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Stock
from operating_models.sms.system import System


@dataclass(frozen=True, kw_only=True)
class Habits:
    """Arrays are by (season, age), and relative, so that a policy's assumptions still apply."""

    plus_group: bool
    mean_f_ages: tuple[int, int]
    weight: Array  # over the year's
    feeding: Array  # shares of the year's demand
    fishing: Array  # shares of the year's F


@dataclass(frozen=True)
class Structure:
    species: dict[str, Habits]

    @classmethod
    def of(cls, system: System, pattern: Array, stocks: Sequence[Stock]) -> "Structure":
        """Means over the years of `system`. `stocks` are its species in the common schema."""
        layout, habits = system.layout, {}
        demand = system.ration * np.where(layout.is_assessed, system.inside, system.given)
        for s, (species, stock) in enumerate(zip(layout.members, stocks, strict=True)):
            shown = (layout.species == s) & layout.seen_yearly
            weight = system.weight[..., shown]
            yearly = stock.weight[: system.n_years] * (weight > 0)
            habits[species.name] = Habits(
                plus_group=species.plus_group,
                mean_f_ages=species.mean_f_ages,
                weight=ratio(weight.sum(axis=0), yearly.sum(axis=0), otherwise=1.0),
                feeding=_shares(demand[..., shown].sum(axis=0)),
                fishing=_shares(pattern[:, shown]),
            )
        return cls(habits)


def _shares(by_season: Array) -> Array:
    return ratio(by_season, by_season.sum(axis=0), otherwise=1 / len(by_season))
