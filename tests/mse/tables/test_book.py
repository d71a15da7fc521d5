import datetime
import gzip
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from mse.errors import InputError
from mse.tables import Book, Layout, Problems, limits, r_files
from tests.workbooks import save_xlsx

CATCH = Layout("catch", ("Year", "Catch"), ("Name",))


def catches(path):
    problems = Problems()
    rows = Book(path, "catch").table(CATCH, problems).rows
    values = [(row["Name"].text, row["Year"].integer(), row["Catch"].number()) for row in rows]
    return "\n".join(problems.errors.lines()) or values


def from_csv(tmp_path, text, encoding="utf-8"):
    (tmp_path / " Catch.CSV").write_bytes(text.encode(encoding))
    return catches(tmp_path)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Églefin", e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        ("Треска атлантическая северная", "cp1251"),
    ],
)
def test_encodings(tmp_path, name, encoding):
    text = f"Name,Year,Catch\r\n{name},2001,1.5\r\n"
    assert from_csv(tmp_path, text, encoding) == [(name, 2001, 1.5)]


def test_a_stray_byte_spoils_no_other_name_and_is_noted(tmp_path):
    text = "Name,Year,Catch\nRaç dérä,2001,1\n".encode() + b"\xe9,2002,2\n"
    (tmp_path / "catch.csv").write_bytes(text)
    table = Book(tmp_path, "catch").table(CATCH, Problems())
    assert table.rows[0]["Name"].text == "Raç dérä"
    assert "not valid UTF-8" in table.problems.notes.lines()[0]


@pytest.mark.parametrize(
    "text",
    [
        "Year;Catch\n2001;1,234\n2002;7\n",
        "Catches, in tonnes, 2001, final\nYear;Catch\n2001;1,234\n2002;7,0\n",
        "sep=;\nYear;Catch\n2001;1,234\n2002;7",
        "Year\tCatch\r2001\t1.234\r\r2002\t7\r",
        'Year,Catch\n2001,"1,234"\n2002,"7,0"\n',
        '"","Year","Catch"\n"1",2001,1.234\n"2",2002,7\n',
        '"Year","Catch"\n"1",2001,1.234\n"2",2002,7\n',
        "Year,Catch\n2001,1.234,\n2002,7,\n",
        "Year,Catch\n2001,1.234,revised\n2002,7\n",
    ],
)
def test_dialects(tmp_path, text):
    assert from_csv(tmp_path, text) == [("", 2001, 1.234), ("", 2002, 7)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Catch\n2001,1,5\n2002,7,5\n", "row 2 (and 1 more): 3 values stand under 2 headers"),
        ('Year,Catch\n2001,"1,234"\n2002,0.5\n', "cell B2 (Catch): '1,234' could mean"),
        ("Year;Catch\n2001;1.234\n2002;987\n", "cell B2 (Catch): '1.234' could mean"),
        ('Name,Year,Catch\n"a,2001,1\nb,2002,2\n', "row 2: a quotation mark is not closed"),
        ("Year,Catch,Sd\n2001,1,2\n2002,1,2\n2003,1", "row 4: the file ends after 2"),
        ("Year,Catch\n2001,\0\n", "not a text file"),
    ],
)
def test_faulty_csv(tmp_path, text, message):
    assert message in from_csv(tmp_path, text)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("#DIV/0!", "the spreadsheet error #DIV/0!"),
        ("#N/A", "the spreadsheet error #N/A"),
        ("=1+1", "a formula with no saved result"),
        (datetime.date(2020, 1, 5), "the date or time 2020-01-05"),
        (True, "'TRUE' is not a number"),
    ],
)
def test_cells_that_hold_no_number(tmp_path, value, message):
    path = save_xlsx({"catch": [[], [None, "Year", "Catch"], [None, 2001, value]]}, tmp_path / "a")
    assert catches(path).startswith(f"{path}, sheet 'catch', cell C3 (Catch): {message}")


def save_ods(path, last_cell):
    def text(words):
        start = '<table:table-cell office:value-type="string">'
        return f"{start}<text:p>{words}</text:p></table:table-cell>"

    content = (
        '<office:document-content xmlns:office="o" xmlns:table="t" xmlns:text="x" '
        'xmlns:calcext="c"><office:body><office:spreadsheet><table:table table:name="catch">'
        f"<table:table-row>{text('Year')}{text('Catch')}</table:table-row>"
        '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
        f"<table:table-row>{text(2001)}{last_cell}</table:table-row>"
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    return path


def test_open_document(tmp_path):
    number = '<table:table-cell office:value-type="float" office:value="2.5"/>'
    assert catches(save_ods(tmp_path / "a.ods", number)) == [("", 2001, 2.5)]
    error = (
        '<table:table-cell office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#REF!</text:p></table:table-cell>'
    )
    problem = catches(save_ods(tmp_path / "b.ods", error))
    assert "cell B4 (Catch): the spreadsheet error #REF!" in problem


def test_r_factors_are_read_by_their_labels(tmp_path):
    frame = pd.DataFrame({"Year": pd.Categorical(["2002", " 2001"]), "Catch": [1.5, 2.0]})
    rdata.write_rds(tmp_path / "a.rds", {"catch": frame})
    rdata.write_rda(tmp_path / "a.RData", {"other": np.ones(2), "data": {"catch": frame}})
    for name in ("a.rds", "a.RData"):
        assert catches(tmp_path / name) == [("", 2002, 1.5), ("", 2001, 2.0)]


def test_r_cells_are_named_by_row_and_column(tmp_path):
    frame = pd.DataFrame({"Year": [2001, 2002], "Catch": [1.5, np.nan]})
    rdata.write_rds(tmp_path / "a.rds", {"catch": frame})
    assert "table 'catch', row 2 (Catch): the cell is blank" in catches(tmp_path / "a.rds")
    rdata.write_rda(tmp_path / "b.rda", {"one": {"catch": frame}, "two": {"catch": frame}})
    with pytest.raises(InputError, match=r"several data lists \(one, two\)"):
        catches(tmp_path / "b.rda")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xlsx", b"", "the file is empty"),
        ("a.xlsx", b"%PDF-1.7", "not of a kind that can be read"),
        ("a.xlsx", b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "cannot be read as a workbook"),
        ("a.rda", gzip.compress(b"RDX3\nX\n\0\0", mtime=0), "cannot be read as R data"),
        ("a.rda", gzip.compress(bytes(range(256)), mtime=0)[:40], "cannot be read as R data"),
        ("a.csv", b"Year,Catch\n", "name its folder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_cannot_be_opened(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        Book(tmp_path / name, "catch")


def test_paths_that_hold_no_tables(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        Book(tmp_path / "a.xlsx", "catch")
    with pytest.raises(InputError, match="holds no CSV files"):
        Book(tmp_path, "catch")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(InputError, match="not an ordinary file"):
            Book(tmp_path / "pipe", "catch")


def test_a_misspelt_sheet_is_offered(tmp_path):
    path = save_xlsx({"cattch": [["Year"]]}, tmp_path / "a.xlsx")
    assert "there is no sheet 'catch'. If 'cattch' is meant, rename it." in catches(path)


def test_a_stray_cell_in_the_far_corner_is_refused_unless_its_sheet_is_unused(tmp_path):
    path = save_xlsx({"catch": [["Year", "Catch"], [2001, 1]], "junk": []}, tmp_path / "a.xlsx")
    workbook = openpyxl.load_workbook(path)
    workbook["junk"]["XFD1048576"] = 1
    workbook.save(path)
    assert catches(path) == [("", 2001, 1)]
    workbook["catch"]["XFD1048576"] = 1
    workbook.save(path)
    assert "reaches row 1048576 and column 16384. Allowed: up to 5,000,000" in catches(path)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.xlsx").open("wb") as file:
        file.truncate(limits.MOST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="Allowed: up to 50 MB"):
        Book(tmp_path / "big.xlsx", "catch")
    assert "too large" in from_csv(tmp_path, "1,2\n" + "," * limits.MOST_CELLS)
    for module in (limits, r_files):
        monkeypatch.setattr(module, "MOST_UNPACKED_BYTES", 1000)
    (tmp_path / "a.rda").write_bytes(gzip.compress(bytes(2000)))
    for path in (tmp_path / "a.rda", save_xlsx({"catch": []}, tmp_path / "a.xlsx")):
        with pytest.raises(InputError, match="too large once unpacked"):
            Book(path, "catch")
