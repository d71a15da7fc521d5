"""Gradients against finite differences, and terms against independent formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from estimators.herring import population
from estimators.herring.data import with_options
from estimators.herring.likelihood import her, likelihood_of
from estimators.herring.options import EstimatorOptions
from operating_models.herring.parameters import Leading
from operating_models.herring.reader import read
from tests.gradients import assert_gradient
from tests.herring_files import edit, write_run
from tests.tapes import checked_term


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("normal", stats.norm(1.5, 2.5)),
        ("lognormal", stats.lognorm(2.5, scale=np.exp(1.5))),
        ("beta", stats.beta(1.5, 2.5)),
        ("gamma", stats.gamma(1.5, scale=1 / 2.5)),
    ],
)
def test_priors_are_their_densities(prior, density):
    constants = her.prior_constants(Leading(1, 1, 5, True, prior, 1.5, 2.5))
    value = checked_term(her.prior, [[1.8]], *constants)
    assert_allclose(value, -density.logpdf(0.2 if prior == "beta" else 1.8))


def test_ages_seen_as_zero_join_the_next_older_one_seen_or_else_the_oldest():
    observed = np.array([[0, 0.5, 0, 0.2, 0.3], [0.6, 0.4, 0, 0, 0], [1, 0, 0, 0, 0], [0] * 5])
    fish = 7 * np.tile([0.1, 0.3, 0.2, 0.25, 0.15], (4, 1))
    rows = np.log([0.5 / 0.4, 0.2 / 0.45, 0.3 / 0.15]), np.log([0.6 / 0.1, 0.4 / 0.9])
    expected = 3 * np.log(sum(len(row) * row.var() for row in rows) / 3)
    logs = np.log(observed, out=np.full(observed.shape, -np.inf), where=observed > 0)
    assert_allclose(checked_term(her.multivariate_logistic, [fish - 0.5], 0.5, logs), expected)


def test_the_other_terms_are_their_formulas():
    value = checked_term(her.normal_of_precision, [[0.3, -1.0], [4.0]])
    assert_allclose(value, -stats.norm(0, 0.5).logpdf([0.3, -1.0]).sum())
    assert_allclose(checked_term(population.excess_catch_penalty, [[-1990.0, 11.0]]), 0.01 * 2**2)


@pytest.mark.parametrize("kind", ["ls", "her"])
def test_the_whole_gradient_with_gaps_in_the_data(tmp_path, kind):
    write_run(tmp_path, kind, closed=(2003,))
    edit(tmp_path / "bay.dat", "spawner composition", 37, "-9")
    edit(tmp_path / "bay.dat", "spawner composition", 46, "0")
    edit(tmp_path / "bay.dat", "eggs", 10, "-9")
    if kind == "her":
        edit(tmp_path / "bay.ctl", "leading", 38, "2")  # estimates the precision
    options = EstimatorOptions(maturity_breaks=[2000], selectivity_breaks=[2008])
    model = likelihood_of(with_options(read(tmp_path), options, "Herring"))
    model.enlarge(2.0)
    x = model.tape.parameters.x
    assert_gradient(model.tape.evaluate, x + np.random.default_rng(3).normal(0, 0.02, len(x)))


def test_a_missing_composition_adds_nothing_to_ls(tmp_path):
    inputs = with_options(read(write_run(tmp_path, "ls")), EstimatorOptions(), "Herring")
    data, full = inputs.data, likelihood_of(inputs)
    shares = data.catch_shares.copy()
    shares[4], shares[7, 2] = np.nan, np.nan
    gappy = likelihood_of(replace(inputs, data=replace(data, catch_shares=shares)))
    full.enlarge(2.0)
    x = full.tape.parameters.x
    squares = (full.history().catch_shares - data.catch_shares) ** 2
    fall = full.tape.evaluate(x)[0] - gappy.tape.evaluate(x)[0]
    assert_allclose(fall, squares[np.isnan(shares)].sum())
