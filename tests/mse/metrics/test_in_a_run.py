import pandas as pd
import pytest

import mse
from tests.experiments import PERFECT, experiment

OWN = """
from mse.contracts import Metric

LEAST = Metric(
    name="least_catch",
    heading="Least catch (t)",
    definition="The lowest yearly catch.",
    of=lambda run: run["catch"].min(axis=1),
)
"""
ERRORS = ["ssb_relative_error", "ssb_absolute_error", "false_alarm_rate", "missed_alarm_rate"]


def test_a_perfect_estimator_scores_no_error_and_a_shortcut_its_bias(tmp_path):
    """Pitfall 19."""
    shortcut = PERFECT | {"estimator": {"type": "shortcut", "log_sd": 0, "bias": 1.3}}
    given = experiment({"perfect": PERFECT, "shortcut": shortcut}, metrics={"limit": 0.6})
    mse.run(given, tmp_path, workers=1)
    summary = mse.summary(tmp_path).set_index("policy")
    assert (summary.loc["perfect", ERRORS] == 0).all(axis=None)
    assert summary.loc["shortcut", "ssb_relative_error"].tolist() == pytest.approx([0.3, 0.3])
    assert summary.loc["shortcut", "missed_alarm_rate"].max() > 0
    paired = mse.performance(tmp_path, paired=True).query("metric == 'ssb_relative_error'")
    assert paired["difference"].tolist() == pytest.approx([0.3] * len(paired))
    assert {"Fmsy", "Bmsy", "MSY", "B0"} <= set(mse.reference_points(tmp_path)["point"])


def test_a_metric_of_ones_own_can_be_added_to_a_finished_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    mse.run(experiment(), "out", workers=1)
    metrics = {"extra": ["own.py:LEAST"], "blim": "B35%"}
    results = mse.run(experiment(metrics=metrics), "out", workers=1)
    expected = results["catch"].min("year").mean("replicate").values.ravel()
    assert pd.read_csv("out/summary.csv")["least_catch"].tolist() == pytest.approx(expected)


@pytest.fixture
def with_own_metric(tmp_path, monkeypatch):
    """The experiment of a finished run."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    metrics = {"extra": ["own.py:LEAST"], "objectives": [{"metric": "least_catch", "at_least": 1}]}
    given = experiment({"one": PERFECT, "other": PERFECT | {"catch_cap": 9}}, metrics=metrics)
    mse.run(given, "out", replicates=2, workers=1)
    return given


@pytest.mark.filterwarnings("error", "ignore:The Kobe status", "ignore:Recruitment ignores SSB")
def test_own_metrics_outlive_their_code(with_own_metric, tmp_path):
    (tmp_path / "own.py").unlink()
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("[a-z]*.[chj]*")}
    mse.report("out")
    assert len(before) == 6 and before == {path: path.read_bytes() for path in before}
    pd.testing.assert_frame_equal(mse.summary("out"), pd.read_csv("out/summary.csv"))
    assert mse.figures.trade_off("out", "least_catch").axes[0].get_xlabel() == "Least catch (t)"


def test_own_metrics_of_other_results_are_left_out_aloud(with_own_metric, tmp_path):
    outdated = (kept := tmp_path / "out/own_metrics.json").read_text()
    mse.run(with_own_metric, "out", replicates=3, workers=1)
    for text in outdated, outdated[:100]:
        kept.write_text(text)
        with pytest.warns(UserWarning, match="leave out own.py:LEAST"):
            assert "least_catch" not in mse.summary("out")
    with pytest.warns(UserWarning, match="leave out own.py:LEAST"):
        assert "own metrics are left out" in mse.report("out").read_text()
