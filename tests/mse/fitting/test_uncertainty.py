"""Every model's draws of its parameters, against its estimates and the delta method."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mse.errors import InputError
from mse.fitting.convergence import Convergence
from mse.fitting.uncertainty import standard_errors
from mse.registry import find
from tests import herring_files, hydra_files, sms_files, systems

N_DRAWS = 200
DATA = {
    "ceattle": lambda folder: systems.simulate(systems.fishery(), systems.survey()).dataset,
    "sms": sms_files.write_run,
    "hydra": lambda folder: hydra_files.observed(hydra_files.model()),
    "herring her": lambda folder: herring_files.write_run(folder, "her"),
    "herring ls": lambda folder: herring_files.write_run(folder, "ls"),
}


@pytest.fixture(scope="module", params=DATA)
def reconstructed(request, tmp_path_factory):
    estimator = find("estimator", request.param.split()[0])
    data = DATA[request.param](tmp_path_factory.mktemp("data") / "run")
    fit = estimator.reconstruct(data, estimator.FileOptions())
    assert fit.problems == ()
    return estimator, fit


def with_covariance(fit, change):
    return replace(
        fit, checks=tuple(Convergence(covariance=change(c.covariance)) for c in fit.checks)
    )


def test_draws_without_variance_are_the_fit_itself(reconstructed):
    estimator, fit = reconstructed
    drawn = estimator.draws(with_covariance(fit, np.zeros_like))(np.random.default_rng(1))
    for name in "ssb", "recruits", "F":
        assert_allclose(getattr(drawn.series, name), getattr(fit.history.series, name), rtol=1e-9)


def test_draws_spread_as_the_delta_method_says(reconstructed):
    """With a hundredth of the standard errors, at which SSB is linear in the parameters."""
    estimator, fit = reconstructed
    draw = estimator.draws(with_covariance(fit, lambda covariance: covariance / 100**2))
    rng = np.random.default_rng(1)
    ssb = np.array([draw(rng).series.ssb for _ in range(N_DRAWS)])
    scores = 100 * (ssb - fit.history.series.ssb) / standard_errors(fit).series.ssb
    assert_allclose(scores.mean(axis=0), 0, atol=4 / np.sqrt(N_DRAWS))
    assert_allclose(scores.std(axis=0), 1, atol=4 / np.sqrt(2 * N_DRAWS))


def test_a_worker_gets_the_same_draw(reconstructed):
    estimator, fit = reconstructed
    here = estimator.draws(fit)
    there = pickle.loads(pickle.dumps(here))
    first, other = (here(np.random.default_rng(seed)).series.ssb for seed in (1, 2))
    assert np.isfinite(first).all()
    assert (first != other).all()
    assert_array_equal(there(np.random.default_rng(1)).series.ssb, first)


def test_a_fit_without_a_covariance_has_no_draws(reconstructed):
    estimator, fit = reconstructed
    with pytest.raises(InputError, match="no covariance to draw from"):
        estimator.draws(with_covariance(fit, lambda covariance: None))
