"""The sections of Report.sso, as tables whose columns are found by name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import InputError
from mse.tables.book import content_of
from mse.tables.delimited import decode
from mse.tables.limits import MOST_UNPACKED_BYTES
from mse.tables.r_files import unpacked

_BLANK_LINE = re.compile(r"\n[ \t]*\n")


def reports_in(path: Path) -> list[Path]:
    """A file may have any name that ends in .sso. In a folder, its name must hold "report"."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    pattern = (
        r"(?!\W|comp|cum|forecast).*report.*\.sso(\.gz)?" if path.is_dir() else r".*\.sso(\.gz)?"
    )
    found = [file for file in files if re.fullmatch(pattern, file.name.lower())]
    return [file for file in found if file.name.lower() == "report.sso"] or found


def number(word: str) -> float:
    """NaN for `_`, `NA` and any other word that is no finite number."""
    try:
        value = float(word)
    except ValueError:
        return np.nan
    return value if abs(value) < np.inf else np.nan


@dataclass(frozen=True)
class Section:
    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def position(self, column: str) -> int:
        if column not in self.header:
            raise InputError(f"{self.name} has no column {column}. The file may be damaged.")
        return self.header.index(column)

    def where(self, column: str, *words: str) -> "Section":
        at = self.position(column)
        return Section(self.name, self.header, [row for row in self.rows if row[at] in words])

    def during(self, years: range) -> "Section":
        return self.where("Yr", *map(str, years))

    def numbers(self, column: str) -> Array:
        at = self.position(column)
        return np.array([number(row[at]) for row in self.rows])

    def whole(self, column: str, allowed: range) -> Ints:
        values = self.numbers(column)
        good = (values >= allowed.start) & (values < allowed.stop) & (values == values.round())
        if not good.all():
            raise self._damaged(int(good.argmin()), f"a {column} that the model lacks")
        return values.astype(np.int64)

    def at_age(self, n_ages: int) -> Array:
        """By (row, age). Ages run from the column 0."""
        first = self.position("0")
        if list(self.header[first : first + n_ages]) != list(map(str, range(n_ages))):
            raise InputError(f"{self.name} lacks ages 0 to {n_ages - 1}. The file may be damaged.")
        words = (word for row in self.rows for word in row[first : first + n_ages])
        values = np.fromiter(map(number, words), float).reshape(len(self.rows), n_ages)
        if not (good := (values > -1e-6).all(axis=1)).all():
            raise self._damaged(int(good.argmin()), "a value that is negative or no number")
        return values.clip(0)

    def _damaged(self, row: int, fault: str) -> InputError:
        start = " ".join(self.rows[row][:12])[:80]
        return InputError(
            f"{self.name} has {fault}, in the row '{start} ...'. Run the model again."
        )


class Report:
    def __init__(self, file: Path) -> None:
        content = unpacked(str(file), content_of(file, MOST_UNPACKED_BYTES), "a report")
        text = decode(str(file), content)[0]
        self.text = "\n" + (re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text)
        version = re.search(r"3\.\d\d", self.text.lstrip()[:200].partition("\n")[0])
        if not version or version[0] < "3.30":
            fault = f"is of Stock Synthesis {version[0]}" if version else "names no version"
            raise InputError(
                f"{file}: its first line {fault}. Allowed: Report.sso of version 3.30. "
                "Convert an older model with ss_trans, and run it again."
            )

    def setting(self, label: str) -> str:
        """The rest of the first line that starts with `label`."""
        found = re.search(rf"\n[ \t]*{re.escape(label)}(.*)", self.text)
        return found[1].strip() if found else ""

    def value(self, label: str) -> float:
        return number("".join(self.setting(label).split()[:1]))

    def whole(self, label: str, allowed: range) -> int:
        value = self.value(label)
        if not (allowed.start <= value < allowed.stop and value == int(value)):
            raise InputError(
                f"DEFINITIONS gives no {label} from {allowed[0]} to {allowed[-1]}. The file may "
                "be cut short, or from before version 3.30.12. Run the model again."
            )
        return int(value)

    def start_of(self, name: str) -> int | None:
        """A list of contents names each section too, so the last line is the one."""
        starts = [found.start() for found in re.finditer(rf"\n[ \t]*{name}(?=\s)", self.text)]
        return starts[-1] if starts else None

    def lines(self, name: str, header: str) -> Iterator[list[str]]:
        """The words of the header and of each line below it. Nothing, if the section is absent."""
        start = self.start_of(name)
        pattern = re.compile(rf"\n[ \t]*{header}[ \t]")
        found = None if start is None else pattern.search(self.text, start, start + 20_000)
        if found:
            if not (end := _BLANK_LINE.search(self.text, found.end())):
                raise InputError(f"the file is cut short, in {name}. Run the model again.")
            yield from map(str.split, self.text[found.start() + 1 : end.start()].split("\n"))

    def section(
        self, name: str, header: str, last: str | None = None, needed: bool = True
    ) -> Section:
        """Rows that stop short of the column `last`, by default the header's last, are skipped."""
        lines = self.lines(name, header)
        columns = next(lines, [])
        if needed and not columns:
            raise InputError(
                f"the section {name} is missing. The file may be cut short, or starter.ss may "
                "switch it off: set its detailed output to 1, and run the model again."
            )
        width = columns.index(last) + 1 if last in columns else len(columns)
        return Section(name, columns[:width], [row for row in lines if len(row) >= width])

    def labelled(self, name: str, header: str, position: int) -> dict[str, float]:
        """The number after each label, which is a line's word at `position`."""
        rows = (row for row in self.lines(name, header) if len(row) > position + 1)
        return {row[position]: number(row[position + 1]) for row in rows}
