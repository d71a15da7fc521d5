"""Putting the separable model of F on the tape."""

import numpy as np

from estimators.sms.ledger import Ledger, Part
from mse.arrays import Array, Mask
from mse.fitting.parameters import Block, Node
from operating_models.sms.run import Fishery, Run

_START_F = 0.3


def add_fishing(ledger: Ledger, run: Run) -> Node:
    """F by (year, season, class), flat."""
    system, layout = run.system, run.system.layout
    cells = system.cells[:-1]
    known, parts = np.zeros(cells.shape), list[Part]()
    for s, (fishery, place) in enumerate(zip(run.fisheries, layout.slices, strict=False)):
        by_season = fishery.season_effect[fishery.period][:, fishery.season_group].swapaxes(1, 2)
        own = np.nan_to_num(by_season, nan=1.0) * fishery.effort[..., None] * layout.alive[:, place]
        known[..., place] = own * ((fishery.age_group >= 0) & (fishery.season_group >= 0))
        y, q, a = np.nonzero(known[..., place])
        rows, period, estimated = cells[..., place][y, q, a], fishery.period[y], np.isnan(by_season)
        of_year, of_season, of_age = _declare(ledger, run, s)
        cell, parameter = np.nonzero(fishery.year_basis[y])
        varied = estimated[y, q, a]
        parts += [
            (rows[cell], of_year[parameter], fishery.year_basis[y[cell], parameter]),
            (rows[varied], of_season[period, fishery.season_group[a], q][varied], 1.0),
            (rows, of_age[period, fishery.age_group[a]], 1.0),
        ]
    return ledger.product(known, parts)


def _declare(ledger: Ledger, run: Run, s: int) -> list[np.ndarray]:
    """An effect without a catch to inform it is held at its start."""
    fishery, stock, years = run.fisheries[s], run.system.stocks[s], run.system.years
    y, q, a = np.nonzero(fishery.fitted)
    effect = fishery.season_effect
    seen_seasons = np.zeros(effect.shape, dtype=bool)
    seen_seasons[fishery.period[y], fishery.season_group[a], q] = True
    seen_ages = np.zeros((len(effect), fishery.age_group.max() + 1), dtype=bool)
    seen_ages[fishery.period[y], fishery.age_group[a]] = True
    periods = np.arange(1, len(effect) + 1)
    seasons = np.arange(1, effect.shape[2] + 1)
    lower, upper = np.log(fishery.year_limits)
    year_effect = Block(
        name="log_year_effect",
        owner=stock.name,
        axes={"year": years if fishery.knots is None else fishery.knots},
        free=_free_years(fishery),
        lower=lower,
        upper=upper,
        spread=0.2,
        persistent=True,
    )
    season_effect = Block(
        name="log_season_effect",
        owner=stock.name,
        axes={
            "block": periods,
            "age": first_ages(stock.ages, fishery.season_group),
            "season": seasons,
        },
        free=np.isnan(effect) & seen_seasons,
        lower=np.log(1e-4),
        upper=np.log(3000),
    )
    age_effect = Block(
        name="log_age_effect",
        owner=stock.name,
        axes={"block": periods, "age": first_ages(stock.ages, fishery.age_group)},
        free=seen_ages,
        scale=(stock.name, -1.0),
    )
    even: Array = np.nanmax(effect, axis=2, keepdims=True).clip(1e-4)
    starts: tuple[Array | float, ...] = 0.0, np.log(even), np.log(_START_F)
    blocks = year_effect, season_effect, age_effect
    return [ledger.declare(block, start) for block, start in zip(blocks, starts, strict=True)]


def _free_years(fishery: Fishery) -> Mask:
    """The first fitted year of each period, or a spline's first knot, has an effect of 1."""
    if fishery.knots is not None:
        return np.arange(len(fishery.knots)) > 0
    free = fishery.year_basis[fishery.effort.sum(axis=1) > 0].sum(axis=0) > 0
    fitted = np.flatnonzero(fishery.fitted.sum(axis=(1, 2)))
    free[fitted[np.unique(fishery.period[fitted], return_index=True)[1]]] = False
    return free & np.isin(fishery.period, fishery.period[fitted])


def first_ages(ages: np.ndarray, group: np.ndarray) -> list[int]:
    """Labels for groups of ages."""
    return [int(ages[np.argmax(group >= g)]) for g in range(group.max() + 1)]
