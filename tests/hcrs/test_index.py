"""Index rules, from a last advice of 100 t."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from hcrs.index import Rfb, Slope, TwoOverThree
from mse import InputError
from mse.contracts import Compositions, FleetData, Observations
from tests.assessments import advised, assessment

GROWTH = {"linf": 60, "k": 0.1, "bins": [10, 20, 30, 40]}


def sampled(*rows, index):
    """One row of lengths a year, to 2020."""
    shares, years = np.array(rows, dtype=float), np.arange(2021 - len(rows), 2021)
    ones = np.ones(len(rows))
    lengths = Compositions(
        year=years, axis="length", sexes="combined", month=ones, sample_size=ones, shares=shares
    )
    return assessment(
        index=index,
        biology=SimpleNamespace(fleets=[SimpleNamespace(name="Net", kind="fishery", species=0)]),
        observations=Observations(last_year=2020, fleets=(FleetData(compositions=(lengths,)),)),
    )


@pytest.mark.parametrize(
    ("ratio", "catch"), [(0.79, 80), (0.8, 80), (0.81, 81), (1.19, 119), (1.2, 120), (1.21, 120)]
)
def test_two_over_three(ratio, catch):
    given = assessment(index=[99, 1, 2, 3, 2 * ratio - 0.5, 2 * ratio + 0.5])
    assert advised(TwoOverThree, given, buffer_years=[2022]) == approx(catch)
    assert advised(TwoOverThree, given, buffer_years=[2021]) == approx(0.8 * catch)


@pytest.mark.parametrize(
    ("slope", "catch"), [(0.1, 110), (0.001, 100.1), (0, 100), (-0.001, 99.8), (-0.5, 0), (-1, 0)]
)
def test_slope(slope, catch):
    given = assessment(index=[99, *np.exp(slope * np.arange(5))])
    assert advised(Slope, given) == approx(catch, abs=1e-9)


@pytest.mark.parametrize(
    ("ratio", "catch"), [(0.69, 70), (0.7, 70), (0.71, 71), (1.19, 119), (1.2, 120), (1.21, 120)]
)
def test_rfb_limits_change_while_the_index_is_above_its_trigger(ratio, catch):
    given = assessment(index=[1, 10, 10, 10, 10 * ratio, 10 * ratio])
    assert advised(Rfb, given, form="rb", m=1) == approx(catch)


@pytest.mark.parametrize(("last", "catch"), [(1.41, 70), (1.4, 70), (1.39, 50 * 1.39**2 / 2.8)])
def test_rfb_falls_freely_below_its_trigger(last, catch):
    assert advised(Rfb, assessment(index=[1, 2, 2, 2, last, last]), form="rb") == approx(catch)


def test_rfb_keeps_its_first_trigger_and_rests_every_other_year():
    given = assessment(index=[1, 2, 2, 2, 0.7, 0.7])
    assert advised(Rfb, given, [None] * 2, form="rb", m=1) == approx(100 * 0.35 * 0.5)
    assert advised(Rfb, given, [None] * 3, form="rb", m=1) == 100


@pytest.mark.parametrize(("k", "m"), [(0.199, 0.95), (0.2, 0.9), (0.319, 0.9)])
def test_rfb_compares_mean_length_with_that_at_f_equal_to_m(k, m):
    # 20 cm is the first class with half the mode, so the reference is 15 + 15 cm.
    given = sampled([0.1, 0.2, 0.4, 0.3], index=[1, 2, 2, 2, 2, 2])
    mean = (0.2 * 20 + 0.4 * 30 + 0.3 * 40) / 0.9
    assert advised(Rfb, given, lengths={"Cod": GROWTH | {"k": k}}) == approx(100 * m * mean / 30)


def test_rfb_keeps_its_first_reference_length():
    given = sampled([0.1, 0.2, 0.4, 0.3], [0, 0, 1, 0], [0, 0, 0.5, 0.5], index=[1, 2, 2, 2, 2, 2])
    assert advised(Rfb, given, [None] * 2, lengths={"Cod": GROWTH}) == approx(95 * 35 / 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "give linf and k"), ({"lengths": {"Cod": GROWTH | {"k": 0.32}}}, "below 0.32")],
)
def test_rfb_refuses_what_it_is_not_meant_for(options, message):
    with pytest.raises(InputError, match=message):
        advised(Rfb, assessment(), **options)
