"""Simulating a history, after some years at its first F that take the stocks away from unfished."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from mse.arrays import Array
from mse.contracts import Streams
from mse.dynamics.projection import RecruitmentDraw, Survivors, next_deviations
from mse.dynamics.recruitment import StockRecruit


def history_draws(
    relations: Mapping[str, StockRecruit],
    covariates: Mapping[str, Array],
    years: range,
    n_before: int,
    seed: int,
) -> list[RecruitmentDraw]:
    """For `n_before` years in the first year's climate, and then for the history's `years`."""
    species, curves = list(relations), tuple(relations.values())
    streams, deviations, draws = Streams(seed, 0), [0.0] * len(species), []
    for year in range(years.start - n_before, years.stop):
        deviations = next_deviations(curves, deviations, streams, species, year)
        climate = {name: float(x[max(year - years.start, 0)]) for name, x in covariates.items()}
        draws.append(RecruitmentDraw(year, curves, deviations, climate))
    return draws


def spin_up(
    step: Callable[[Survivors, RecruitmentDraw, Array], Survivors],
    survivors: Survivors,
    draws: Sequence[RecruitmentDraw],
    f: Array,
) -> list[Survivors]:
    """The survivors that the history starts with, and those of each of its years.

    `step` recruits and then fishes for a year. `f` is by (year of the history, species).
    """
    n_before, each_year = len(draws) - len(f), [survivors]
    for y, draw in enumerate(draws, start=-n_before):
        each_year.append(step(each_year[-1], draw, f[max(y, 0)]))
    return each_year[n_before:]


def continued(last: RecruitmentDraw) -> tuple[StockRecruit, ...]:
    """The relations of a projection whose deviations go on from the history's `last`."""
    each = zip(last.relations, last.deviations, strict=True)
    return tuple(replace(own, last_deviation=float(deviation)) for own, deviation in each)
