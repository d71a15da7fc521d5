"""Telling what a file or folder holds. A reader is imported only for a file of its kind."""

import os
from pathlib import Path

from mse.contracts import Dataset
from mse.datasets.recognising import is_saved
from mse.importing import r_sources
from mse.importing.stock_synthesis.report import reports_in

Source = str | os.PathLike[str]
_NOT_TEXT = (".rda", ".rdata", ".rds", ".xlsx", ".xlsm", ".xls", ".ods")


def recognise(path: Source) -> str | None:
    """The format: "stock_synthesis", "sam", "flr", "lowestoft" or "csv". None for any other.

    "csv" is the common schema with estimates.csv.
    """
    path = Path(path)
    try:
        if is_saved(path):
            names = [file.stem.lower() for file in path.iterdir()] if path.is_dir() else []
            return "csv" if "estimates" in names else None
        if reports_in(path):
            return "stock_synthesis"
        if found := r_sources.objects_in(path):
            return "sam" if any(own.kind == "sam" for own in found) else "flr"
        if path.is_file() and path.suffix.lower() in _NOT_TEXT:
            return None
        from mse.importing import lowestoft

        return "lowestoft" if lowestoft.holds_files(path) else None
    except (OSError, ValueError):
        return None  # the reader that is tried next says why


def opened(data: Source | Dataset) -> Path | Dataset:
    """What an estimator is given: a Dataset, or the path of a model's own files."""
    if isinstance(data, Dataset):
        return data
    if is_saved(path := Path(data)):
        from mse.datasets.files import read_dataset

        return read_dataset(path)
    if not recognise(path):
        return path
    from mse.importing.sources import imported

    return imported(path)
