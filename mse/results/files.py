"""Writing output files: whole or not at all, and with users' text kept as text."""

import os
from typing import Any

import pandas as pd

from mse.errors import InputError
from mse.results.places import Place, Remote, write_bytes

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_folder(folder: Place) -> None:
    """Refuse an output folder that could not be written, without making it."""
    if isinstance(folder, Remote):
        return
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"--out: {nearest} is a file, not a folder. Name another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out: {nearest} cannot be written to. Name another folder.")


def write_text(path: Place, text: str) -> None:
    write_bytes(path, text.encode())


def write_csv(path: Place, table: pd.DataFrame) -> None:
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky else value
