"""The report's numbers and catches, collapsed over areas, seasons, morphs and platoons.

    S[y, a] = N[y + 1, a + 1] / N[y, a],  Z = −ln S,  F = C / N̄,  M = Z − Σ F

The last two ages share one S. C is of dead fish: F_AT_AGE also counts discards that survive.
"""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Ints
from mse.datasets.fleets import MOST_FLEETS
from mse.datasets.reading import MOST_YEARS
from mse.datasets.stocks import OLDEST
from mse.dynamics.mortality import mean_numbers
from mse.errors import InputError
from mse.importing.stock_synthesis.report import Report, Section
from mse.tables import spans
from mse.tables.limits import MOST_CELLS
from mse.tables.sheet import as_text

FISHERY, BYCATCH, SURVEY = 1, 2, 3
_ANY = range(1, 10_000)


@dataclass(frozen=True)
class FleetEntry:
    number: int
    name: str
    kind: float
    area: float
    units: float  # of its index: 0 numbers, 1 biomass
    error: float  # of its index: -1 normal, else on the log scale


class Population:
    """Arrays are by (year, sex, age), from age 0."""

    def __init__(self, report: Report) -> None:
        self.report = report
        first = report.whole("Start_year:", range(-9999, 10_000))
        self.years = range(
            first, report.whole("End_year:", range(first + 2, first + MOST_YEARS)) + 1
        )
        self.n_sexes = 2 if report.whole("N_sexes:", range(-1, 3)) == 2 else 1
        self.n_ages = report.whole("Max_age:", range(3, OLDEST)) + 1
        self.shape = len(self.years), self.n_sexes, self.n_ages
        self.fleets = _fleets(report)
        if len(self.fleets) * np.prod(self.shape) > MOST_CELLS:
            raise InputError(f"its fleets, years, sexes and ages make over {MOST_CELLS:,} values.")
        january = self._january("NUMBERS_AT_AGE")
        self.counted = january.during(self.years)
        self.numbers = self._complete(self.counted)
        after = january.during(range(self.years.stop, self.years.stop + 1))
        self.next_numbers = self.summed(after, range(self.years.stop, self.years.stop + 1))
        self.weight = _filled(
            self._complete(self._january("BIOMASS_AT_AGE").during(self.years)) / self.numbers
        )
        self._at_age = report.section("AGE_SELEX", "Factor")
        caught = report.section("CATCH_AT_AGE", "Area").during(self.years)
        self._caught = caught.where("Type", "dead") if "Type" in caught.header else caught

    def _january(self, name: str) -> Section:
        return self.report.section(name, "Area").where("Beg/Mid", "B").where("Seas", "1")

    def _complete(self, rows: Section) -> Array:
        totals = self.summed(rows)
        if (absent := totals.sum(axis=2).min(axis=1) == 0).any():
            years = spans(np.array(self.years)[absent])
            raise InputError(f"{rows.name} has no fish in {years}. The file may be cut short.")
        return totals

    def summed(
        self, rows: Section, years: range | None = None, times: Array | float = 1.0
    ) -> Array:
        years = years or self.years
        totals = np.zeros((len(years), self.n_sexes, self.n_ages))
        places = (
            rows.whole("Yr", years) - years[0],
            rows.whole("Sex", range(1, self.n_sexes + 1)) - 1,
        )
        np.add.at(totals, places, rows.at_age(self.n_ages) * times)
        return totals

    def factor(
        self, name: str, fleet: int | None, rows: Section, season: int | None = None
    ) -> Array:
        """A factor of AGE_SELEX for each of `rows`, by its morph, season and year. NaN if none."""
        given = self._at_age.where("Factor", name)
        given = given if fleet is None else given.where("Fleet", str(fleet))
        by = "Sex" if name == "Asel2" else "Morph"
        values, years = given.at_age(self.n_ages), given.numbers("Yr")
        groups, seasons = given.whole(by, _ANY), given.whole("Seas", _ANY)
        wanted = rows.whole(by, _ANY), rows.whole("Seas", _ANY) if season is None else season
        keys = np.column_stack(np.broadcast_arrays(*wanted))
        result, when = np.full((len(keys), self.n_ages), np.nan), rows.numbers("Yr")
        for group, own_season in np.unique(keys, axis=0):
            own = (groups == group) & (seasons == own_season)
            found = np.flatnonzero(own if own.any() else groups == group)
            if len(found):
                found, asked = (
                    found[years[found].argsort(kind="stable")],
                    (keys == (group, own_season)).all(axis=1),
                )
                latest: Ints = np.searchsorted(years[found], when[asked], side="right") - 1
                result[asked] = values[found[latest.clip(0)]]
        return result

    def mean_factor(self, name: str, fleet: int | None, season: int, area: float = np.nan) -> Array:
        """Over all the fish. Those outside an `area` count as 0."""
        inside = np.isnan(area) | (self.counted.numbers("Area") == area)
        values = self.factor(name, fleet, self.counted, season)
        if name == "Fecund":  # males have none
            values[self.counted.numbers("Sex") == 2] = 0
        if np.isnan(values).any():
            whose = "" if fleet is None else f" of fleet {fleet}"
            raise InputError(f"AGE_SELEX lacks the rows {name}{whose}. The file may be cut short.")
        return _filled(self.summed(self.counted, times=values * inside[:, None]) / self.numbers)

    def catch(self, fleet: int) -> tuple[Array, Array]:
        """Dead fish, and their mean weight."""
        rows = self._caught.where("Fleet", str(fleet))
        numbers = self.summed(rows)
        weight = self.summed(rows, times=self.factor("bodywt", fleet, rows)) / numbers
        return numbers, np.where(np.isfinite(weight), weight, self.mean_factor("bodywt", fleet, 1))

    def mortality(self, catches: Array) -> tuple[Array, Array]:
        """M, and F by fleet, from the catch in numbers by fleet."""
        later, now = np.vstack([self.numbers[1:], self.next_numbers]), self.numbers
        survival = np.empty(self.shape)
        survival[..., :-2] = later[..., 1:-1] / now[..., :-2]
        survival[..., -2:] = (later[..., -1] / (now[..., -2] + now[..., -1]))[..., None]
        z = -np.log(survival)
        known = np.isfinite(z) & (now > 0)
        f = self._f(catches, np.where(known, z, 0.0))
        m = _filled(np.where(known, z - f.sum(axis=0), np.nan))
        # Where no survivors are reported, as after a last year with no forecast, M is carried on.
        for _ in range(50 * (not known.all())):
            f = self._f(catches, np.where(known, z, (m + f.sum(axis=0)).clip(0, 20)))
        return m, f

    def _f(self, catches: Array, z: Array) -> Array:
        mean = mean_numbers(self.numbers.ravel(), z.ravel()).reshape(self.shape)
        return np.where(mean > 0, catches / mean, 0.0)


def _filled(values: Array) -> Array:
    """A value that is not finite takes the last year's that is, or the first's, or else 0."""
    known, years = np.isfinite(values), np.arange(len(values))[:, None, None]
    source = np.maximum.accumulate(np.where(known, years, known.argmax(axis=0)), axis=0)
    return np.nan_to_num(np.take_along_axis(values, source, axis=0), posinf=0.0, neginf=0.0)


def _fleets(report: Report) -> list[FleetEntry]:
    table = report.section("DEFINITIONS", "Fleet fleet_type")
    columns = [
        table.numbers(c).tolist() for c in ("fleet_type", "area", "survey_units", "survey_error")
    ]
    numbers = table.whole("Fleet", range(1, MOST_FLEETS + 1)).tolist()
    if numbers != list(range(1, len(numbers) + 1)):
        raise InputError("DEFINITIONS does not number its fleets from 1. The file may be damaged.")
    names = [as_text(row[len(table.header) - 1]) for row in table.rows]
    return [FleetEntry(*own) for own in zip(numbers, names, *columns, strict=True)]
