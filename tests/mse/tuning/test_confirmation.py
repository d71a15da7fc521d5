import numpy as np
import pytest
from pytest import approx
from scipy.stats import binomtest

from mse.metrics.intervals import interval, replicates_to_show
from mse.metrics.settings import MetricSettings
from mse.tuning.confirmation import confirmation
from mse.tuning.reading import Reading
from mse.tuning.target import Target

METRICS = MetricSettings().metrics()


def wilson(events, count):
    return tuple(binomtest(events, count).proportion_ci(method="wilson"))


def confirmed(text, tuned, fresh, count, margin=0.0):
    target = Target.of(text, METRICS)
    metric = METRICS[target.metric]

    def reading(value):
        low, high = interval(metric, *np.array([value, margin, count]))
        unused = {"setting": 1, "replicates": "", "species": "", "mc_error": 0, "maximised": None}
        return Reading(value=value, low=low, high=high, failed_fit_rate=0, error_rate=0, **unused)

    return confirmation(target, metric, reading(tuned), reading(fresh), count)


@pytest.mark.parametrize(("events", "count"), [(0, 10), (5, 100), (20, 20)])
def test_a_probability_has_wilsons_interval(events, count):
    found = interval(METRICS["risk_3"], *np.array([events / count, 0, count]))
    assert found == approx(wilson(events, count))


@pytest.mark.parametrize("risk", [0.01, 0.05, 0.2])
def test_the_replicates_needed_are_the_fewest_that_can_show_a_risk(risk):
    needed = replicates_to_show(risk)
    assert wilson(0, needed)[1] <= risk < wilson(0, needed - 1)[1]


@pytest.mark.parametrize(
    ("text", "tuned", "fresh", "count", "expected", "needed"),
    [
        ("risk_3=5%", 0, 0, 10, False, 73),
        ("risk_3<=5%", 0, 0, 72, False, 73),
        ("risk_3<=5%", 0, 0, 73, True, None),
        ("risk_2=5%", 0.05, 0.05, 20, False, 73),
        ("recovery_rate>=90%", 1, 1, 10, False, 35),
        ("closure_rate<=5%", 0, 0, 10, False, 73),
        ("risk_3<=0", 0, 0, 1000, False, None),
        ("risk_3=5%", 0.05, 0.07, 100, True, None),
        ("risk_3=5%", 0.05, 0.11, 100, False, None),
        # Only an equality can be missed on the safe side.
        ("risk_3=5%", 0.05, 0.01, 1000, False, None),
        ("risk_3<=5%", 0.05, 0.01, 1000, True, None),
    ],
)
def test_a_probability_is_confirmed_if_enough_replicates_reach_it(
    text, tuned, fresh, count, expected, needed
):
    found = confirmed(text, tuned, fresh, count)
    assert (found.confirmed, found.replicates_needed) == (expected, needed)
    assert found.verdict.startswith("Confirmed" if expected else "NOT CONFIRMED")


@pytest.mark.parametrize(
    ("fresh", "margin", "expected", "needed"),
    [
        (0.49, 0.02, True, None),
        (0.47, 0.02, False, None),
        (0.5, 0.3, False, 90),
        (0.501, 0, True, None),
    ],
)
def test_a_mean_is_confirmed_if_its_interval_is_narrow_and_reaches_it(
    fresh, margin, expected, needed
):
    found = confirmed("final_depletion=0.5", 0.501, fresh, 10, margin)
    assert found.confirmed == expected and found.replicates_needed == approx(needed, abs=1)
