"""Gradients against finite differences, and terms against independent formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from estimators.herring import stages, terms
from estimators.herring.likelihood import model_of
from estimators.herring.settings import EstimatorOptions, setup_of
from mse.fitting.parameters import Block
from mse.fitting.tape import Tape
from operating_models.herring.reader import read
from operating_models.herring.run import Leading
from tests.gradients import assert_gradient
from tests.herring_files import edit, write_run

RNG = np.random.default_rng(1)
AGES, BLOCK = np.arange(3, 7), np.array([0, 0, 1, 1, 0])
TABLE = (5, 4)


def between(low, high, *shape):
    return RNG.uniform(low, high, shape)


def cohort_case(all_mature, catch):
    numbers = [between(50, 90, 5), between(20, 60, 3)]
    rates = [between(0.2, 1, *TABLE), between(0.2, 1, *TABLE), between(0.2, 0.6, 5)]
    fishery = [np.full(5, catch), between(0.1, 0.2, *TABLE), all_mature]
    return stages.COHORTS, numbers + rates, fishery, [(6, 4), TABLE, TABLE, TABLE]


def logistic_case(kind, first, second):
    inputs = [first * between(0.9, 1.1, 2), second * between(0.9, 1.1, 2)]
    return stages.LOGISTIC, inputs, [kind, BLOCK, AGES, 0.01], [TABLE]


CASES = {
    "linear": (stages.LINEAR, [between(0, 1, 4)], [between(-1, 1, *TABLE), 2.0], [(5,)]),
    "exp": (stages.SCALED_EXP, [between(0, 1, 1), between(0, 1, 3)], [2.0], [(3,)]),
    "slope": logistic_case(stages.MIDPOINT_AND_SLOPE, 4, 1),
    "age 95": logistic_case(stages.AGES_50_AND_95, 4, 6),
    "spread": logistic_case(stages.LOG_MIDPOINT_AND_SPREAD, 1.4, -0.3),
    "LS cohorts": cohort_case(True, 3.0),
    "HER cohorts": cohort_case(False, 1.0),
    "overdrawn HER cohorts": cohort_case(False, 14.0),
    "first year": (stages.FIRST_YEAR, [between(1, 2, 3), between(0.2, 0.6, 5)], [], [(3,)]),
    "curve": (
        stages.HER_CURVE,
        [between(-6, -5, 1), between(1, 2, 1), between(0.2, 0.6, 5), between(0, 1, *TABLE)],
        [between(0.1, 0.2, 4)],
        [(1,), (1,)],
    ),
    "residuals": (
        stages.RICKER_RESIDUALS,
        [between(1, 2, 5), between(0, 1, 3), between(0, 1, 1), between(0, 1, 1)],
        [2],
        [(3,)],
    ),
}


def on_tape(arrays):
    tape, nodes = Tape(), []
    for i, values in enumerate(arrays):
        axes = {str(axis): range(n) for axis, n in enumerate(values.shape)}
        nodes.append(tape.parameters.add(Block(name=str(i), owner="", axes=axes), values))
    return tape, nodes


def weighted_sum(value, weights, d_value):
    d_value += weights
    return (value * weights).sum()


@pytest.mark.parametrize("case", CASES)
def test_each_stage_has_the_right_reverse(case):
    stage, inputs, constants, shapes = CASES[case]
    tape, nodes = on_tape(inputs)
    outputs = [tape.node(*shape) for shape in shapes]
    tape.add(stage, nodes, constants, *outputs)
    rng = np.random.default_rng(2)
    for output in outputs:
        tape.term(("sum", ""), weighted_sum, [output], rng.normal(size=output.value.shape))
    assert_gradient(tape.evaluate, tape.parameters.x)


def checked_term(term, inputs, *constants):
    tape, nodes = on_tape([np.array(values, dtype=float) for values in inputs])
    tape.term(("term", ""), term, nodes, *constants)
    x = tape.parameters.x
    assert_gradient(tape.evaluate, x)
    return tape.evaluate(x)[0]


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
    value = checked_term(terms.prior, [[1.8]], Leading(1, 1, 5, True, prior, 1.5, 2.5))
    assert_allclose(value, -density.logpdf(0.2 if prior == "beta" else 1.8))


def test_ages_seen_as_zero_join_the_next_older_one_seen_or_else_the_oldest():
    observed = np.array([[0, 0.5, 0, 0.2, 0.3], [0.6, 0.4, 0, 0, 0], [1, 0, 0, 0, 0]])
    shares = np.tile([0.1, 0.3, 0.2, 0.25, 0.15], (3, 1))
    rows = np.log([0.5 / 0.4, 0.2 / 0.45, 0.3 / 0.15]), np.log([0.6 / 0.1, 0.4 / 0.9])
    expected = 3 * np.log(sum(len(row) * row.var() for row in rows) / 3)
    constants = np.log(np.where(observed > 0, observed, 1)), terms.merged_ages(observed)
    assert_allclose(checked_term(terms.multivariate_logistic, [shares], *constants), expected)


def test_the_other_terms_are_their_formulas():
    value = checked_term(terms.normal_of_precision, [[0.3, -1.0], [4.0]])
    assert_allclose(value, -stats.norm(0, 0.5).logpdf([0.3, -1.0]).sum())
    assert_allclose(checked_term(terms.overdraft, [[-1990.0, 11.0]]), 0.01 * 2**2)


@pytest.mark.parametrize("kind", ["ls", "her"])
def test_the_whole_gradient_with_gaps_in_the_data(tmp_path, kind):
    write_run(tmp_path, kind, closed=(2003,))
    edit(tmp_path / "bay.dat", "spawner composition", 37, "-9")
    edit(tmp_path / "bay.dat", "spawner composition", 46, "0")
    edit(tmp_path / "bay.dat", "eggs", 10, "-9")
    if kind == "her":
        edit(tmp_path / "bay.ctl", "leading", 38, "2")  # estimates the precision
    options = EstimatorOptions(maturity_breaks=[2000], selectivity_breaks=[2008])
    model = model_of(setup_of(read(tmp_path), options, "Herring"))
    model.enlarge(2.0)
    x = model.tape.parameters.x
    assert_gradient(model.tape.evaluate, x + np.random.default_rng(3).normal(0, 0.02, len(x)))


def test_a_missing_composition_adds_nothing_to_ls(tmp_path):
    setup = setup_of(read(write_run(tmp_path, "ls")), EstimatorOptions(), "Herring")
    data, full = setup.run.data, model_of(setup)
    shares = data.catch_shares.copy()
    shares[4], shares[7, 2] = np.nan, np.nan
    gappy = model_of(
        replace(setup, run=replace(setup.run, data=replace(data, catch_shares=shares)))
    )
    full.enlarge(2.0)
    x = full.tape.parameters.x
    squares = (full.history().catch_shares - data.catch_shares) ** 2
    fall = full.tape.evaluate(x)[0] - gappy.tape.evaluate(x)[0]
    assert_allclose(fall, squares[np.isnan(shares)].sum())
