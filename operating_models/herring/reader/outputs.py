"""What the original programs wrote, and what it tells of how they were run."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.tables.admb import Parameters, read_text

_LATER_TERMS = 6  # in `nll`; the earlier program has 7


class Report:
    """A .rep file: each label is followed by rows of numbers."""

    def __init__(self, path: Path) -> None:
        self.path, self._entries = path, dict[str, list[float]]()
        values: list[float] = []
        for line in read_text(path).split("\n"):
            try:
                values += [float(word) for word in line.split()]
            except ValueError:
                values = self._entries[line.strip()] = []

    def __getitem__(self, label: str) -> Array:
        """Flat, and empty if there is no such label."""
        return np.array(self._entries.get(label, []))


class HerOutputs(NamedTuple):
    n_years: int  # 0 if unknown
    last_data_year: float | None
    later: bool | None  # whether it was the later program


def of_her(par: Parameters | None, report: Report | None) -> HerOutputs:
    n_years, last_data_year, later = 0, None, None
    if report:
        n_years, last_data_year = len(report["sp_B"]), next(iter(report["dat_nyr"]), None)
        later = len(report["nll"]) == _LATER_TERMS if len(report["nll"]) else None
    if par and "log_rbar_devs" in par:
        n_years = par.numbers("log_rbar_devs").remaining - 1
    return HerOutputs(n_years, last_data_year, later)
