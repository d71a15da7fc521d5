import json

import pytest
from pytest import approx

import mse
from mse.metrics.settings import MetricSettings
from mse.tuning import search
from mse.tuning.target import Target
from tests.experiments import experiment, small_model

POLICY = {"estimator": "shortcut", "rule": {"type": "constant_f", "F": 0.3}}
QUICK = {"years": 4, "replicates": 20}


def small(**settings):
    return experiment({"only": POLICY}, **QUICK | settings)


def test_the_boundary_is_found_from_the_side_that_meets_the_target():
    assert 0.699 < search.boundary(lambda x: x <= 0.7, 0, 1) <= 0.7
    assert 0.7 <= search.boundary(lambda x: x >= 0.7, 1, 0) < 0.701


@pytest.mark.parametrize(("bound", "best"), [(1, 0.61), (0.33, 0.33)])
def test_the_peak_is_inside_the_range_or_at_the_constraint(bound, best):
    found = search.peak(lambda x: -abs(x - 0.61) if x <= bound else -float("inf"), 0, 1)
    assert found == approx(best, abs=1e-3) and found <= bound


@pytest.mark.parametrize(("text", "safer"), [("risk_3 = 0.05", False), ("risk_3 <= 0.05", True)])
def test_only_an_equality_can_be_missed_on_the_safe_side(text, safer):
    target = Target.of(text, MetricSettings().metrics())
    assert [target.holds_within(x, 0.01) for x in (0.0, 0.06, 0.08)] == [safer, True, False]
    assert str(target) == text


def test_a_tuned_rule_meets_its_target_on_fresh_replicates(tmp_path):
    tuning = mse.tune(small(), tmp_path, target="risk_3=20%", high=8, workers=1)
    assert tuning.confirmed and tuning.tuned.value == approx(0.2)
    assert json.loads((tmp_path / "tuning.json").read_text())["value"] == tuning.value
    # An ordinary run gives the same figures: the first half tuned, and the second is fresh.
    tuned = POLICY | {"rule": POLICY["rule"] | {"multiplier": tuning.value}}
    results = mse.run(experiment({"only": tuned}, years=4, replicates=40), tmp_path, workers=1)
    b0 = mse.reference_points(tmp_path).query("point == 'B0'")["value"].to_numpy()
    breach = results["ssb"].values[0, 0] < 0.2 * b0
    risks = [half.mean(axis=0).max() for half in (breach[:20], breach[20:])]
    assert risks == approx([tuning.tuned.value, tuning.fresh.value])


def test_the_most_catch_subject_to_a_target_over_weighted_scenarios():
    given = small(replicates=2)
    poor = small_model(changes=[{"of": "recruitment", "factor": 0.5}])
    given["scenarios"]["poor"] = {"operating_model": poor, "weight": 0.5}
    question = {"target": "final_depletion>=0.5", "species": "Hunter", "setting": "rule.F"}
    tuning = mse.tune(given, maximise="mean_catch", high=1, workers=1, **question)
    assert tuning.tuned.value == approx(0.5, abs=0.005)
    assert tuning.tuned.maximised == max(t.maximised for t in tuning.trials if t.value >= 0.5)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"target": "risk3=5%"}, "Did you mean 'risk_3'"),
        ({"target": "low risk"}, "Write it like"),
        ({"setting": "rule.multipler"}, "Did you mean 'multiplier'"),
        ({"low": -1}, "rule.multiplier = -1"),
        ({"species": "Cod"}, "unknown species"),
        ({"window": "long"}, "unknown window"),
        ({"high": 0.01}, "met at both ends"),
    ],
)
def test_a_question_without_an_answer_is_refused(question, message):
    with pytest.raises(mse.InputError, match=message):
        mse.tune(small(replicates=2), workers=1, **question)
