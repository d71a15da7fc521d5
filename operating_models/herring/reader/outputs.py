"""What the original programs wrote, and what it tells of how they were run."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts.original import OriginalResults
from mse.tables.admb import Numbers, Parameters, read_text
from operating_models.herring.parameters import MILLION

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


def her_results(
    par: Parameters | None, report: Report, first_year: int, species: str
) -> OriginalResults | None:
    ssb, numbers = report["sp_B"], report["Nij"]
    if not len(ssb):
        return None
    series = {"ssb": ssb}
    if len(numbers) and len(numbers) % (len(ssb) + 1) == 0:  # it has the forecast year too
        series["recruits"] = MILLION * numbers.reshape(len(ssb) + 1, -1)[:-1, 0]
    years = next(iter(report["mod_syr"]), first_year) + np.arange(len(ssb), dtype=float)
    return _results(par, report.path, years, series, species)


def ls_results(par: Parameters | None, path: Path, species: str) -> OriginalResults | None:
    """From a table with a line of column names."""
    header, _, body = read_text(path).lstrip().partition("\n")
    names, numbers = header.split(), Numbers(path, body, 2)
    if not {"Year", "tot_sp_B"} <= set(names):
        return None
    table = numbers.array("results", numbers.remaining // len(names), len(names))
    numbers.finish()
    columns = dict(zip(names, table.T, strict=True))
    return _results(par, path, columns["Year"], {"ssb": columns["tot_sp_B"]}, species)


def _results(
    par: Parameters | None, path: Path, years: Array, series: dict[str, Array], species: str
) -> OriginalResults:
    return OriginalResults(
        source=f"{path.name} and {par.path.name}" if par else path.name,
        species=(species,),
        years=years.astype(np.int64),
        series={name: values[:, None] for name, values in series.items()},
        objective=par.objective if par else np.nan,
    )
