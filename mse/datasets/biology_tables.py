"""Arrays that rows fill in, where a row with a blank year or sex stands for all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mse.arrays import Array
from mse.datasets.cells import Numbered, chosen, rescaled, sexes_in, word
from mse.datasets.layouts import AGE, SEXES
from mse.tables import NON_NEGATIVE, SHARE, Row, Table, spans

_LIMITS = {"female_share": SHARE}
_FOR_BOTH_SEXES = ("maturity", "female_share")


@dataclass(frozen=True)
class Shape:
    """The sexes and true ages of a species."""

    n_sexes: int
    ages: range


def rows_by(table: Table, column: str, names: Sequence[str]) -> dict[str, list[Row]]:
    """The rows of each of `names`. Any other name is a mistake."""
    groups: dict[str, list[Row]] = {name: [] for name in names}
    for row in table.rows:
        if (group := chosen(row[column], column, groups)) is not None:
            group.append(row)
        else:
            table.intact = False
    return groups


def filled(
    rows: Sequence[Row], key: str, span: range, n_sexes: int, read: Callable[[Row], Array], of: str
) -> Array:
    """By (`key` over `span`, sex, value). A row that names its `key` or sex overrules one that
    does not. Years outside the span are passed over."""
    table, placed = rows[0].table, dict[tuple[int | None, tuple[int, ...]], Row]()
    for row in rows:
        sexes = sexes_in(row["sex"], n_sexes)
        place = None if row[key].blank and key == "year" else row.key(key)
        if sexes is None or (place is None and not (row[key].blank and key == "year")):
            table.intact = False
        elif (first := placed.setdefault((place, tuple(sexes)), row)) is not row:
            row.at(0).refuse(
                f"{of} is already given in the row of {first.at(0).address}. Keep one."
            )
    values = {place: read(row) for place, row in placed.items()}
    result = np.full((len(span), n_sexes, max(map(len, values.values()), default=1)), np.nan)
    known = np.zeros(result.shape[:2], dtype=bool)
    for place, own in sorted(values, key=lambda keys: (keys[0] is not None, -len(keys[1]))):
        if place is None or place in span:
            where = slice(None) if place is None else place - span.start, list(own)
            result[where], known[where] = values[place, own], True
    for sex in np.flatnonzero(~known.all(axis=0)):
        missing = spans(np.array(span)[~known[:, sex]])
        whose = f" ({SEXES[sex]})" if n_sexes == 2 else ""
        table.lacks(f"{of}{whose} is missing for {key} {missing}. Add rows.")
    return result


def scalars(
    rows: Sequence[Row], years: range, read: Callable[[Row], float | None], of: str
) -> Array:
    return filled(rows, "year", years, 1, lambda row: np.array([read(row)], float), of)[:, 0, 0]


def at_age(
    table: Table, owner: str, shapes: Mapping[str, Shape], quantities: Sequence[str], years: range
) -> dict[str, dict[str, Array]]:
    """For each species or fleet, the quantities that it has rows for, by (year, sex, age)."""
    columns, result = Numbered(table, AGE), dict[str, dict[str, Array]]()
    for name, rows in rows_by(table, owner, list(shapes)).items():
        shape, groups = shapes[name], dict[str, list[Row]]()
        for row in rows:
            if quantity := word(row["quantity"], quantities):
                groups.setdefault(quantity, []).append(row)
            else:
                table.intact = False
        result[name] = {}
        for quantity, own in groups.items():
            allowed = _LIMITS.get(quantity, NON_NEGATIVE)
            read = partial(columns.values, numbers=shape.ages, allowed=allowed)
            n_sexes = 1 if quantity in _FOR_BOTH_SEXES else shape.n_sexes
            result[name][quantity] = filled(
                own, "year", years, n_sexes, read, f"{quantity} of {name}"
            )
    return result


def transitions(
    rows: Sequence[Row], shape: Shape, columns: Numbered, bins: range, of: str
) -> Array | None:
    """(sex, true age, bin): how the fish of each age are shared among read ages or lengths."""

    def read(row: Row) -> Array:
        return rescaled(columns.values(row, bins, NON_NEGATIVE, default=0.0))

    if not rows:
        return None
    by_age = filled(rows, "true_age", shape.ages, shape.n_sexes, read, of)
    return np.ascontiguousarray(by_age.swapaxes(0, 1))
