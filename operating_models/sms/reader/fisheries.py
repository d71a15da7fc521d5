"""The separable model of F, its closures, and the stock-recruit terms."""

import numpy as np

from mse.arrays import Array, Mask
from mse.dynamics.recruitment import Curve
from mse.tables.admb import Numbers
from mse.tables.cells import SHARE
from operating_models.sms.parameters import (
    Fishery,
    Layout,
    RecruitmentTerm,
    group_of,
    variances_from,
)
from operating_models.sms.reader import control as columns
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.folder import END, Folder

_CURVES: dict[int, Curve] = {1: "ricker", 2: "beverton_holt", 3: "mean"}
_LEAST_CATCH = np.exp(1e-5)


def read_fisheries(
    folder: Folder, control: Control, layout: Layout, catch: Array
) -> tuple[Fishery, ...]:
    n, n_years, n_seasons = control.n_stocks, len(control.years), control.n_seasons
    open_years = np.ones((n, n_years, n_seasons))
    open_ages = np.ones((n, n_seasons, control.n_columns))
    for name, flags, closes in (
        ("zero_catch_year_season.in", open_years, control.closes_years),
        ("zero_catch_season_ages.in", open_ages, control.closes_ages),
    ):
        if closes:
            flags[:] = folder.array(name, "1 where fished", *flags.shape, allowed=SHARE) > 0
    seasons = folder.numbers("F_q_ini.in") if control.annual.any() else None
    fisheries = []
    for s, place in enumerate(layout.slices[:n]):
        ages, row = layout.age[place], control.stock_table[s]
        fished = (open_ages[s][:, ages] > 0) & layout.alive[:, place]
        fished &= (ages >= row[columns.FIRST_FISHED]) & (ages <= row[columns.LAST_FITTED])
        effect = _season_effects(control, s, fished, seasons)
        fisheries.append(_fishery(control, s, catch[..., place], fished, open_years[s], effect))
    if seasons is not None:
        seasons.finish(END, optional=True)
    return tuple(fisheries)


def season_span(fished: Mask) -> range:
    """The seasons with an entry in the files: from the first fished to just before the last."""
    seasons = np.flatnonzero(fished)
    return range(seasons[0], seasons[-1]) if len(seasons) else range(0)


def _season_effects(control: Control, s: int, fished: Mask, given: Numbers | None) -> Array:
    n_periods, first_ages = len(control.periods[s]), control.season_ages[s]
    effect = np.zeros((n_periods, len(first_ages), control.n_seasons))
    for group, age in enumerate(first_ages):
        span = season_span(fished[:, age])
        effect[:, group, span] = np.nan
        if given is not None:
            width = 1 if fished[0, age] and not span else len(span)
            rows = given.array("season effects", n_periods, width)
            if control.annual[s]:
                given.refuse(rows < 0, "0 or more, for a species with annual catches")
                effect[:, group, span] = rows[:, : len(span)]
        effect[:, group, span.stop] = control.last_season_factor[s] / (len(span) + 1)
        effect[:, group, ~fished[:, age]] = 0.0
    return effect


def _fishery(
    control: Control, s: int, catch: Array, fished: Mask, is_open: Array, season_effect: Array
) -> Fishery:
    ages, row = np.arange(catch.shape[2]), control.stock_table[s]
    period = group_of(control.periods[s], control.years).clip(0)
    season_group = group_of(control.season_ages[s], ages)
    variance_group = group_of(control.variance_ages[s], ages)
    in_season = (season_effect[:, season_group] != 0).transpose(0, 2, 1)[period]
    fitted = fished & in_season & (is_open[..., None] > 0)
    fitted &= (season_group >= 0) & (variance_group >= 0)
    if control.annual[s]:
        fitted = fitted.any(axis=1, keepdims=True) & (catch > 0)
    else:
        fitted &= catch > _LEAST_CATCH
    first = row[columns.FIRST_FISHED]
    return Fishery(
        period=period,
        age_group=np.maximum(np.minimum(ages, row[columns.LAST_SELECTED]) - first, -1),
        season_group=season_group,
        season_effect=season_effect,
        effort=is_open,
        year_basis=np.eye(len(period)),
        catch=catch.clip(0),
        fitted=fitted,
        annual=bool(control.annual[s]),
        variance_group=variance_group,
        seasonal_variance=not control.common_variance[s],
        variance_limits=variances_from(control.least_catch_cv),
        empirical_variance=control.empirical_variance,
        weight=float(control.catch_weight[s]),
    )


def read_recruitment(folder: Folder, control: Control) -> tuple[RecruitmentTerm, ...]:
    years, shape = control.years, (control.n_stocks, len(control.years))
    used = folder.array("recruitment_years.in", "1 where fitted", *shape, allowed=SHARE) > 0
    codes = control.table[control.n_others :, columns.CURVE]
    return tuple(
        RecruitmentTerm(
            curve=_CURVES.get(int(code), "hockey_stick"),
            breakpoint=float(code) if code > 100 else None,
            fitted=used[s] & (years >= first) & ((years <= last) | (last < 0)),
            variance_limits=variances_from(control.least_recruit_cv),
            weight=float(control.recruit_weight[s]),
        )
        for s, (code, (first, last)) in enumerate(zip(codes, control.recruit_years, strict=True))
    )
