"""The layout of one Lowestoft file: a quantity by year and age, or the surveys."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.datasets.reading import MOST_YEARS
from mse.errors import InputError
from mse.importing.ices import Index
from mse.importing.remarks import Remarks
from mse.tables.book import content_of
from mse.tables.delimited import decode
from mse.tables.numbers import Notation, looks_like_number
from mse.tables.sheet import as_text, tidy

_BY_YEAR_AND_AGE, _BY_AGE, _ONE_NUMBER, _BY_YEAR = 1, 2, 3, 5
_THOUSANDS_SPACE = r"(?<=\d)[\xa0\u202f\u2009]\d{3}(?!\d)"


class Lines:
    """Those that are neither blank nor comments. The first is the title, whatever it holds."""

    def __init__(self, file: Path) -> None:
        text = decode(str(file), content_of(file))[0].rstrip("\x1a")
        lines = enumerate(re.split(r"\r*\n|\r", text), start=1)
        kept = [(n, line) for n, line in lines if n == 1 or line.strip(" \t,;\xa0")[:1] not in "#"]
        # Where the title itself is a comment or follows blank lines, the next line may be text.
        if kept[1:] and kept[0][1].strip()[:1] in "#" and not re.match(r"\W*\d+\b", kept[1][1]):
            del kept[0]
        self.file, self.texts = file, [line for _, line in kept]
        self.line_numbers = [n for n, _ in kept]
        # The header's whole numbers show whether commas part values or mark decimals.
        commas = any(re.match(r'[\s"]*\d{4}[\s"]*,[\s"]*\d{4}', line) for line in self.texts[2:4])
        mark = "[;,]" if commas else r"(?:;|,(?!\d))"
        parting = re.compile(rf"\s*{mark}\s*|(?!{_THOUSANDS_SPACE})\s+")
        self.words = [
            parting.split(line.partition("#")[0].replace('"', "").strip()) for line in self.texts
        ]
        self.notation = Notation.of(word for line in self.words[1:] for word in line)

    def place(self, i: int) -> str:
        return f"{self.file}, line {self.line_numbers[i]}"

    def numbers(self, i: int, n: int, what: str) -> list[float]:
        """The first n of line i, with NaN for NA."""
        if i >= len(self.words):
            raise InputError(f"{self.file}: the file ends before {what}. It may be cut short.")
        if len(words := self.words[i][:n]) < n or not words[-1]:
            raise InputError(
                f"{self.place(i)}: {what} needs {n} values. Write NA for a missing one."
            )
        values = []
        for word in words:
            try:
                values.append(np.nan if tidy(word) is None else self.notation.parse(word))
                if np.isinf(values[-1]):
                    raise ValueError("is too large")
            except ValueError as error:
                raise InputError(
                    f"{self.place(i)}: '{as_text(word)[:40]}' {error}, in {what}."
                ) from None
        return values

    def whole(self, i: int, n: int, what: str) -> list[int]:
        values = self.numbers(i, n, what)
        if not all(
            isfinite(value) and value == int(value) and abs(value) < 10_000 for value in values
        ):
            raise InputError(f"{self.place(i)}: {what} must be whole numbers.")
        return list(map(int, values))

    def span(self, i: int, what: str) -> range:
        first, last = self.whole(i, 2, f"the first and last {what}")
        if not 0 <= last - first < MOST_YEARS:
            raise InputError(f"{self.place(i)}: {first} and {last} are no first and last {what}.")
        return range(first, last + 1)

    def is_data(self, i: int) -> bool:
        words = self.words[i][:2] if i < len(self.words) else []
        return bool(words) and all(looks_like_number(word) or word == "NA" for word in words)


@dataclass(frozen=True)
class Quantity:
    file: Path
    years: range
    ages: range
    values: Array  # year, and age or one column for all ages


def quantity_in(file: Path, remarks: Remarks) -> Quantity:
    lines = Lines(file)
    years, ages, (shape,) = (
        lines.span(2, "year"),
        lines.span(3, "age"),
        lines.whole(4, 1, "the shape"),
    )
    if shape not in (_BY_YEAR_AND_AGE, _BY_AGE, _ONE_NUMBER, _BY_YEAR):
        raise InputError(
            f"{lines.place(4)}: the shape {shape} cannot be read. Allowed: 1 (a row for each "
            "year), 2 (one row for all years), 3 (one number) and 5 (a number for each year)."
        )
    n = len(ages) if shape in (_BY_YEAR_AND_AGE, _BY_AGE) else 1
    if shape in (_BY_AGE, _ONE_NUMBER):
        rows, end = [lines.numbers(5, n, "the values")] * len(years), 6
    else:
        rows = [lines.numbers(5 + i, n, f"the row of {year}") for i, year in enumerate(years)]
        end = 5 + len(years)
    if lines.is_data(end):
        remarks.warnings.append(
            f"{lines.place(end)}: there are more rows than the header's years and shape call "
            "for, and those from here on are left out."
        )
    return Quantity(file, years, ages, np.array(rows))


def indices_in(file: Path) -> Iterator[Index]:
    """The count of fleets on the second line is often wrong, and is not used."""
    lines, i = Lines(file), 2
    lines.numbers(1, 1, "the count of surveys")
    while i < len(lines.texts):
        name = as_text(tidy(lines.texts[i].strip(' \t,;"')))
        if lines.is_data(i) and len(list(filter(None, lines.words[i]))) > 1:
            raise InputError(
                f"{lines.place(i)}: a survey's name should stand here. Check the years of the "
                "survey above."
            )
        years = lines.span(i + 1, f"year of {name}")
        start, end = lines.numbers(i + 2, 4, f"the two codes, start and end of {name}")[2:]
        of_biomass = lines.whole(i + 3, 1, f"the ages of {name}")[0] < 0
        ages = range(1) if of_biomass else lines.span(i + 3, f"age of {name}")
        rows = np.array(
            [
                lines.numbers(i + 4 + k, 1 + len(ages), f"the effort and ages of {name} in {year}")
                for k, year in enumerate(years)
            ]
        )
        yield Index(
            name=name,
            years=np.array(years),
            ages=np.array(ages),
            values=np.where(rows[:, :1] > 0, rows[:, 1:] / rows[:, :1], np.nan),
            time=(start + end) / 2,
            measure="ssb" if of_biomass else "numbers",
        )
        i += 4 + len(years)
