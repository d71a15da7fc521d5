"""A look at a workbook's XML for two things that calamine does not tell.

It returns error cells as blank ones, which would pass for missing observations. And it builds
a sheet's whole rectangle, so one stray cell in the far corner would exhaust memory.
"""

import re
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from mse.tables.limits import check_cells
from mse.tables.sheet import Unreadable

Faults = dict[tuple[int, int], Unreadable]  # by row and column

_ADDRESS = re.compile(r"([A-Za-z]+)(\d+)")
# A formula, a declaration, or a cell that has a prefix or does not begin with a near address.
_UNUSUAL = re.compile(rb'<(?:f[\s/>]|!|[\w.-]+:[cf][\s/>]|c(?=[\s/>])(?! r="[A-H]?[A-Z]\d{1,4}"))')
_ERROR_MARKS = b'"e"', b"'e'", b"&#"
_NOT_CALCULATED = Unreadable("a formula with no saved result (open the file and save it again)")


def _local(name: str) -> str:
    return name.rpartition(":")[2].rpartition("}")[2]


class _Scan:
    def __init__(self, place: str) -> None:
        self.begin_sheet(place)

    def begin_sheet(self, place: str) -> None:
        self.place = place
        self.faults: Faults = {}
        self.row = self.column = -1
        self.height = self.width = 0
        self.text = ""

    def run(self, archive: ZipFile, member: str) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.characters
        with archive.open(member) as stream:
            parser.ParseFile(stream)

    def reach(self, height: int, width: int) -> None:
        if height > self.height or width > self.width:
            self.height, self.width = max(self.height, height), max(self.width, width)
            check_cells(self.place, self.height, self.width)

    def mark_error(self) -> None:
        self.faults[self.row, self.column] = Unreadable(
            f"the spreadsheet error {self.text.strip()}"
        )

    def characters(self, text: str) -> None:
        self.text = text

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError


class _XlsxScan(_Scan):
    kind = ""
    formula = filled = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self.text = _local(tag), ""
        if tag == "c":
            self.kind, self.formula, self.filled = attributes.get("t", "n"), False, False
            self.column += 1
            if address := _ADDRESS.fullmatch(attributes.get("r", "")):
                column = 0
                for letter in address[1].upper():
                    column = 26 * column + ord(letter) - ord("A") + 1
                self.row, self.column = int(address[2]) - 1, column - 1
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1

    def end(self, tag: str) -> None:
        tag = _local(tag)
        if tag == "f":
            self.formula = True
        elif tag == "is" or (tag == "v" and (self.text or self.kind == "str")):
            self.filled = True
            if self.kind == "e":
                self.mark_error()
        elif tag == "c" and (self.filled or self.formula):
            self.reach(self.row + 1, self.column + 1)
            if not self.filled:
                self.faults[self.row, self.column] = _NOT_CALCULATED


class _OdsScan(_Scan):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self.file = file
        self.by_sheet: dict[str, Faults] = {}
        self.n_rows = self.n_columns = 1
        self.in_error = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            name = attributes.get("table:name", "")
            self.begin_sheet(f"{self.file}, sheet '{name}'")
            self.by_sheet[name], self.row = self.faults, 0
        elif tag == "table:table-row":
            self.n_rows, self.column = int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.n_columns = int(attributes.get("table:number-columns-repeated", 1))
            self.in_error, self.text = attributes.get("calcext:value-type") == "error", ""
            if self.in_error or "office:value-type" in attributes:
                self.reach(self.row + self.n_rows, self.column + self.n_columns)

    def end(self, tag: str) -> None:
        if tag == "table:table-row":
            self.row += self.n_rows
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if self.in_error:
                self.mark_error()
            self.column += self.n_columns


def ods_faults(file: str, archive: ZipFile) -> dict[str, Faults]:
    scan = _OdsScan(file)
    scan.run(archive, "content.xml")
    return scan.by_sheet


def xlsx_faults(file: str, archive: ZipFile, sheet: str) -> Faults:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    workbook = ElementTree.fromstring(archive.read(members["xl/workbook.xml"]))
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    entry = next(e for e in workbook.iter() if _local(e.tag) == "sheet" and e.get("name") == sheet)
    link = next(value for key, value in entry.items() if _local(key) == "id")
    target = next(e.attrib["Target"] for e in links if e.get("Id") == link)
    member = members["xl/" + target.lower().lstrip("/").removeprefix("xl/")]
    scan = _XlsxScan(f"{file}, sheet '{sheet}'")
    if not _is_plain(archive.read(member)):
        scan.run(archive, member)
    return scan.faults


def _is_plain(xml: bytes) -> bool:
    """Whole, with no formula, error or far cell. That is far quicker to see than to scan."""
    is_whole = xml.rstrip().endswith(b"</worksheet>")
    return is_whole and not _UNUSUAL.search(xml) and not any(own in xml for own in _ERROR_MARKS)
