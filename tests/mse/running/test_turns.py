"""Replicates of built-in plug-ins take turns, and no result shows it."""

import numpy as np
import pytest

import mse
from estimators.ceattle.estimator import CeattleModel
from mse.contracts import FitStatus
from mse.fitting.estimator import TapeEstimator
from mse.loop.turns import in_turns
from mse.running import blocks
from tests.estimators.ceattle import test_growth, test_recruitment, test_suitability
from tests.herring_files import write_run
from tests.test_golden_loops import LOOPS

OWN_RULE = """
import numpy as np
from mse.contracts import Advice

years = []

class InOrder:
    advises = "catch"
    def __init__(self, options, species):
        self.last = None
    def advise(self, assessment, past):
        year = assessment.series.years[-1]
        assert not past or year == years[-1] + 1
        years.append(year)
        return Advice("catch", np.ones(2))
"""

CURVE = test_recruitment.HOLT | test_recruitment.PRIOR | {"covariates": ["T"]}
WALK = {"form": "nonparametric", "variation": "random_walk", "flat_from_age": 4}
# The data, and the options of both the truth and the estimator.
CEATTLE_OPTIONS = {
    "a curve, random recruitment and M by sex": (
        lambda: test_recruitment.system(n_sexes=2, first_age=2),
        {"stock_recruit": CURVE, "random": ["recruitment"], "m_form": "by_sex"}
        | {"fleets": {"gear 1": {"selectivity": {"form": "fixed"}}}},
    ),
    "varying M, selectivity and q": (
        test_recruitment.system,
        {"m_covariates": ["wind"], "m_variation": "ar1", "first_year": "fished"}
        | {
            "fleets": {
                "gear 0": {"selectivity": WALK},
                "gear 1": {"catchability": {"form": "free", "covariates": ["T"]}},
            }
        },
    ),
    "growth": (lambda: test_growth.DATASET, {"estimate_growth": "von_bertalanffy"}),
    "suitability": (
        lambda: test_suitability.simulated("lognormal", 400.0).dataset,
        {"predation": True, "suitability": "lognormal"},
    ),
}


@pytest.fixture
def groups(monkeypatch):
    sizes = []

    def counted(runs):
        records = in_turns(runs)
        sizes.append(len(records))  # not of a group that failed and was run again singly
        return records

    monkeypatch.setattr(blocks, "in_turns", counted)
    monkeypatch.setattr("mse.running.backlog._SECONDS", 1e6)
    return sizes


def run(model, folder, name, **policy):
    truth, _, rule = LOOPS[model]
    experiment = {
        "scenarios": {"base": {"operating_model": {"type": model} | truth}},
        "policies": {"own": {"estimator": model, "rule": rule} | policy},
    }
    return mse.run(experiment, folder / name, data=folder, replicates=4, years=3, workers=1).load()


def test_runs_of_unequal_length_take_turns_and_keep_their_order():
    order = []

    def phases(name, count):
        for _ in range(count):
            order.append(name)
            yield
        return name

    assert in_turns([phases("a", 3), phases("b", 1), phases("c", 2)]) == ["a", "b", "c"]
    assert "".join(order) == "abcaca"


@pytest.mark.parametrize(
    ("model", "settings"),
    [("ceattle", {}), ("ceattle", {"predation": True}), ("sms", {}), ("herring", {})],
)
def test_turns_change_no_digit(model, settings, tmp_path, groups, monkeypatch):
    write_run(tmp_path / "her", "her")
    policy = {"estimator": {"type": model} | settings}
    together = run(model, tmp_path, "together", **policy)
    assert groups == [3]
    monkeypatch.setattr(blocks, "_taking_turns", lambda *arguments: [])
    singly = run(model, tmp_path, "singly", **policy)
    for name in singly.data_vars:
        np.testing.assert_array_equal(together[name], singly[name], err_msg=name)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CEATTLE_OPTIONS)
def test_no_assessment_keeps_part_of_a_spare_likelihood(name, tmp_path, groups, monkeypatch):
    """Each is used again a year later, when other replicates have refitted that likelihood."""
    dataset, options = CEATTLE_OPTIONS[name]
    mse.observations(dataset(), tmp_path / "data")
    scenario = {"operating_model": {"type": "ceattle", "data": "data"} | options}
    if "suitability" in options:
        scenario["observations"] = {"stomachs": {"sample_size": 200}}
    policy = {"estimator": {"type": "ceattle"} | options, "rule": "npfmc_tier3"}
    policy |= {"assessment_interval": 2, "between_assessments": "last_assessment"}
    experiment = {"scenarios": {"base": scenario}, "policies": {"own": policy}}
    size = {"data": tmp_path, "replicates": 3, "years": 4, "workers": 1}
    refill, refilled = CeattleModel.refill, []
    monkeypatch.setattr(
        CeattleModel, "refill", lambda *given: refilled.append(refill(*given)) or refilled[-1]
    )
    together = mse.run(experiment, tmp_path / "together", **size).load()
    assert groups == [2] and any(refilled)
    assert (together["fit_status"].isel(year=[0, 2]) == FitStatus.CONVERGED).all()
    monkeypatch.setattr(blocks, "_taking_turns", lambda *arguments: [])
    monkeypatch.setattr(CeattleModel, "form", lambda *arguments: None)
    afresh = mse.run(experiment, tmp_path / "afresh", **size).load()
    for array in afresh.data_vars:
        np.testing.assert_array_equal(together[array], afresh[array], err_msg=array)


def test_replicates_share_only_an_assessment_of_the_same_real_data(tmp_path, groups, monkeypatch):
    write_run(tmp_path / "her", "her")
    assessed, made = TapeEstimator._assessed, []

    def counted(estimator, evidence):
        made.append(evidence.streams.replicate)
        return assessed(estimator, evidence)

    monkeypatch.setattr(TapeEstimator, "_assessed", counted)
    run("herring", tmp_path, "real")
    assert [made.count(replicate) for replicate in (1, 2, 3, 4)] == [3, 3, 2, 2]
    made.clear()
    run("ceattle", tmp_path, "simulated")
    assert [made.count(replicate) for replicate in (1, 2, 3, 4)] == [3, 3, 3, 3]


def test_a_group_that_fails_is_run_again_singly(tmp_path, groups, monkeypatch):
    expected = run("ceattle", tmp_path, "sound", estimator="perfect")

    def overdue(runs):
        raise blocks.Overdue("")

    monkeypatch.setattr(blocks, "in_turns", overdue)
    again = run("ceattle", tmp_path, "again", estimator="perfect")
    np.testing.assert_array_equal(again["ssb"], expected["ssb"])


def test_a_users_plug_in_sees_one_replicate_after_another(tmp_path, groups):
    (tmp_path / "own.py").write_text(OWN_RULE)
    rule = f"{tmp_path / 'own.py'}:InOrder"
    results = run("ceattle", tmp_path, "out", estimator="perfect", rule=rule)
    assert not groups
    np.testing.assert_array_equal(results["advice"], 1.0)
