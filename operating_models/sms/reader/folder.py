"""The files of a run's folder, and the problems and notes that come up in reading them."""

from functools import cached_property
from pathlib import Path

from mse.arrays import Array
from mse.errors import InputError
from mse.tables.admb import Numbers, Parameters, find_file, read_text
from mse.tables.cells import ANY, Range

END = -999
PARAMETER_FILE = "sms.par"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    def has(self, name: str) -> bool:
        return find_file(self.path, name) is not None

    def file(self, name: str) -> Path:
        path = find_file(self.path, name)
        if path is None:
            raise InputError(
                f"{self.path}: the run needs {name}. Put it in this folder, or in its input/ or "
                "output/."
            )
        return path

    @cached_property
    def parameters(self) -> Parameters | None:
        """The stored estimates, if there is a readable file of them."""
        try:
            return Parameters(self.file(PARAMETER_FILE))
        except InputError:
            return None

    def numbers(self, name: str) -> Numbers:
        return Numbers(self.file(name))

    def array(self, name: str, item: str, *shape: int, allowed: Range = ANY) -> Array:
        """A file that holds one array."""
        numbers = self.numbers(name)
        values = numbers.array(item, *shape, allowed=allowed)
        numbers.finish(END, optional=True)
        return values

    def names(self, name: str, count: int) -> list[str]:
        """One a line, padded with underscores. Free text follows, after a ruler of digits."""
        path = self.file(name)
        lines = [line.partition("#")[0].strip() for line in read_text(path).split("\n")]
        words = [word for line in lines for word in (line.split() if "_" in line else [line])]
        names = [" ".join(word.replace("_", " ").split()) for word in words if word.strip("_")]
        if any(own.startswith("1234567890") for own in names[:count]) or len(names) < count:
            raise InputError(f"{path}: give {count} names, one a line.")
        return names[:count]
