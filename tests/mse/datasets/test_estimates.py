"""An accepted assessment's results are saved exactly, and hand-written ones mean what they say."""

import numpy as np
import pytest

import mse
from mse.dynamics.estimates import estimated_series
from tests.imports import YEARS, assessed
from tests.mse.datasets.test_files import assert_round_trip, written

BY_HAND = """species,quantity,fleet,year,draw,age_0,age_1,age_2
Sprat,numbers,,,,1000,400,200
Sprat,numbers,,2003,,3000,400,200
Sprat,F,Trawl,,,0.1,0.4,0.6
"""


def by_hand(folder, old="", new=""):
    (written(folder) / "estimates.csv").write_text(BY_HAND.replace(old, new, 1))
    return folder


@pytest.mark.parametrize("n_sexes", [1, 2])
def test_estimates_come_back(tmp_path, n_sexes):
    curve = {"curve": "beverton_holt", "steepness": 0.8, "mean": 1e4, "years": (1995, 2015)}
    dataset = assessed(
        n_sexes=n_sexes,
        n_draws=3,
        ssb_unit="eggs",
        survival_sd=np.linspace(0, 0.1, 8),
        recruitment=curve | {"bias_correction": False},
        reference_points={"Blim": 107297.0},
        reported={"ssb": YEARS / 7, "catch": YEARS / 3},
    )
    assert_round_trip(dataset, tmp_path)


def test_the_series_follow_from_numbers_and_f(tmp_path):
    (by_hand(tmp_path) / "series.csv").write_text("species,year,ssb\nSprat,2001,1\n")
    (series,) = estimated_series(mse.observations(tmp_path))
    assert series.recruits.tolist() == [1000, 1000, 3000]
    assert series.F.tolist() == [0.6] * 3
    assert series.ssb[0] == pytest.approx(0.5 * (400 * 0.5 * 0.02 + 200 * 0.03))
    assert series.catch[0] == pytest.approx((1 - np.exp(-1)) * (1 + 3.2 + 3.6))  # Z is 1


def test_units_and_points_are_known_however_they_are_spelt(tmp_path):
    (by_hand(tmp_path) / "estimate_settings.csv").write_text("species,ssb_unit\nSprat,Tonnes.\n")
    (tmp_path / "reported_points.csv").write_text("species,point,value\nSprat,B_LIM,4\n")
    (own,) = mse.observations(tmp_path).estimates
    assert (own.ssb_unit, own.reference_points) == ("tonnes", {"Blim": 4})


def test_draws_alone_have_their_median_as_the_best_estimate(tmp_path):
    draws = "".join(f"Sprat,F,,,{d},0.1,0.4,{f}\n" for d, f in [(1, 0.5), (2, 0.9), (7, 0.6)])
    (own,) = mse.observations(by_hand(tmp_path, "Sprat,F,Trawl,,,0.1,0.4,0.6\n", draws)).estimates
    assert own.F["Trawl"][:, 0, 0, 2].tolist() == [0.6, 0.5, 0.9, 0.6]
    assert own.numbers[:, 2, 0, 0].tolist() == [3000] * 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("numbers,,,,", "numbers,,2001,,", "numbers of Sprat is missing for year 2002"),
        (BY_HAND, "", "has no rows of numbers"),
        ("Trawl", "Sonar", "fishery 'Sonar'"),
        ("0.4,0.6", "-0.4,0.6", "-0.4 is not allowed"),
        ("Sprat,F,Trawl,,,0.1,0.4,0.6", "", "no rows for F of Trawl"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(mse.InputError, match=message):
        mse.observations(by_hand(tmp_path, old, new))
