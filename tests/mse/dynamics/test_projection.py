"""A replicate that draws its parameters, in each of the built-in operating models."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mse.contracts import Advice, Series, Streams
from mse.dynamics.equilibria import CALM
from tests import herring_files
from tests.operating_models.test_recruitment import MODELS, built, simulated

STREAMS = Streams(3, 2)


@pytest.fixture(params=MODELS)
def best_and_other(request, tmp_path):
    """Two models of the same species and years, with different histories."""
    if request.param != "herring":
        return [simulated(request.param, history_seed=seed) for seed in (1, 2)]
    for form in "her", "ls":
        herring_files.write_run(tmp_path / form, form)
    return [built("herring", {"data": tmp_path / form}) for form in ("her", "ls")]


def ssb(model, start, streams):
    """Of the replicate's history, and of three years more."""
    state = getattr(model, start)(streams)
    truths = list(model.history_of(state))
    for _ in range(3):
        truth, state = model.advance(state, Advice("F", np.full_like(truths[0].F, 0.2)), streams)
        truths.append(truth)
    return Series.of(truths).ssb


@pytest.mark.parametrize("start", ["start", "start_never_fished"])
def test_a_replicate_runs_as_the_model_that_it_drew_and_a_calm_run_as_the_best(
    best_and_other, start
):
    (best, other), drawn = best_and_other, []
    calm, undrawn = ssb(best, start, CALM), ssb(best, start, STREAMS)

    def draw(rng):
        drawn.append(rng.random())
        return other.conditioning

    best.conditioning = replace(best.conditioning, draw=draw)
    expected = ssb(other, start, STREAMS)
    assert (expected[-1] != undrawn[-1]).all()
    assert_array_equal(ssb(best, start, STREAMS), expected)
    assert_array_equal(ssb(best, start, CALM), calm)
    assert drawn == [STREAMS.generator("parameters", 0).random()]
