"""Reading and writing saved observations."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from mse.contracts import Dataset
from mse.datasets import layouts, netcdf
from mse.datasets.reading import dataset_in
from mse.datasets.recognising import NETCDF_SUFFIXES, STRUCTURE, is_saved, own_files
from mse.datasets.structure import structure_in, structure_text
from mse.datasets.tabulating import tables_of
from mse.errors import InputError, located
from mse.storage.files import check_folder, write_csv, write_text
from mse.tables import Book
from mse.tables.limits import check_bytes
from mse.tables.sheet import Sheet, tidy


def read_dataset(path: Path) -> Dataset:
    if not path.is_dir():
        tables, text = netcdf.read_netcdf(path)
        return _with_structure(dataset_in(_Frames(str(path), tables)), text, f"{path}, structure")
    dataset = dataset_in(Book(path, marker=layouts.DATASET.name))
    if not (file := own_files(path).get(Path(STRUCTURE).stem)) or not file.is_file():
        return dataset
    check_bytes(str(file), file.stat().st_size)
    return _with_structure(dataset, file.read_bytes(), str(file))


def _with_structure(dataset: Dataset, text: str | bytes | None, place: str) -> Dataset:
    if text is None:
        return dataset
    with located(place):
        return replace(dataset, biology=replace(dataset.biology, structure=structure_in(text)))


class _Frames(Book):
    """Tables that are already in memory."""

    def __init__(self, place: str, tables: Mapping[str, pd.DataFrame]) -> None:
        self.place, self._noun, self._vectors = place, "group", None
        self._loaders = {
            name: partial(_sheet, f"{place}, {name}", table) for name, table in tables.items()
        }


def _sheet(place: str, table: pd.DataFrame) -> Sheet:
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    rows = [[tidy(value) for value in row] for row in (list(table), *cells)]
    return Sheet(place, rows, address=lambda row, column: f"row {row}" if row else "the names")


def dataset_hash(dataset: Dataset) -> str:
    """SHA-256 of what would be saved."""
    texts = [table.to_csv(lineterminator="\n") for table in tables_of(dataset).values()]
    texts.append(structure_text(dataset.biology.structure) or "")
    return hashlib.sha256("".join(texts).encode()).hexdigest()


def check_target(out: Path, overwrite: bool) -> None:
    """Only earlier observations are ever replaced."""
    single = out.suffix.lower() in NETCDF_SUFFIXES
    check_folder(out.parent if single else out)
    if not (os.path.lexists(out) if single else out.is_dir() and own_files(out)):
        return
    if not (netcdf.holds_observations(out) if single else is_saved(out)):
        raise InputError(f"--out: {out} holds something else of the same name. Choose another.")
    if not overwrite:
        raise InputError(f"--out: {out} exists. Choose another, or pass --overwrite to replace it.")


def write_dataset(
    dataset: Dataset, out: Path, overwrite: bool = False, check: bool = True
) -> tuple[str, ...]:
    """As NetCDF if `out` ends in .nc, else as a folder. Returns notes on what is left out."""
    check_target(out, overwrite)
    dataset = dataset.through(dataset.observations.last_year)
    tables, structure = tables_of(dataset), dataset.biology.structure
    text = None if structure is None else structure_text(structure)
    if check:  # what could not be read again is refused before anything is written
        _with_structure(dataset_in(_Frames("the observations", tables)), text, "their structure")
    if out.suffix.lower() in NETCDF_SUFFIXES:
        _write_file(out, tables, text)
    else:
        _write_folder(out, tables, text)
    if structure is not None and text is None:
        return (f"{type(structure).__name__} is no operating model's Structure, and is not saved.",)
    return ()


def _write_file(out: Path, tables: Mapping[str, pd.DataFrame], structure: str | None) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        netcdf.write_netcdf(draft.resolve(), tables, structure)
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)


def _write_folder(out: Path, tables: Mapping[str, pd.DataFrame], structure: str | None) -> None:
    """The table `dataset` goes last, so that a folder left unfinished cannot be read."""
    out.mkdir(parents=True, exist_ok=True)
    for stale in own_files(out).values():
        stale.unlink()
    if structure is not None:
        write_text(out / STRUCTURE, structure)
    for name in sorted(tables, key=lambda name: name == layouts.DATASET.name):
        write_csv(out / f"{name}.csv", tables[name])
