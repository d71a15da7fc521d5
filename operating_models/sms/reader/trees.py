"""The index files of the stomach data: nested tables whose rows point into the next."""

import re
from collections.abc import Sequence

import numpy as np

from mse.arrays import Ints
from mse.tables.admb import Numbers, read_text
from mse.tables.cells import Range
from operating_models.sms.reader.folder import Folder

_WORD = re.compile(r"(?<!\S)(?![-+]?\d*\.?\d+(?:[eE][-+]?\d+)?(?!\S))\S+")


class Tree:
    """The last table's rows each span length classes, which are the tree's cells."""

    def __init__(
        self, folder: Folder, name: str, levels: Sequence[tuple[str, Range]], labelled: int = -1
    ) -> None:
        """The level `labelled` has a fourth column, which may be text."""
        path = folder.file(name)
        text = _WORD.sub("-1", re.sub("#.*", " ", read_text(path))) if labelled >= 0 else None
        self.numbers = numbers = Numbers(path, text)
        counts = [numbers.count(f"number of rows by {what}") for what, _ in levels]
        self.labels: list[Ints] = []
        self._parents: list[Ints] = []
        for level, (what, allowed) in enumerate(levels):
            width = 4 if level == labelled else 3
            table = numbers.array(f"rows by {what}", counts[level], width)
            column, (label, first, last) = np.arange(width), table.T[:3]
            numbers.refuse((table % 1 != 0) & (column < 3), "a whole number")
            outside = (label < allowed.low) | (label > allowed.high)
            numbers.refuse(outside[:, None] & (column == 0), allowed.describe(f"a {what}"))
            astray = (last < first - 1) | (first < 0) | (last > 1e6)
            if level + 1 < len(levels):
                astray |= first != np.append(1, last[:-1] + 1)
                astray[-1:] |= last[-1:] != counts[level + 1]
            else:
                astray |= last - first > 1000
            spans = "a first and a last entry, which follow on from the row above to the end"
            numbers.refuse(astray[:, None] & (column == 1), spans)
            numbers.check()
            self.labels.append(label.astype(np.int64))
            self._parents.append(np.repeat(np.arange(len(label)), (last - first + 1).astype(int)))
        owner = self._parents[-1]
        self.length_class = first.astype(np.int64)[owner] + np.arange(len(owner))
        self.length_class -= np.searchsorted(owner, owner)

    def rows(self, level: int, of: int | None = None) -> Ints:
        """The row at `level` above each row of the level `of`, or above each cell."""
        of = len(self.labels) if of is None else of
        rows = np.arange(len(self._parents[of - 1]))
        for parents in reversed(self._parents[level:of]):
            rows = parents[rows]
        return rows

    def label(self, level: int, of: int | None = None) -> Ints:
        return self.labels[level][self.rows(level, of)]
