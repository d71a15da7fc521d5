"""The survey definitions and their indices."""

import numpy as np

from mse.arrays import Array
from mse.tables.admb import Numbers
from mse.tables.cells import Range
from mse.tables.names import distinct
from operating_models.sms.parameters import Layout, Survey, group_of, variances_from
from operating_models.sms.reader.control import Control, rising
from operating_models.sms.reader.folder import END, Folder

FIRST_YEAR, LAST_YEAR, START, STOP, FIRST_AGE, LAST_AGE, LAST_Q, POWER, SEASON, N_GROUPS = range(10)


def read_surveys(folder: Folder, control: Control, layout: Layout) -> tuple[Survey, ...]:
    info = folder.numbers("fleet_info.dat")
    least_cv = info.number("minimum CV", Range(0, 1.4))
    counts = info.integers("number of fleets", control.n_stocks, allowed=Range(0, 999))
    species = np.repeat(np.arange(control.n_stocks), counts).tolist()
    rows = [_definition(info, layout.members[s].last_age, layout.n_seasons) for s in species]
    info.check()
    whole = [row.astype(np.int64) for row in rows]
    groups = [rising(info, "variance groups", row[N_GROUPS], row[LAST_AGE]) for row in whole]
    info.finish(END, optional=True)
    # Names are cut to a fixed width, so two can be alike.
    names = distinct(folder.names("fleet_names.in", len(rows)), range(1, len(rows) + 1))
    data, surveys = folder.numbers("fleet_catch.in"), []
    for name, s, exact, row, starts in zip(names, species, rows, whole, groups, strict=True):
        ages = layout.members[s].ages
        covered = (ages >= row[FIRST_AGE]) & (ages <= row[LAST_AGE])
        index = np.full((len(control.years) + 1, len(ages)), np.nan)
        y = np.arange(row[FIRST_YEAR], row[LAST_YEAR] + 1) - control.years[0]
        inside = (y >= 0) & (y < len(index))
        index[np.ix_(y[inside], covered)] = _indices(data, name, len(y), covered.sum())[inside]
        index[:, ~layout.alive[row[SEASON] - 1, layout.slices[s]]] = np.nan
        # Of the year after the last, only the survivors on 1 January are known.
        index[-1, (ages == 0) | (row[SEASON] > 1) | (exact[STOP] > exact[START])] = np.nan
        variance_group = np.where(covered, group_of(starts, ages), -1)
        index[:, variance_group < 0] = np.nan
        surveys.append(
            Survey(
                name=name,
                species=s,
                season=int(row[SEASON]) - 1,
                start=float(exact[START]),
                end=float(exact[STOP]),
                q_group=np.where(covered, np.minimum(ages, row[LAST_Q]) - row[FIRST_AGE], -1),
                variance_group=variance_group,
                index=index,
                variance_limits=variances_from(least_cv),
                weight=float(control.survey_weight[s]),
            )
        )
    data.finish(END, optional=True)
    return tuple(surveys)


def _definition(info: Numbers, last_age: int, n_seasons: int) -> Array:
    row = info.array("definition of a fleet", 10)
    limits = {
        FIRST_YEAR: ("a first year", 0, 9999),
        LAST_YEAR: ("a last year", row[FIRST_YEAR], 9999),
        START: ("a start within the season", 0, 1),
        STOP: ("an end within the season", row[START], 1),
        FIRST_AGE: ("a first age", 0, last_age),
        LAST_AGE: ("a last age", row[FIRST_AGE], last_age),
        LAST_Q: ("a last age with its own catchability", row[FIRST_AGE], row[LAST_AGE]),
        POWER: ("no power model, so an age", -1, row[FIRST_AGE] - 1),
        SEASON: ("a season", 1, n_seasons),
        N_GROUPS: ("a number of variance groups", 1, last_age + 1),
    }
    for column, (what, low, high) in limits.items():
        broken = row[column] % 1 != 0 and column not in (START, STOP)
        if broken or not low <= row[column] <= high:
            info.refuse(np.arange(10) == column, f"{what} from {low:g} to {high:g}")
    return row


def _indices(data: Numbers, name: str, n_years: int, n_ages: int) -> Array:
    """A value of 0 is replaced by the least positive one at its age or a younger."""
    rows = data.array(f"effort and indices of {name}", n_years, 1 + n_ages)
    effort, values = rows[:, :1], rows[:, 1:]
    least = np.minimum.accumulate(np.where(values > 0, values, np.inf).min(axis=0))
    values = np.where(values == 0, least, values)
    known = (effort > 0) & (values > 0) & (values < np.inf)
    return np.where(known, values / np.where(effort > 0, effort, 1.0), np.nan)
