"""CSV files in any usual encoding, with commas, semicolons, tabs or bars."""

import codecs
import csv
import io
import re
from collections import Counter

from charset_normalizer import from_bytes

from mse.errors import InputError
from mse.tables.limits import MOST_CELLS, check_cells
from mse.tables.numbers import looks_like_number
from mse.tables.sheet import Sheet, tidy

_DELIMITERS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030", "mac_roman", "cp850"]
_SAMPLE = 50_000


def delimited_sheet(file: str, content: bytes) -> Sheet:
    text = _decode(file, content).rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE])
    if text.count(delimiter) + text.count("\n") > MOST_CELLS:
        raise InputError(f"{file}: the table is too large. Allowed: up to {MOST_CELLS:,} cells.")
    rows = _split(file, text, delimiter)
    check_cells(file, len(rows), max(map(len, rows), default=0))
    _check_widths(file, rows, delimiter, ends_in_newline=text.endswith(("\n", "\r")))
    return Sheet(file, [list(map(tidy, row)) for row in rows])


def _decode(file: str, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:_SAMPLE]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        text = "\0" if encoding else _from_code_page(content)
    if "\0" in text:
        raise InputError(f"{file}: this is not a text file, or it is damaged. Save it as CSV.")
    return text


def _from_code_page(content: bytes) -> str:
    """Only names depend on the guess. A few accents are too little to detect anything from."""
    if re.search(rb"[\x80-\xff]{4}", content):
        words = b" ".join(re.findall(rb"[^,;\t\r\n]*", content[:_SAMPLE]))
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        if best is not None:
            return content.decode(best.encoding, errors="replace")
    return content.decode("cp1252", errors="replace")


def _delimiter(sample: str) -> str:
    """The one that sets apart the most numbers. Commas lose a tie: they may be decimal marks."""

    def score(delimiter: str) -> tuple[int, int]:
        lines = [line.split(delimiter) for line in sample.splitlines() if delimiter in line]
        numbers = [sum(looks_like_number(field.strip('" ')) for field in line) for line in lines]
        return sum(n > 0 for n in numbers), len(lines)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    return max(scores, key=scores.__getitem__)


def _split(file: str, text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        for row in reader:
            # A quotation mark left open swallows the rows below it.
            if any(
                _holds_rows(field, delimiter) for field in row if "\n" in field or "\r" in field
            ):
                raise csv.Error
            rows.append(row)
    except csv.Error:
        raise InputError(
            f"{file}, row {len(rows) + 1}: a quotation mark is not closed, or a value is too long."
        ) from None
    return rows


def _holds_rows(field: str, delimiter: str) -> bool:
    lines = (line.split(delimiter) for line in field.splitlines())
    return any(sum(map(looks_like_number, line)) > 1 for line in lines)


def _check_widths(file: str, rows: list[list[str]], delimiter: str, ends_in_newline: bool) -> None:
    """Refuse rows whose values would land under the wrong header. Mends R's short header."""
    data = [i for i, row in enumerate(rows) if any(looks_like_number(f.strip()) for f in row)]
    wordy = [i for i in range(data[0] if data else 0) if any(rows[i])]
    if not wordy or len(header := max((rows[i] for i in wordy), key=len)) < 2:
        # The header has numbers of its own, and is the first of the rows counted as data.
        header, data = (rows[data[0]], data[1:]) if data else ([], [])
    if not data:
        return
    widths = Counter(len(rows[i]) for i in data)
    numbered = [rows[i][0] for i in data] == [str(n + 1) for n in range(len(data))]
    if set(widths) == {len(header) + 1} and numbered and _ends_in_values(rows, data):
        header.insert(0, "")
    usual = widths.most_common(1)[0][0]
    long = [i for i in data if _overflows(rows[i], len(header), usual)]
    if long:
        others = f" (and {len(long) - 1} more)" if len(long) > 1 else ""
        raise InputError(
            f"{file}, row {long[0] + 1}{others}: {len(rows[long[0]])} values stand under "
            f"{len(header)} headers. Put quotes around any value that contains {delimiter!r}."
        )
    last = len(rows) - 1
    if not ends_in_newline and data[-1] == last and len(widths) == 2:
        cut = len(rows[last])
        if cut < usual and widths[cut] == 1:
            raise InputError(
                f"{file}, row {last + 1}: the file ends after {cut} of the row's {usual} values. "
                "It seems to be cut short."
            )


def _ends_in_values(rows: list[list[str]], data: list[int]) -> bool:
    last = [rows[i][-1].strip() for i in data]
    return all(field == "NA" or looks_like_number(field) for field in last)


def _overflows(row: list[str], n_headers: int, usual: int) -> bool:
    """A remark beyond the last header is harmless, and so is a delimiter that ends every row."""
    beyond = [field.strip() for field in row[n_headers:]]
    if any(map(looks_like_number, beyond)):
        return True
    return bool(beyond) and len(row) > usual and all(tidy(field) is None for field in beyond)
