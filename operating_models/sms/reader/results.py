"""What SMS itself printed for the run, to compare ours with."""

import numpy as np

from mse.arrays import Array
from mse.contracts.original import OriginalResults
from mse.errors import InputError
from mse.tables.admb import Numbers, read_text
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.folder import PARAMETER_FILE, Folder

_FILE = "summary_table_raw.out"
_KEYS = "Species.n", "Year"
_COLUMNS = {"SSB": "ssb", "TSB": "biomass", "Rec": "recruits", "mean.F": "F"}


def read_results(folder: Folder, control: Control, species: tuple[str, ...]) -> OriginalResults:
    """No calculation needs them, so a fault in the table is a note."""
    series, par = dict[str, Array](), folder.parameters
    try:
        series = _series(folder, control) if folder.has(_FILE) else {}
    except InputError as error:
        folder.notes.append(f"The run's own results are not compared. {' '.join(error.problems)}")
    return OriginalResults(
        source=" and ".join([_FILE] * bool(series) + [PARAMETER_FILE] * (par is not None)),
        species=species,
        years=control.years,
        series=series,
        objective=np.nan if par is None else par.objective,
    )


def _series(folder: Folder, control: Control) -> dict[str, Array]:
    """The table goes on for a year after the last, with NA or −1 where it has no value."""
    path = folder.file(_FILE)
    header, _, body = read_text(path).lstrip().partition("\n")
    names = header.replace('"', "").split()
    if not {*_KEYS, "SSB"} <= set(names):
        raise InputError(f"{path}: its first line should name Species.n, Year and SSB.")
    numbers = Numbers(path, body.replace("NA", "-1"), first_line=2)
    table = numbers.array("results", numbers.remaining // len(names), len(names))
    numbers.finish()
    s, y = (table[:, names.index(name)].astype(int) for name in _KEYS)
    s, y = s - control.n_others - 1, y - control.years[0]
    used = (s >= 0) & (s < control.n_stocks) & (y >= 0) & (y < len(control.years))
    if not used.any():
        raise InputError(f"{path}: it has none of the run's stocks and years.")
    values = np.full((len(names), len(control.years), control.n_stocks), np.nan)
    values[:, y[used], s[used]] = np.where(table < 0, np.nan, table)[used].T
    return {own: values[names.index(name)] for name, own in _COLUMNS.items() if name in names}
