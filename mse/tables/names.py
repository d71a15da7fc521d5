"""Finds the names that a reader knows among a table's headers or row labels."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from mse.tables.problems import Problems
from mse.tables.sheet import Sheet, Value, as_text, name_key

MOST_TITLE_ROWS = 100


def distinct(names: Sequence[str], numbers: Sequence[int]) -> list[str]:
    """Names that repeat get their number in brackets."""
    names = list(names)
    while len(counts := Counter(names)) < len(names):
        names = [f"{a} ({n})" if counts[a] > 1 else a for a, n in zip(names, numbers, strict=True)]
    return names


@dataclass(frozen=True)
class Layout:
    """What a table is called and what it holds. Other spellings follow a bar: "weight|wt"."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    may_be_transposed: bool = False
    may_be_empty: bool = True
    may_lack_numbers: bool = False  # then any row of two or more values counts

    @property
    def sheet_names(self) -> list[str]:
        return self.name.split("|")

    @cached_property
    def by_key(self) -> dict[str, str]:
        spellings = (entry.split("|") for entry in self.required + self.optional)
        return {name_key(spelling): names[0] for names in spellings for spelling in names}

    def matches(self, labels: Sequence[Value]) -> int:
        return len({name_key(v) for v in labels if isinstance(v, str)} & self.by_key.keys())


def best_row(sheet: Sheet, layout: Layout) -> tuple[int, int]:
    """The first of the top rows with the most known names, and how many it has."""
    counts = [layout.matches(row) for row in sheet.rows[:MOST_TITLE_ROWS]] or [0]
    return counts.index(max(counts)), max(counts)


class Names:
    """Where each known name stands among the labels in one row of a sheet."""

    def __init__(self, sheet: Sheet, row: int, layout: Layout, noun: str) -> None:
        self._sheet, self._row, self._layout, self._noun = sheet, row, layout, noun
        self.labels = [as_text(sheet.value(row, c)) for c in range(sheet.width)]
        self._found: dict[str, list[int]] = {}
        self.others: list[int] = []
        for position, label in enumerate(self.labels):
            if name := layout.by_key.get(name_key(label)):
                self._found.setdefault(name, []).append(position)
            else:
                self.others.append(position)
        self.positions = {name: found[0] for name, found in self._found.items()}
        self._absences: dict[str, str] = {}

    def absence(self, name: str) -> str:
        """The complaint that a name is missing."""
        if name not in self._absences:
            near = self._nearest(name)
            fix = "Add it."
            if near is not None:
                address = self._sheet.address(self._row, near)
                fix = f"If '{self.labels[near]}' in {address} is meant, rename it; else add one."
            self._absences[name] = f"there is no {self._noun} '{name}'. {fix}"
        return self._absences[name]

    def check(self, problems: Problems) -> set[str]:
        """Report names that are missing, misspelt or repeated. Returns the first two kinds."""
        required = {entry.split("|")[0] for entry in self._layout.required}
        # A misspelt optional name would otherwise fall back on its default without a word.
        lacking = [
            name
            for name in dict.fromkeys(self._layout.by_key.values())
            if name not in self.positions and (name in required or self._nearest(name) is not None)
        ]
        for text in (*map(self.absence, lacking), *self._repeats()):
            problems.errors.add(self._sheet.place, text)
        return set(lacking)

    def _repeats(self) -> Iterator[str]:
        below = range(self._row + 1, len(self._sheet.rows))
        for name, (first, *later) in self._found.items():
            for other in later:
                if any(self._sheet.value(r, first) != self._sheet.value(r, other) for r in below):
                    where = " and ".join(self._sheet.address(self._row, c) for c in (first, other))
                    yield f"{where} both name the {self._noun} '{name}'. Keep one."

    def _nearest(self, name: str) -> int | None:
        others = {name_key(self.labels[position]): position for position in self.others}
        nearest = get_close_matches(name_key(name), others, n=1, cutoff=0.8)
        if not nearest:
            return None
        # "Age_max_old" is no misspelling of one name if it is nearer still to another.
        (meant,) = get_close_matches(nearest[0], self._layout.by_key, n=1, cutoff=0)
        return others[nearest[0]] if self._layout.by_key[meant] == name else None
