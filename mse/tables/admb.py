"""The files of AD Model Builder programs: streams of numbers, with comments from `#` on."""

import math
import re
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import InputError
from mse.tables.cells import ANY, LONGEST_SHOWN, Range
from mse.tables.delimited import decode
from mse.tables.limits import check_bytes
from mse.tables.problems import MOST_CELLS_NAMED

SUBFOLDERS = ("input", "output")
_LINE_BREAK = re.compile(r"\r*\n|\r")
_COMMENT = re.compile(r"#[^\n]*")
_LABEL = re.compile(r"^[ \t]*#[ \t]*([A-Za-z_][\w\[\]()]*)[ \t]*:[ \t]*$", re.MULTILINE)
_LOOKALIKES = str.maketrans("\u2212\u2013\ufeff\x1a", "--  ")
_COUNT = Range(0, 1e6)
_WHOLE = Range(-1e15, 1e15)


def run_files(folder: Path) -> list[Path]:
    """The files of a run's folder, which is flat or split into input/ and output/."""
    if not folder.is_dir():
        fault = "this is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {fault}. Name the folder that holds the run's files.")
    try:
        inner = sorted(p for p in folder.iterdir() if p.name.lower() in SUBFOLDERS and p.is_dir())
        paths = [path for place in (folder, *inner) for path in sorted(place.iterdir())]
        return [path for path in paths if path.is_file() and not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read ({error.strerror}).") from None


def find_file(folder: Path, name: str) -> Path | None:
    """The run's file of this name, in any letter case."""
    found = [path for path in run_files(folder) if path.name.lower() == name.lower()]
    return min(found, key=lambda path: path.name != name, default=None)


def read_text(path: Path) -> str:
    """In any usual encoding, with lines that end in a line feed."""
    try:
        check_bytes(str(path), path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}).") from None
    try:
        text, _ = decode(str(path), content)
    except InputError:
        raise InputError(f"{path}: the file is damaged, or not text. Save it as text.") from None
    return _LINE_BREAK.sub("\n", text).translate(_LOOKALIKES)


class Numbers:
    """A file's numbers, taken in order and by the name of the `item` that they stand for.

    Values that are not allowed are collected in `problems`, and `finish` raises them together.
    A fault after which the position is in doubt raises InputError at once.
    """

    def __init__(self, path: Path, text: str | None = None, first_line: int = 1) -> None:
        """`text`, if given, is the part of the file from `first_line` on."""
        self.path, self._first_line = path, first_line
        self._noun = "file" if text is None else "entry"
        lines = _COMMENT.sub("", read_text(path) if text is None else text).split("\n")
        by_line = [line.split() for line in lines]
        self._words = [word for words in by_line for word in words]
        self._line_ends = list(accumulate(map(len, by_line)))
        self._start = self._position = 0
        self._item = ""
        self.problems: list[str] = []

    @property
    def remaining(self) -> int:
        return len(self._words) - self._position

    def array(
        self, item: str, *shape: int, allowed: Range = ANY, missing: float | None = None
    ) -> Array:
        """The last index runs fastest. Values equal to the code `missing` become NaN."""
        values = self._take(item, math.prod(shape))
        absent = np.zeros(len(values), bool) if missing is None else values == missing
        code = "" if missing is None else f", or {missing:g} for a missing value"
        self.refuse(_outside(values, allowed) & ~absent, f"{allowed.describe('a number')}{code}")
        return np.where(absent, np.nan, values).reshape(shape)

    def number(self, item: str, allowed: Range = ANY) -> float:
        return float(self.array(item, allowed=allowed))

    def integers(self, item: str, *shape: int, allowed: Range = _WHOLE) -> Ints:
        """Sizes and switches decide what follows, so a bad one ends the reading."""
        values = self._take(item, math.prod(shape))
        bad = _outside(values, allowed) | _outside(values, _WHOLE) | (values != np.round(values))
        if bad.any():
            self.refuse(bad, (ANY if allowed is _WHOLE else allowed).describe("a whole number"))
            self.check()
        return values.astype(np.int64).reshape(shape)

    def integer(self, item: str, allowed: Range = _WHOLE) -> int:
        return int(self.integers(item, allowed=allowed))

    def count(self, item: str) -> int:
        return self.integer(item, _COUNT)

    def words(self, n: int) -> list[str]:
        """Up to `n` of the entries yet to be taken, as they are written."""
        return self._words[self._position : self._position + n]

    def word(self) -> str:
        """An entry that is no number, such as a file's name."""
        self._position += 1
        return self._words[self._position - 1]

    def peek(self, ahead: int = 0) -> float:
        """A number yet to be taken (the file's last for -1), or NaN."""
        index = self._position + ahead if ahead >= 0 else len(self._words) + ahead
        return _parse(self._words[index]) if 0 <= index < len(self._words) else math.nan

    def place(self, index: int = 0) -> str:
        """Where the last item's number `index`, counted flat from 0, stands."""
        position = min(self._start + index, len(self._words) - 1)
        line = self._first_line + int(np.searchsorted(self._line_ends, position, side="right"))
        return f"{self.path}, line {line} ({self._item})"

    def refuse(self, bad: np.ndarray, allowed: str) -> None:
        """Report the numbers of the last item where `bad`, of that item's shape, is true."""
        indices = np.flatnonzero(bad)
        for index in indices[:MOST_CELLS_NAMED]:
            found = self._words[self._start + index][:LONGEST_SHOWN]
            self.problems.append(f"{self.place(index)}: found {found}. Allowed: {allowed}.")
        if len(indices) > MOST_CELLS_NAMED:
            self.problems[-1] += f" So for {len(indices) - MOST_CELLS_NAMED} more numbers."

    def check(self) -> None:
        """Raise the problems found so far."""
        if self.problems:
            raise InputError(*self.problems)

    def finish(self, marker: float | None = None, optional: bool = False) -> None:
        """Expect the end `marker`, after which anything may follow, or else the end itself."""
        if marker is not None and not (optional and not self.remaining):
            found = self._take(f"the end marker {marker:g}", 1)[0]
            if found != marker:
                self.problems.append(
                    f"{self.place()}: found {found:g}. There is a number too many or too few "
                    "above, or a count or a range of years does not match the data."
                )
        elif self.remaining:
            self.problems.append(
                f"{self.place(self._position - self._start)}: the {self._noun} should end, but "
                f"{self.remaining} more follow. Remove them, or correct the counts."
            )
        self.check()

    def _take(self, item: str, size: int) -> Array:
        self._item, self._start = item, self._position
        words = self._words[self._start : self._start + size]
        values = np.fromiter(map(_parse, words), float, len(words))
        if not np.isfinite(values).all():
            self.refuse(~np.isfinite(values), "a number with a decimal point, or # and a comment")
            self.check()
        if len(words) < size:
            where = self.place(len(words)) if self._words else f"{self.path} ({item})"
            raise InputError(
                *self.problems,
                f"{where}: the {self._noun} ends after {len(words)} of the {size} numbers needed. "
                "Add what is missing, here or above, or correct the counts.",
            )
        self._position += size
        return values


class Parameters:
    """A .par file: each parameter's values follow a line `# name:`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path)
        header = re.search(r"Objective function value\s*=\s*(\S+)", text)
        self.objective = _parse(header[1]) if header else math.nan
        self._entries = {name: (body, line) for name, body, line in _entries(text)}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def numbers(self, name: str) -> Numbers:
        if name not in self._entries:
            raise InputError(f"{self.path}: there is no line '# {name}:'. Add it, with its values.")
        return Numbers(self.path, *self._entries[name])

    def array(self, name: str, *shape: int, allowed: Range = ANY) -> Array:
        """Without a shape, all the values that there are."""
        numbers = self.numbers(name)
        values = numbers.array(name, *(shape or (numbers.remaining,)), allowed=allowed)
        numbers.finish()
        return values


def _entries(text: str) -> Iterator[tuple[str, str, int]]:
    preamble, *parts = _LABEL.split(text)
    line = 1 + preamble.count("\n")
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        yield name, body, line
        line += body.count("\n")


def _parse(word: str) -> float:
    try:
        return math.nan if "_" in word else float(word)
    except ValueError:
        return math.nan


def _outside(values: Array, allowed: Range) -> np.ndarray:
    too_low = values <= allowed.low if allowed.above else values < allowed.low
    return too_low | (values > allowed.high)
