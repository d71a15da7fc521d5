import math

import pytest

from mse.tables import POSITIVE, Layout, NumberedColumns, Problems, Settings, Table
from mse.tables.sheet import Sheet, tidy

LAYOUT = Layout("catch", ("Year", "Catch|Landings"), ("Log_sd",), may_be_transposed=True)


def sheet(*rows):
    return Sheet("here", [list(map(tidy, row)) for row in rows])


def table(*rows, layout=LAYOUT):
    return Table(sheet(*rows), layout, Problems())


def test_the_header_is_found_under_a_title_and_rows_of_words_are_passed_over():
    found = table(
        ["Catch"], [], [" LANDINGS ", "who", "year"], ["t", "", "AD"], [5, "me", 2001], ["The end"]
    )
    (row,) = found.rows
    assert (row["Year"].integer(), row["Catch"].number()) == (2001, 5)
    assert row["Catch"].address == "cell A5"
    assert row["Log_sd"].number(default=0.2) == 0.2
    assert not found.problems.errors


def test_a_transposed_table_keeps_its_addresses():
    found = table(["", "first", "second"], ["Year", 2001, 2002], ["Catch", 5, 6])
    assert [row["Catch"].number() for row in found.rows] == [5, 6]
    assert found.rows[1]["Catch"].address == "cell C3"
    assert found.label_above(found.rows[1]) == "second"


def test_the_same_mistake_down_a_column_is_one_message():
    found = table(["Year", "Catch"], *([year, 0] for year in range(10)))
    assert all(math.isnan(row["Catch"].number(POSITIVE)) for row in found.rows)
    assert found.problems.errors.lines() == (
        "here, cells B2, B3, B4, B5, B6, B7, B8, B9 and 2 more (Catch): 0 is not allowed. "
        "Allowed: a number above 0.",
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (["Year", "Weight", "x"], "there is no column 'Catch'. Add it."),
        (["Year", "Catch", "Log_std"], "no column 'Log_sd'. If 'Log_std' in cell C1 is meant"),
        (["Year", "Catch", "catch "], "cell B1 and cell C1 both name the column 'Catch'"),
        ([2000, 4, 0.1], "there is no header row"),
    ],
)
def test_faulty_headers(header, message):
    found = table(header, [2001, 5, 0.1], [2002, 6, 0.1])
    for row in found.rows:
        row["Catch"].number()
    (problem,) = found.problems.errors.lines()
    assert message in problem


def numbered(header, count=3, **options):
    found = table(["Year", *header], [2001, *range(len(header))], layout=Layout("x", ("Year",)))
    cells = NumberedColumns(found, "Age", **options).cells(found.rows[0], count, "the ages")
    return found.problems.errors.lines() if cells is None else [cell.value for cell in cells]


@pytest.mark.parametrize(
    ("header", "order"),
    [
        (["Age3", "age 1", "AGE_2"], [1, 2, 0]),
        (["Age0", "Age1", "Age2+"], [0, 1, 2]),
        (["Total", "Age1", "Note1", "Age2", "", "Age3"], [1, 3, 5]),
        ([1, 2, 3], [0, 1, 2]),
        (["X1", "X2", "X3"], [0, 1, 2]),
        (["Age1", "Age2", 3], [0, 1, 2]),
        (["NA...4", "Age1", "NA...3"], [1, 2, 0]),
        (["Age1", "", "Age3"], [0, 1, 2]),
        (["Age1", "", ""], [0, 1, 2]),
        (["one", "two", "three"], [0, 1, 2]),
    ],
)
def test_numbered_columns(header, order):
    assert numbered(header) == order


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (["Age1", "Age2", "Age4", "Age5"], "missing between 'Age2' (cell C1) and 'Age4' (cell D1)"),
        (["Age1", "Age2", "Age2", "Age3"], "have the same number"),
        (["Age2", "Age3", "Age4"], "start at 2"),
        (["Age1", "Age2", "Total"], "need 3 columns (Age1 to Age3), but there are 2"),
    ],
)
def test_numbered_columns_never_slip_a_position(header, message):
    (problem,) = numbered(header)
    assert message in problem


def test_measurements_need_not_be_consecutive():
    assert numbered(["Age20", "Age10", "Age12.5"], measurements=True) == [1, 2, 0]


def test_settings_pass_over_row_numbers_remarks_and_units():
    rows = [["a", 7, "why", 8], ["B ", 1, None, 5], ["c", 1, "so", 1], ["d", 2, None, None]]
    settings = Settings(
        sheet(
            ["Title"],
            ["", "Object", "Cod", "Notes", "Hake"],
            ["", "unit", "kg", "", "kg"],
            *([n, *row] for n, row in enumerate(rows, start=1)),
        ),
        Layout("control", ("a", "b", "c", "d")),
        Problems(),
    )
    assert [settings.heading(i) for i in range(settings.n_subjects)] == ["Cod", "Hake"]
    assert (settings.cell("b", 1).value, settings.cell("b", 1).address) == (5, "cell E5")
