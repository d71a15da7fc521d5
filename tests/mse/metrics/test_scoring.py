"""Pitfall 20: each metric against a case small enough to work out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import floats
from pytest import approx

from mse.metrics.moments import Moments
from mse.metrics.scoring import WEIGHTED, Scoring, every_pair
from mse.metrics.settings import MetricSettings
from mse.metrics.status import Yardsticks
from mse.reference.stored import SolvedPoints

NAN = np.nan
FOUND = {"Bmsy": np.array([40.0]), "Fmsy": np.array([0.3]), "B0": np.array([200.0])}
POINTS = SolvedPoints(FOUND, past_ssb=np.array([[50.0]]))
# Four replicates of three years. Unfished SSB is 100, so the limit is 20.
CASE = {
    "ssb": [[50, 10, 10], [30, 15, 40], [10, 30, 30], [20, 45, 50]],
    "ssb_unfished": [[100] * 3] * 4,
    "ssb_estimate": [[10, 25, 10], [30, 15, NAN], [10, 30, 30], [20, 45, 50]],
    "catch": [[10, 0, 10], [4, 6, 6], [0, 0, 0], [8, 8, 8]],
    "overfishing_limit": [[9, 9, 10]] * 4,
    "F": [[0.3, 0.0, 0.5], [0.4, 0.4, 0.4], [0, 0, 0], [0.1, 0.1, 0.1]],
    "shortfall": [[0, 3, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]],
    "fit_status": [[0, 0, 0], [0, 1, 2], [0, 4, 4], [3, 0, 0]],
    "eaten": [[1, 2, 3]] * 4,
}
EXPECTED = {
    "mean_catch": 5,
    "catch_variability": (20 / 10 + 2 / 12 + 0) / 3,
    "closure_rate": 4 / 12,
    "mean_depletion": 340 / 1200,
    "final_depletion": 130 / 400,
    "risk_1": 4 / 12,
    "risk_2": 3 / 4,
    "risk_3": 2 / 4,
    "kobe_green": 3 / 12,
    "kobe_orange": 1 / 12,
    "kobe_yellow": 5 / 12,
    "kobe_red": 3 / 12,
    "recovery_time": (0 + 2 + 3 + 1) / 4,
    "recovery_rate": 3 / 4,
    "shortfall_rate": 1 / 12,
    "overfishing_limit_rate": 1 / 12,
    "ssb_relative_error": (-0.8 + 1.5) / 12,
    "ssb_absolute_error": (0.8 + 1.5) / 12,
    "false_alarm_rate": 1 / 12,
    "missed_alarm_rate": 1 / 12,
    "failed_fit_rate": (1 / 2 + 1 / 3) / 4,
    "error_rate": (2 / 3 + 1 / 3) / 4,
    "mean_eaten": 2,
    "system_yield": 5,
    "system_eaten": 2,
}


def scored(runs, weights=None, batch_size=4, **given):
    """`runs` holds what differs from CASE, by scenario and policy."""
    own = MetricSettings(**{"unfished": "dynamic"} | given)
    yardsticks = Yardsticks(own, ["Cod"], POINTS)

    def batches():
        for start in range(0, 4, batch_size):

            def batch(scenario, policy, rows=slice(start, start + batch_size)):
                run = CASE | runs[scenario, policy]
                return yardsticks.added_to(
                    {k: np.array(v, float)[rows, :, None] for k, v in run.items()}
                )

            yield batch

    scoring = Scoring(
        weights=weights or {"s": 1},
        policies=list(dict.fromkeys(policy for _, policy in runs)),
        species=["Cod"],
        windows=own.year_slices([2030, 2031, 2032]),
        metrics=own.metrics(),
    )
    scored = scoring.scored(batches)
    return scored.performance(), scored.differences(every_pair(range(len(scoring.policies))))


def values(table, window="all", column="value"):
    return table[table["window"] == window].set_index("metric")[column].to_dict()


@pytest.mark.parametrize("batch_size", [1, 3, 4])
def test_every_metric_and_its_error(batch_size):
    table, _ = scored({("s", "a"): {}}, batch_size=batch_size)
    assert values(table) == approx(EXPECTED)
    errors = values(table, column="mc_error")
    assert errors["mean_catch"] == approx(np.std([20 / 3, 16 / 3, 0, 8], ddof=1) / 2)
    assert errors["risk_3"] == approx(np.sqrt(0.5 * 0.5 / 3))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(arrays(float, (4, 3), elements=floats(1e-3, 50)))
def test_risk_3_lies_between_risks_1_and_2(ssb):
    risk = values(scored({("s", "a"): {"ssb": ssb}})[0])
    assert risk["risk_1"] - 1e-12 <= risk["risk_3"] <= risk["risk_2"] + 1e-12


def test_windows_by_position_or_calendar_year():
    windows = {"first": (1, 1), "late": (2031, 2099), "beyond": (4, 9)}
    table, _ = scored({("s", "a"): {}}, windows=windows)
    assert set(table["window"]) == {"all", "first", "late"}
    assert (values(table, "first")["mean_catch"], values(table, "late")["risk_2"]) == (5.5, 0.5)


@pytest.mark.parametrize(
    "limit",
    [
        {"blim": 35},
        {"blim": {"Cod": "0.875 Bmsy"}},
        {"blim": "35% dynamic B0"},
        {"limit": 0.35},
        {"limit": 0.175, "unfished": "static"},
        {"limit": 0.1, "unfished_ssb": {"Cod": 350}},
    ],
)
def test_each_way_to_set_a_limit_of_35_tonnes(limit):
    assert values(scored({("s", "a"): {}}, **limit)[0])["risk_1"] == approx(8 / 12)


def test_differences_are_paired_and_use_each_policys_own_worst_year():
    other = {"catch": np.add(CASE["catch"], 2), "ssb": [[10, 50, 50]] * 3 + [[50] * 3]}
    _, paired = scored({("s", "a"): {}, ("s", "b"): other})
    assert (set(paired["policy"]), set(paired["against"])) == ({"b"}, {"a"})
    differences, errors = (values(paired, column=name) for name in ("difference", "mc_error"))
    assert (differences["mean_catch"], errors["mean_catch"]) == approx((2, 0))
    assert (differences["risk_3"], errors["risk_3"]) == approx((0.25, 0.25))


def test_reference_scenarios_are_weighted_before_the_worst_year_is_taken():
    early, none = {"ssb": [[10, 50, 50]] * 4}, {"ssb": [[0] * 3] * 4}
    runs = {("s", "a"): {}, ("t", "a"): early, ("robustness", "a"): none}
    table, _ = scored(runs, {"s": 3, "t": 1, "robustness": 0})
    assert values(table[table["scenario"] == WEIGHTED])["risk_3"] == approx((3 * 0.25 + 1) / 4)


def test_replicates_not_yet_run_count_in_no_metric():
    partial = {name: [rows[0], *[[NAN] * 3] * 3] for name, rows in CASE.items()}
    table, _ = scored({("s", "a"): partial})
    assert set(table["replicates"]) == {1}
    assert values(table)["risk_2"] == 1


def test_moments_keep_their_precision_beside_a_large_mean():
    draws, moments = 1e9 + np.random.default_rng(1).normal(size=(100, 2)), Moments()
    for batch in np.array_split(draws, 7):
        moments.add(batch)
    assert moments.error == approx(draws.std(axis=0, ddof=1) / 10)
