import json

import pytest
from pytest import approx

import mse
from estimators.perfect import Perfect
from hcrs.constant import ConstantF
from mse.metrics.settings import MetricSettings
from mse.tuning import search
from mse.tuning.target import Target
from tests.experiments import experiment, small_model
from tests.hcrs.cod import cod
from tests.mse.experiment.test_policy_cautions import overeaten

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


@pytest.mark.parametrize("text", ["risk_3 = 0.05", "risk_3 <= 0.05", "mean_catch >= 100"])
def test_a_target_is_printed_as_it_is_written(text):
    assert str(Target.of(text, MetricSettings().metrics())) == text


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


def of_cod(rule=None, *, f=0.15, **settings):
    policy = {"estimator": "perfect", "rule": rule or {"type": "constant_f", "F": 0.3}}
    return experiment({"only": policy}, model=cod(f=f), **{"years": 4, "replicates": 2} | settings)


def test_ten_replicates_do_not_confirm_a_risk_of_5_percent(tmp_path):
    tuning = mse.tune(of_cod(replicates=10), tmp_path, workers=1)
    assert not tuning.confirmed and tuning.replicates_needed == 73
    assert "0 (Cod, 95% interval 0 to 0.2775)" in str(tuning) and "at least 73" in str(tuning)
    assert json.loads((tmp_path / "tuning.json").read_text())["replicates_needed"] == 73


class BreaksWhenFishingHard(ConstantF):
    def advise(self, assessment, past):
        advice = super().advise(assessment, past)
        if advice.values[0] > 0.15:
            raise ZeroDivisionError("too hard")
        return advice


BREAKS = {"type": BreaksWhenFishingHard, "F": 0.1}


@pytest.mark.parametrize("target", ["final_depletion=0.2", "final_depletion>=0.99"])
def test_a_trial_that_raises_is_no_answer(target):
    with pytest.raises(mse.InputError, match=r"100.0% of years.*the rule failed.*too hard"):
        mse.tune(of_cod(BREAKS), target=target, workers=1)


def test_an_estimator_that_raises_is_not_tuned():
    class Breaks(Perfect):
        def assess(self, evidence):
            raise ValueError("no data")

    given = of_cod()
    given["policies"]["only"]["estimator"] = Breaks
    with pytest.raises(mse.InputError, match="the estimator failed"):
        mse.tune(given, maximise="mean_catch", workers=1)


def test_the_most_catch_is_not_that_of_a_fallback():
    with pytest.warns(UserWarning, match="Some trials were left out"):
        tuning = mse.tune(of_cod(BREAKS, f=0.2), maximise="mean_catch", workers=1)
    assert tuning.value == approx(1.5, abs=0.01) and tuning.tuned.error_rate == 0


def test_an_answer_short_of_the_errors_stands():
    with pytest.warns(UserWarning, match="Some trials were left out"):
        tuning = mse.tune(of_cod(BREAKS), target="mean_catch<=10000", workers=1)
    assert tuning.confirmed and tuning.tuned.value == approx(10_000, rel=0.01)


def test_a_stock_that_starts_below_its_limit_is_tuned_in_a_later_window():
    given = of_cod(f=0.48, years=8)
    with pytest.warns(UserWarning, match="SSB starts below its limit: Cod"):
        with pytest.raises(mse.InputError, match=r"below its limit for Cod.*--window medium"):
            mse.tune(given, workers=1)
        assert mse.tune(given, window="medium", workers=1).value > 0


def test_a_stock_without_an_unfished_state_needs_a_blim():
    given = experiment({"only": POLICY}, model=overeaten(), years=3, replicates=2)
    with pytest.warns(UserWarning, match="no unfished state"):
        with pytest.raises(mse.InputError, match=r"cannot be judged for Prey.*Give it blim"):
            mse.tune(given, workers=1)
        with pytest.raises(mse.InputError, match="Give it unfished_ssb"):
            mse.tune(given, target="final_depletion=0.4", workers=1)
