"""What the pilot replicate lends to the others, and what becomes of its errors."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mse
from estimators.perfect import Perfect
from mse.contracts import Streams
from mse.results.job import Block
from mse.running.blocks import run_block, warm_up
from mse.running.pickling import packed
from mse.running.tasks import PairingTask
from tests.experiments import PERFECT, experiment, pairing


class Remembers(Perfect):
    def assess(self, evidence):
        memory = evidence.streams.replicate, evidence.observations.last_year, "whole"
        return replace(evidence.truth, memory=memory)

    @staticmethod
    def lend(memory):
        return memory[:2]


class RaisesInPilot(Remembers):
    def assess(self, evidence):
        if (evidence.streams.replicate, evidence.observations.last_year) == (0, 2026):
            raise ArithmeticError("only the pilot")
        return super().assess(evidence)


class AlwaysRaises(Perfect):
    def assess(self, evidence):
        raise ArithmeticError("all of them")


def stored_failures(out):
    failures = json.loads(mse.open_results(out).attrs["failures"])
    return [(f["replicate"], f["year"], f["stage"], f["message"]) for f in failures]


def test_a_replicate_starts_without_memory_and_with_the_pilots_first_whole():
    task, seen = PairingTask(pairing(PERFECT | {"estimator": Remembers}, years=2)).warmed(1), []
    assess = task.pairing.estimator.assess
    task.pairing.estimator.assess = lambda evidence: seen.append(evidence) or assess(evidence)
    assert not task(Streams(1, 7)).failures
    assert [(evidence.memory, evidence.pilot) for evidence in seen] == [
        (None, (0, 2025, "whole")),
        ((7, 2025, "whole"), (0, 2026)),
    ]


def test_a_pilot_that_ends_early_is_reported_and_lends_what_it_learnt(monkeypatch):
    own = pairing(PERFECT | {"estimator": Remembers})
    advance = type(own.model).advance

    def fragile(model, state, advice, streams):
        truth, later = advance(model, state, advice, streams)
        if (streams.replicate, truth.year) == (0, 2027):
            raise ArithmeticError("only the pilot")
        return truth, later

    monkeypatch.setattr(type(own.model), "advance", fragile)
    task = PairingTask(own).warmed(1)
    assert list(task.pairing.pilot_memory) == [2025, 2026]
    record = task(Streams(1, 1))
    assert [(f.replicate, f.year, f.stage) for f in record.failures] == [(0, 2027, "simulation")]
    assert np.isfinite(record.arrays["ssb"]).all() and not record.arrays["fit_status"].any()


@pytest.mark.parametrize("replicates", [range(1, 4), range(5, 6)])
def test_any_block_reports_the_pilots_error_once(replicates):
    task = packed(PairingTask(pairing(PERFECT | {"estimator": RaisesInPilot}, years=3)))
    result = run_block(warm_up(task, "key", 1, 60), Block("key", replicates), 1, 60)
    assert [(f.replicate, f.stage) for f in result.failures] == [(0, "estimator")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (RaisesInPilot, (0, 2027, "estimator", "ArithmeticError: only the pilot")),
        (AlwaysRaises, (1, 2026, "estimator", "ArithmeticError: all of them")),
    ],
)
def test_the_store_keeps_one_account_of_the_error_through_resuming(tmp_path, estimator, expected):
    given = experiment({"only": PERFECT | {"estimator": estimator}}, years=3)
    for replicates in 2, 2, 4:
        mse.run(given, out=tmp_path, replicates=replicates, workers=1)
        assert stored_failures(tmp_path) == [expected]
