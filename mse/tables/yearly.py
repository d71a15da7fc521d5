"""One column of a table by year, such as a climate projection."""

from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.errors import InputError
from mse.tables.book import single_table
from mse.tables.names import Layout
from mse.tables.problems import Problems, spans


def read_yearly(path: Path, column: str, years: range) -> Array:
    """From a CSV file or a workbook's first sheet, with a Year column. Every year must be there."""
    problems, values = Problems(), {}
    table = single_table(path, Layout(path.stem, ("Year", column)), problems)
    for year, rows in table.grouped("Year").items() if not problems.errors else ():
        if year in years:
            values[year] = rows[0][column].number()
            for row in rows[1:]:
                row["Year"].refuse(f"{year} repeats {rows[0]['Year'].address}. Keep one row.")
    if not problems.errors and (missing := set(years) - set(values)):
        problems.errors.add(str(path), f"{column} has no value for {spans(missing)}. Add them.")
    if problems.errors:
        raise InputError(*problems.errors.lines())
    return np.array([values[year] for year in years])
