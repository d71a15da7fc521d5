"""CSV files in any usual encoding, with commas, semicolons, tabs or bars."""

import codecs
import csv
import io
import re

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
    text, guess = decode(file, content)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE])
    if text.count(delimiter) + text.count("\n") > MOST_CELLS:
        raise InputError(f"{file}: the table is too large. Allowed: up to {MOST_CELLS:,} cells.")
    rows = _split(file, text, delimiter)
    check_cells(file, len(rows), max(map(len, rows), default=0))
    _mend_r_header(rows)
    values = [list(map(tidy, row)) for row in rows]
    return Sheet(
        file,
        values,
        delimiter=delimiter,
        ends_mid_line=not text.endswith(("\n", "\r")),
        guessed_encoding=guess,
    )


def decode(file: str, content: bytes) -> tuple[str, str]:
    """The text, and its encoding if that had to be guessed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:_SAMPLE]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text, guess = content.decode(encoding or "utf-8"), ""
    except UnicodeError:
        guess = encoding or _guess_encoding(content)
        text = content.decode(guess, errors="replace")
    if "\0" in text or (guess and encoding not in (None, "utf-8-sig")):
        raise InputError(f"{file}: this is not a text file, or it is damaged. Save it as CSV.")
    return text, guess


def _guess_encoding(content: bytes) -> str:
    """Only names depend on the guess. A few accents are too little to detect anything from."""
    as_utf8 = content.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte
    if not re.search(rb"[\x80-\xff]{4}", content):
        return "cp1252"
    words = b" ".join(re.findall(rb"[^,;\t\r\n]*", content[:_SAMPLE]))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _delimiter(sample: str) -> str:
    """The one that leaves most of the text as numbers, which a decimal comma does not."""

    def score(delimiter: str) -> tuple[int, int]:
        lines = [line.split(delimiter) for line in sample.splitlines() if delimiter in line]
        fields = (field.strip('" ') for line in lines for field in line)
        return sum(len(field) for field in fields if looks_like_number(field)), len(lines)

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


def _mend_r_header(rows: list[list[str]]) -> None:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    data = [row for row in rows[1:] if row]
    if data and all(
        len(row) == len(rows[0]) + 1
        and row[0] == str(number)
        and (row[-1] == "NA" or looks_like_number(row[-1]))
        for number, row in enumerate(data, start=1)
    ):
        rows[0].insert(0, "")
