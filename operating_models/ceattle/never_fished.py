"""A fitted CEATTLE history as it would have been without fishing."""

from collections.abc import Sequence

import numpy as np

from mse.arrays import Array
from mse.dynamics.model_curves import recruitment_curves
from mse.dynamics.never_fished import replay_unfished
from mse.dynamics.recruitment import StockRecruit
from operating_models.ceattle.system import History


def never_fished(past: History, relations: Sequence[StockRecruit]) -> History:
    """The first year's numbers have no initial F in them, so they stay as fitted."""
    system, closed = past.system, np.zeros_like(past.fleet_f)
    numbers, m2 = np.empty((2, *past.numbers.shape))

    def live(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
        numbers[y] = system.recruited(y, older, recruits)
        year = system.year(y, numbers[y], closed[y], recruits, past.m2[y])
        z, m2[y], _ = year.deaths(np.zeros(len(recruits)))
        return year.ssb(numbers[y], z), system.classes.aged(numbers[y] * np.exp(-z))

    curves = recruitment_curves(relations, [stock.first_age for stock in system.biology.stocks])
    replay_unfished(live, past.numbers[0] * ~system.classes.is_first_age, past.series, curves)
    return History(system=system, numbers=numbers, m2=m2, fleet_f=closed)
