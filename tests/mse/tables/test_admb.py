import numpy as np
import pytest

from mse.errors import InputError
from mse.tables import NON_NEGATIVE
from mse.tables.admb import Numbers, Parameters, find_file

TEXT = "# Größe — of the table\n2 # rows\n  # indented\n1.5 -9\t3e2\n\n4#no space\n999\nnotes\n"


def saved(tmp_path, text, encoding="utf-8", name="run.dat"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_numbers_are_read_however_the_file_was_saved(tmp_path, encoding, newline):
    numbers = Numbers(saved(tmp_path, TEXT.replace("\n", newline), encoding))
    table = numbers.array("table", numbers.count("rows"), 2, allowed=NON_NEGATIVE, missing=-9)
    np.testing.assert_array_equal(table, [[1.5, np.nan], [300, 4]])
    assert numbers.place(3).endswith("run.dat, line 6 (table)")
    numbers.finish(999)


def test_values_out_of_range_are_reported_together(tmp_path):
    numbers = Numbers(saved(tmp_path, "1 -2\n# comment\n-3\n"))
    numbers.array("catch", 2, allowed=NON_NEGATIVE)
    numbers.number("weight", NON_NEGATIVE)
    with pytest.raises(InputError) as caught:
        numbers.finish()
    first, second = caught.value.problems
    assert "line 1 (catch): found -2. Allowed: a number of 0 or more" in first
    assert "line 3 (weight): found -3" in second


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n1 1,5\n999", r"line 2 \(catch\): found 1,5"),
        ("2\n1 nan\n999", r"line 2 \(catch\): found nan"),
        ("2.5\n1 1\n999", r"line 1 \(years\): found 2.5. Allowed: a whole number"),
        ("3\n1\n1", r"line 3 \(catch\): the file ends after 2 of the 3"),
        ("1\n1 7\n999", r"line 2 \(the end marker 999\): found 7"),
        ("# nothing", r"\(years\): the file ends after 0"),
        ("1\n\0\0 1 999 and more", "damaged"),
    ],
)
def test_mistakes_name_the_line_and_the_item(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        numbers = Numbers(saved(tmp_path, text))
        numbers.array("catch", numbers.count("years"))
        numbers.finish(999)


def test_parameters_are_found_by_name(tmp_path):
    text = "# Objective function value = -1.5 Max\n# a[1]:\n1 2\n3 4\n# none:\n# b:\n5\n6\n"
    parameters = Parameters(saved(tmp_path, text))
    assert parameters.objective == -1.5
    assert list(parameters) == ["a[1]", "none", "b"]
    assert parameters.array("a[1]", 2, 2).tolist() == [[1, 2], [3, 4]]
    assert parameters.array("none").size == 0
    with pytest.raises(InputError, match=r"line 8 \(b\): the entry should end"):
        parameters.array("b", 1)
    with pytest.raises(InputError, match="no line '# c:'"):
        parameters.array("c")


def test_files_are_found_in_any_letter_case_and_in_split_folders(tmp_path):
    (tmp_path / "Output").mkdir()
    path = saved(tmp_path / "Output", "1", name="RUN.PAR")
    assert find_file(tmp_path, "run.par") == path
    assert find_file(tmp_path, "run.dat") is None
    with pytest.raises(InputError, match="this is a file"):
        find_file(path, "run.dat")
