"""Reading an accepted assessment's numbers and F, its settings, and its own figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any
from unicodedata import normalize

import numpy as np

from mse.arrays import Array
from mse.contracts import Biology, Stock
from mse.contracts.estimates import StockEstimates
from mse.contracts.options import validated
from mse.datasets import layouts
from mse.datasets.biology_tables import filled, rows_by
from mse.datasets.cells import Numbered, chosen, name_in, new_name, setting_in, table_in, word
from mse.dynamics.recruitment import Recruitment
from mse.errors import InputError
from mse.tables import NON_NEGATIVE, Book, Problems, Range, Row, Table, name_key
from mse.tables.limits import check_cells

_QUANTITIES = ("numbers", "F", "survival_sd")
_TONNES = ("", "t", "mt", "tonne", "tonnes", "metrictons")
# Those that are used, however they are spelt.
_POINTS = {"blim": "Blim", "btrigger": "Btrigger", "msybtrigger": "Btrigger", "fmsy": "Fmsy"}
_DRAW = Range(0, meaning="blank or 0 is the best estimate")


def read_estimates(book: Book, biology: Biology, problems: Problems) -> tuple[StockEstimates, ...]:
    """By stock, or none if there is no table of estimates."""
    table = table_in(book, layouts.ESTIMATES, problems, needed=False)
    if not table.rows:
        if book.has(layouts.ESTIMATES):  # or the observations would be fitted in their place
            table.lacks("the table has no rows of numbers. Fill it in, or remove it.")
        return ()
    others = layouts.ESTIMATE_SETTINGS, layouts.REPORTED, layouts.REPORTED_POINTS
    at_age, settings, reported, points = (
        rows_by(own, "species", biology.species)
        for own in (table, *(table_in(book, layout, problems, needed=False) for layout in others))
    )
    return tuple(
        StockEstimates(
            **_at_age(table, at_age[stock.name], biology, s),
            **_settings(settings[stock.name], stock),
            reported=_reported(reported[stock.name], biology),
            reference_points=_points(points[stock.name]),
        )
        for s, stock in enumerate(biology.stocks)
    )


def _at_age(table: Table, rows: Sequence[Row], biology: Biology, species: int) -> dict[str, Any]:
    stock = biology.stocks[species]
    fisheries = [f.name for f in biology.fleets if f.species == species and f.kind == "fishery"]
    groups = _grouped(rows, fisheries)
    ages = range(stock.first_age, stock.first_age + stock.n_ages)
    read = partial(Numbered(table, layouts.AGE).values, numbers=ages, allowed=NON_NEGATIVE)
    years = range(biology.first_year, biology.last_year + 1)
    draws = sorted({0}.union(*groups.values()))
    check_cells(table.sheet.place, len(draws) * (1 + len(fisheries)), stock.weight.size)

    def by_draw(quantity: str, fleet: str = "") -> Array:
        of, own = f"{quantity} of {fleet or stock.name}", groups.get((quantity, fleet), {})
        if not own:
            table.lacks(f"there are no rows for {of}. Add one for each year.")
            return np.zeros((len(draws), *stock.weight.shape))
        given = {
            draw: filled(
                part, "year", years, stock.n_sexes, read, of + f", draw {draw}" * (draw > 0)
            )
            for draw, part in own.items()
        }
        if len(given) > (0 in given) and (absent := [d for d in draws[1:] if d not in given]):
            table.lacks(f"{of} is missing for draw {absent[0]}. Add rows.")
        best = given[0] if 0 in given else np.median(list(given.values()), axis=0)
        return np.stack([given.get(draw, best) for draw in draws])

    spread = [row for part in groups.get(("survival_sd", ""), {}).values() for row in part]
    for extra in spread[1:]:
        extra["quantity"].refuse(f"survival_sd of {stock.name} takes one row. Remove this one.")
    return {
        "numbers": by_draw("numbers"),
        "F": {name: by_draw("F", name) for name in fisheries},
        "survival_sd": read(spread[0]) if spread else None,
    }


def _grouped(
    rows: Sequence[Row], fisheries: Sequence[str]
) -> dict[tuple[str, str], dict[int, list[Row]]]:
    """By quantity and fleet, and then by draw. A stock's only fishery need not be named."""
    groups: dict[tuple[str, str], dict[int, list[Row]]] = {}
    names, only = {name: name for name in fisheries}, fisheries[0] if len(fisheries) == 1 else None
    for row in rows:
        quantity, draw = word(row["quantity"], _QUANTITIES), row.key("draw", _DRAW, default=0)
        fleet = chosen(row["fleet"], "fishery", names, only) if quantity == "F" else ""
        if quantity not in ("F", None) and not row["fleet"].blank:
            row["fleet"].refuse(f"{quantity} is of the whole stock. Leave the cell blank.")
        if quantity is None or draw is None or fleet is None:
            row.table.intact = False
        else:
            groups.setdefault((quantity, fleet), {}).setdefault(draw, []).append(row)
    return groups


def _settings(rows: Sequence[Row], stock: Stock) -> dict[str, Any]:
    if not rows:
        return {}
    row = rows[0]
    for extra in rows[1:]:
        extra["species"].refuse(f"{stock.name} takes one row. Remove this one.")
    ages = None if row["f_ages"].blank else setting_in("f_ages", row["f_ages"])
    if ages and not stock.first_age <= ages[0] <= ages[1] <= stock.ages[-1]:
        row["f_ages"].reject(f"two ages from {stock.first_age} to {stock.ages[-1]}")
    curve = {}
    for column, name in layouts.CURVE_COLUMNS.items():
        if not row[column].blank and (value := setting_in(name, row[column])) is not None:
            try:
                curve[name] = getattr(validated(Recruitment, {name: value}), name)
            except InputError as error:
                row[column].refuse(" ".join(error.problems))
    for conflict in Recruitment(**curve).conflicts():
        row["recruitment_curve"].refuse(conflict)
    unit = name_in(row["ssb_unit"])
    unit = "tonnes" if name_key(normalize("NFKC", unit)) in _TONNES else unit
    return {"f_ages": tuple(ages) if ages else None, "ssb_unit": unit, "recruitment": curve}


def _reported(rows: Sequence[Row], biology: Biology) -> dict[str, Array]:
    """NaN in the years that are not given."""
    series = {name: np.full(biology.n_years, np.nan) for name in layouts.REPORTED.optional}
    seen = set()
    for row in rows:
        if (year := row.key("year")) is None or not biology.first_year <= year <= biology.last_year:
            continue
        if year in seen:
            row["year"].refuse(f"{year} is listed twice for this species. Keep one row.")
        seen.add(year)
        for name, values in series.items():
            values[year - biology.first_year] = row[name].number(NON_NEGATIVE, default=np.nan)
    return {name: values for name, values in series.items() if not np.isnan(values).all()}


def _points(rows: Sequence[Row]) -> dict[str, float]:
    points: dict[str, float] = {}
    for row in rows:
        if name := new_name(row["point"], points):
            points[_POINTS.get(name_key(name), name)] = row["value"].number(NON_NEGATIVE)
    return points
