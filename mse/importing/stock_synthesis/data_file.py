"""The age compositions of a data file. Its words are read in order, and have no names."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.errors import InputError
from mse.importing.stock_synthesis.population import BYCATCH, Population
from mse.importing.stock_synthesis.report import number
from mse.tables.book import content_of
from mse.tables.delimited import decode

_END = -9999


@dataclass(frozen=True)
class AgeData:
    bins: Array
    ageing_error: Array  # definition, mean or sd, true age
    rows: Array  # year, month, fleet, sex, partition, error, two lengths, sample size, counts
    lengths: tuple[float, float]  # a row from the first to the second covers all lengths


class _Words:
    def __init__(self, file: Path) -> None:
        lines = decode(str(file), content_of(file))[0].splitlines()
        self.words = [
            (word, n) for n, x in enumerate(lines, 1) for word in x.partition("#")[0].split()
        ]
        self.file, self.at = file, 0

    def take(self, n: int) -> Array:
        if self.at + n > len(self.words):
            raise InputError(f"{self.file}: the file ends before its age compositions do.")
        self.at += n
        return np.array([number(word) for word, _ in self.words[self.at - n : self.at]])

    def count(self, what: str, allowed: range = range(10_000)) -> int:
        value = self.take(1)[0]
        if not (allowed.start <= value < allowed.stop and value == int(value)):
            word, line = self.words[self.at - 1]
            raise InputError(f"{self.file}, line {line}: {word[:20]!r} does not fit as {what}.")
        return int(value)

    def table(self, width: int) -> Array:
        rows = []
        while (row := self.take(width))[0] != _END:
            rows.append(row)
        return np.array(rows).reshape(-1, width)


def age_data(file: Path, run: Population) -> AgeData | None:
    """None if there are no age bins."""
    words, n_fleets = _Words(file), len(run.fleets)

    def expect(what: str, value: int) -> None:
        words.count(f"the report's {what}, {value}", range(value, value + 1))

    expect("first year", run.years[0])
    expect("last year", run.years[-1])
    words.take(words.count("the number of seasons") + 3)
    expect("oldest age", run.n_ages - 1)
    words.take(1)
    expect("number of fleets", n_fleets)
    words.take(6 * int((words.take(6 * n_fleets)[::6] == BYCATCH).sum()))
    words.table(5)  # catches
    words.take(4 * n_fleets)
    words.table(5)  # indices
    if n := words.count("the number of fleets with discards"):
        words.take(3 * n)
        words.table(5)
    if words.count("the switch for mean weights", range(2)):
        words.take(1)
        words.table(7)
    lengths = _length_bins(words, n_fleets, run.n_sexes)
    if not (n := words.count("the number of age bins")):
        return None
    bins, n_errors = words.take(n), words.count("the number of ageing errors")
    errors = words.take(2 * n_errors * run.n_ages).reshape(n_errors, 2, run.n_ages)
    words.take(7 * n_fleets)
    as_lengths = words.count("the method of Lbin_lo and Lbin_hi", range(4)) == 3
    ends = (lengths[0], lengths[-1]) if as_lengths and len(lengths) else (1, max(len(lengths), 2))
    return AgeData(bins, errors, words.table(9 + run.n_sexes * n), ends)


def _length_bins(words: _Words, n_fleets: int, n_sexes: int) -> Array:
    method = words.count("the method of length bins", range(1, 4))
    words.take(words.count("the number of length bins") if method == 3 else 3 * (method == 2))
    if not (switch := words.count("the switch for lengths", range(3))):
        return np.empty(0)
    if switch == 1:
        words.take(7 * n_fleets)
    else:
        words.table(9)
    bins = words.take(words.count("the number of length bins"))
    words.table(6 + n_sexes * len(bins))
    return bins
