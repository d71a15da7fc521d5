"""The limits on SSB that come with a run."""

import math

from mse.errors import InputError
from operating_models.sms.parameters import Layout
from operating_models.sms.reader.folder import END, Folder

_FILE = "reference_points.in"
_COLUMNS = ("Flim", "Fpa", "Blim", "Bpa")
_PLACEHOLDER = 1.0  # -1, 0 and 1 all stand for no value


def read_blim(folder: Folder, layout: Layout) -> dict[str, float]:
    """Tonnes, for the stocks that have one. No fit needs the file, so a fault in it is a note."""
    if not folder.has(_FILE):
        return {}
    try:
        return _blim(folder, layout)
    except InputError as error:
        folder.notes.append(f"No Blim is taken from the run. {' '.join(error.problems)}")
        return {}


def _blim(folder: Folder, layout: Layout) -> dict[str, float]:
    """Other predators come first, if they have rows."""
    numbers, stocks = folder.numbers(_FILE), layout.names[: layout.n_assessed]
    size = len(stocks) * len(_COLUMNS)
    marked = numbers.peek(size) == END and math.isnan(numbers.peek(size + 1))
    n_rows = len(stocks) if numbers.remaining == size or marked else len(layout.names)
    table = numbers.array(f"{', '.join(_COLUMNS)} of each species", n_rows, len(_COLUMNS))
    numbers.finish(END, optional=True)
    limits = table[-len(stocks) :, _COLUMNS.index("Blim")].tolist()
    return {name: blim for name, blim in zip(stocks, limits, strict=True) if blim > _PLACEHOLDER}
