"""Refuses CSV rows whose values would land under the wrong header, or that were cut off."""

from collections import Counter

from mse.errors import InputError
from mse.tables.names import MOST_TITLE_ROWS, Layout, best_row
from mse.tables.sheet import Sheet, Value, is_number


def check_widths(sheet: Sheet, layout: Layout) -> None:
    rows, header = sheet.rows, _header(sheet, layout)
    if header is None:
        return
    data = [i for i in range(header + 1, len(rows)) if any(map(is_number, rows[i]))]
    if not data:
        return
    widths = Counter(len(rows[i]) for i in data)
    usual, n_headers = widths.most_common(1)[0][0], len(rows[header])
    if long := [i for i in data if _overflows(rows[i], n_headers, usual)]:
        others = f" (and {len(long) - 1} more)" if len(long) > 1 else ""
        raise InputError(
            f"{sheet.place}, row {long[0] + 1}{others}: {len(rows[long[0]])} values stand under "
            f"{n_headers} headers. Put quotes around any value that contains {sheet.delimiter!r}."
        )
    last = len(rows[-1])
    only_short_row = data[-1] == len(rows) - 1 and last < usual == n_headers and widths[last] == 1
    if sheet.ends_mid_line and only_short_row and len(widths) == 2:
        raise InputError(
            f"{sheet.place}, row {len(rows)}: the file ends after {last} of the row's {usual} "
            "values. It seems to be cut short."
        )


def _header(sheet: Sheet, layout: Layout) -> int | None:
    row, found = best_row(sheet, layout)
    if found != 1:
        return row if found else None
    named = [i for i, values in enumerate(sheet.rows[:MOST_TITLE_ROWS]) if layout.matches(values)]
    # Where the names run down a column, the header is at or above the first of them.
    return max(range(row + 1), key=lambda i: len(sheet.rows[i])) if len(named) > 1 else row


def _overflows(row: list[Value], n_headers: int, usual: int) -> bool:
    """A remark beyond the last header is harmless, and so is a delimiter that ends every row."""
    beyond = row[n_headers:]
    if any(map(is_number, beyond)):
        return True
    return bool(beyond) and len(row) > usual and all(value is None for value in beyond)
