"""The limits on SSB that come with a run."""

import math

from mse.errors import InputError
from operating_models.sms.parameters import Layout
from operating_models.sms.reader.folder import END, Folder

_FILE = "reference_points.in"
_COLUMNS = ("Flim", "Fpa", "Blim", "Bpa")
_PLACEHOLDER = 1.0  # -1, 0 and 1 all stand for no value


def read_limits(folder: Folder, layout: Layout) -> dict[tuple[str, str], float]:
    """Tonnes, by Blim or Bpa and stock. No fit needs the file, so a fault in it is a note."""
    if not folder.has(_FILE):
        return {}
    try:
        return _limits(folder, layout)
    except InputError as error:
        folder.notes.append(f"No Blim is taken from the run. {' '.join(error.problems)}")
        return {}


def _limits(folder: Folder, layout: Layout) -> dict[tuple[str, str], float]:
    """Other predators come first, if they have rows."""
    numbers, stocks = folder.numbers(_FILE), layout.names[: layout.n_assessed]
    size = len(stocks) * len(_COLUMNS)
    marked = numbers.peek(size) == END and math.isnan(numbers.peek(size + 1))
    n_rows = len(stocks) if numbers.remaining == size or marked else len(layout.names)
    table = numbers.array(f"{', '.join(_COLUMNS)} of each species", n_rows, len(_COLUMNS))
    numbers.finish(END, optional=True)
    return {
        (point, name): tonnes
        for name, row in zip(stocks, table[-len(stocks) :].tolist(), strict=True)
        for point, tonnes in zip(_COLUMNS[2:], row[2:], strict=True)
        if tonnes > _PLACEHOLDER
    }
