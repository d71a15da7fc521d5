import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.tables import spans
from mse.tables.numbers import Notation
from mse.tables.sheet import a1


@pytest.mark.parametrize(
    ("text", "elsewhere", "number"),
    [
        ("1e-3", [], 0.001),
        ("\u22120,5", [], -0.5),
        ("'12", [], 12),
        ("0,123", [], 0.123),
        ("1234,567", [], 1234.567),
        ("1,234,567", [], 1234567),
        ("1,234.5", [], 1234.5),
        ("1.234,5", [], 1234.5),
        ("1\u00a0234,5", [], 1234.5),
        ("1.234", [], 1.234),
        ("1.234", ["0.5", "0.25", "0,5"], 1.234),
        ("1,234", ["0,5"], 1.234),
        ("1,234", ["1,234,567", "0.5"], 1234),
        ("1.234", ["1.234.567", "0,5"], 1234),
    ],
)
def test_numbers_as_text(text, elsewhere, number):
    assert Notation.of([text, *elsewhere]).parse(text) == number


@pytest.mark.parametrize(
    ("text", "elsewhere"),
    [("1,234", []), ("1,234", ["0.5"]), ("1,234", ["0.5", "0,5"]), ("1.234", ["0,5"])],
)
def test_a_mark_that_could_be_either_is_not_guessed(text, elsewhere):
    with pytest.raises(ValueError, match=r"could mean 1\.234 or 1234"):
        Notation.of([text, *elsewhere]).parse(text)


@pytest.mark.parametrize("text", ["inf", "1_000", "1,2,3", "12,34.5", "5%", "1 2", "0x10", "-"])
def test_other_text_is_not_a_number(text):
    with pytest.raises(ValueError, match="is not a number"):
        Notation.of([text]).parse(text)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_either_decimal_mark_gives_the_number_back(number, mark):
    text = repr(number).replace(".", mark)
    assert Notation.of([text, f"0{mark}5"]).parse(text) == number


def test_addresses_and_spans():
    assert [a1(0, 0), a1(9, 25), a1(0, 26), a1(0, 702)] == ["A1", "Z10", "AA1", "AAA1"]
    assert spans([1990, 1980, 1979, 1981]) == "1979-1981, 1990"
