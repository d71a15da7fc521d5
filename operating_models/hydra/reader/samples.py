"""The estimation version's observation file: indices, catches, their lengths, and diets."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.contracts import Compositions, FleetData, Totals
from mse.tables.admb import Numbers
from operating_models.hydra.parameters import DietSamples, SampledFleet
from operating_models.hydra.reader.files import Items

_ROUNDING = 1e-7  # of a row's sum


class Rows(NamedTuple):
    """One table, in order of year. Its keys count from 0."""

    unit: Ints  # the survey or gear; for diets, the predator's bin
    year: Ints
    species: Ints
    values: Array  # row, column: tonnes and cv, or sample size and shares

    def of(self, unit: int, species: int) -> "Rows":
        return self.at(np.flatnonzero((self.unit == unit) & (self.species == species)))

    def at(self, rows: Ints) -> "Rows":
        return Rows(self.unit[rows], self.year[rows], self.species[rows], self.values[rows])


@dataclass(frozen=True, kw_only=True)
class Samples:
    indices: Rows
    survey_lengths: Rows
    catches: Rows
    catch_lengths: Rows
    diets: Rows
    unread: int = 0  # numbers after the last table, which the original ignores too

    def of(self, fleet: SampledFleet) -> tuple[Rows, Rows]:
        """Its totals and its lengths."""
        key = fleet.survey if fleet.gear is None else fleet.gear, fleet.species
        if fleet.gear is None:
            return self.indices.of(*key), self.survey_lengths.of(*key)
        return self.catches.of(*key), self.catch_lengths.of(*key)

    def fleet_data(self, fleet: SampledFleet, first_year: int, month: float) -> FleetData:
        """Sample sizes are cut to whole numbers, as the original cuts them."""
        totals, lengths = self.of(fleet)
        (tonnes, cv), shares = totals.values.T.copy(), lengths.values[:, 1:]
        sampled = Compositions(
            year=first_year + lengths.year,
            axis="length",
            sexes="combined",
            month=np.full(len(shares), month),
            sample_size=np.floor(lengths.values[:, 0]),
            shares=ratio(shares, shares.sum(axis=1, keepdims=True), 1 / shares.shape[1]),
        )
        return FleetData(
            totals=Totals(
                year=first_year + totals.year,
                month=np.full(len(cv), month),
                value=tonnes,
                log_sd=cv,
                fitted=tonnes > 0,
            ),
            compositions=(sampled,) if len(shares) else (),
        )

    def length_sums(self, fleet: SampledFleet, n_years: int) -> Array | None:
        """By year, unless all are 1."""
        lengths, sums = self.of(fleet)[1], np.ones(n_years)
        sums[lengths.year] = lengths.values[:, 1:].sum(axis=1)
        return sums if np.abs(sums - 1).max() > _ROUNDING else None

    def diet_samples(self, first_year: int) -> DietSamples | None:
        rows = self.diets
        samples = DietSamples(
            year=first_year + rows.year,
            predator=rows.species,
            bin=rows.unit,
            sample_size=np.floor(rows.values[:, 0]),
            shares=rows.values[:, 1:].copy(),
        )
        return samples if len(rows.year) else None


def read_samples(path: Path, items: Items) -> Samples:
    numbers, (n_species, n_gears, n_bins) = Numbers(path), items["discarded fraction"].shape
    year, species = ("year", int(items["number of years"])), ("species", n_species)
    survey = [("survey", int(items["number of surveys"])), year, species]
    fleet = [("fleet", n_gears), ("area", 1), year, species]
    unused = ("", 0)
    samples = Samples(
        indices=_table(numbers, "survey indices", survey, 0),
        survey_lengths=_table(numbers, "survey lengths", [*survey, unused], n_bins),
        catches=_table(numbers, "catches", fleet, 0),
        catch_lengths=_table(numbers, "catch lengths", [*fleet, unused], n_bins),
        diets=_table(numbers, "diets", [unused, year, species, ("bin", n_bins)], n_species + 1),
    )
    numbers.check()
    return replace(samples, unread=numbers.remaining)


def _table(numbers: Numbers, name: str, keys: list[tuple[str, int]], n_shares: int) -> Rows:
    """`keys` are the first columns, each with its largest value. Tonnes and cv follow, or else a
    sample size and `n_shares`."""
    n_rows = numbers.count(f"number of rows of {name}")
    table = numbers.array(name, n_rows, len(keys) + (1 + n_shares if n_shares else 2))
    column = np.arange(table.shape[1])
    for i, (key, most) in enumerate(keys):
        bad = ~np.isin(table, np.arange(1, most + 1)) & (column == i) & bool(key)
        numbers.refuse(bad, f"for the {key}, a whole number from 1 to {most}")
    numbers.check()  # what follows would be out of step
    numbers.refuse((table < 0) & (column >= len(keys)), "0 or more. Leave out a missing row")
    numbers.refuse((table == 0) & (column == column[-1]) & (not n_shares), "a cv above 0")
    at = {key: table[:, i].astype(np.int64) - 1 for i, (key, _) in enumerate(keys) if key}
    unit, order = at.get("bin", next(iter(at.values()))), np.argsort(at["year"], kind="stable")
    return Rows(unit, at["year"], at["species"], table[:, len(keys) :]).at(order)
