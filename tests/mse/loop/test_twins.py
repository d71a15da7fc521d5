"""The twins without fishing, which a process runs once for all policies."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from estimators.perfect import Perfect
from mse.contracts import Streams
from mse.dynamics.projection import ProjectedModel
from mse.loop.replicate import run_replicate
from operating_models.ceattle import Ceattle
from tests.experiments import PERFECT, pairing, small_model
from tests.herring_files import write_run
from tests.test_golden_loops import LOOPS

TWINS = "ssb_unfished", "ssb_never_fished"


def twins(own, number=1, seed=1):
    record = run_replicate(pickle.loads(pickle.dumps(own)), Streams(seed, number))
    return np.array([record.arrays[name] for name in TWINS])


@pytest.mark.parametrize("model", LOOPS)
def test_they_are_what_advancing_without_a_catch_gives(model, tmp_path, monkeypatch):
    given = LOOPS[model][0] | {"type": model}
    given["changes"] = [{"of": "natural_mortality", "trend": 0.05}]
    if model == "herring":
        write_run(tmp_path / "her", "her")
        given["data"] = str(tmp_path / "her")
    own = pairing({"estimator": "perfect", "rule": "constant_spr"}, model=given)
    quick = twins(own)
    monkeypatch.setattr("mse.loop.replicate.built_in_twins", lambda *_: None)
    assert np.isfinite(quick).all()
    np.testing.assert_array_equal(quick, twins(own))


def test_they_are_run_once_for_each_model_seed_and_replicate(monkeypatch):
    calls, unfished_ssb = [], ProjectedModel.unfished_ssb
    monkeypatch.setattr(
        ProjectedModel,
        "unfished_ssb",
        lambda *given, **named: calls.append(1) or unfished_ssb(*given, **named),
    )
    own, other = pairing(), pairing(model=small_model(history_years=16))
    first = twins(own)
    assert (twins(own) == first).all() and len(calls) == 2
    for changed in twins(own, number=2), twins(own, seed=2), twins(other):
        assert (changed[:, -1] != first[:, -1]).all()
    assert (twins(replace(own, years=own.years[:2])) == first[:, :2]).all()


class Meddles(Perfect):
    def assess(self, evidence):
        evidence.truth.forecast.ssb_per_fish[:] *= 2
        return super().assess(evidence)


def test_an_estimator_that_changes_the_model_leaves_no_trace_on_another_policys():
    own = pairing()
    twins(replace(own, estimator=pairing(PERFECT | {"estimator": Meddles}).estimator))
    assert (twins(own) == twins(pairing())).all()


class Doubled(Ceattle):
    def advance(self, state, advice, streams):
        truth, later = super().advance(state, advice, streams)
        return replace(truth, ssb=2 * truth.ssb), later


def test_a_subclass_is_run_through_its_own_years():
    assert twins(pairing(model=small_model(type=Doubled))) == pytest.approx(2 * twins(pairing()))
