"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from python_calamine import CalamineWorkbook, PasswordError

from mse.errors import InputError
from mse.tables.limits import check_cells, check_unpacked
from mse.tables.sheet import Sheet, tidy
from mse.tables.workbook_xml import Faults, ods_faults, xlsx_faults


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise InputError(f"{place}: the workbook has a password. Save it without one.") from None
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"{place}: cannot be read as a workbook ({error}). It may be damaged, cut short or "
            "another kind of file. Save it again as .xlsx."
        ) from None


def workbook_sheets(file: str, content: bytes) -> dict[str, Callable[[], Sheet]]:
    """A loader for each sheet, so that those nobody asks for cost nothing and cannot fail."""
    with _reading(file):
        faults = _fault_finder(file, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> Sheet:
        place = f"{file}, sheet '{name}'"
        with _reading(place):
            unreadable = faults(name)
            sheet = workbook.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            check_cells(place, last_row + 1, last_column + 1)
            rows = [list(map(tidy, row)) for row in sheet.to_python(skip_empty_area=False)]
        for (row, column), value in unreadable.items():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([None] * (column + 1 - len(rows[row])))
            rows[row][column] = value
        return Sheet(place, rows)

    return {name: partial(load, name) for name in workbook.sheet_names}


def _fault_finder(file: str, content: bytes) -> Callable[[str], Faults]:
    if not content.startswith(b"PK"):
        return lambda name: {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(file, sum(member.file_size for member in archive.infolist()))
    if "content.xml" in archive.namelist():
        # calamine builds every sheet of an .ods file on opening it, so all are measured first.
        by_sheet = ods_faults(file, archive)
        return lambda name: by_sheet.get(name, {})
    return partial(xlsx_faults, file, archive)
