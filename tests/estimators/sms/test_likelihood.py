import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln

from estimators.sms.effects import COPY, EXP, LINEAR, LOG, LinearEffects
from estimators.sms.likelihood import LOG_CURVE, LOG_INDEX, Likelihood, grouped_normal
from estimators.sms.predation import SUITABILITY, stomach_likelihood
from mse.fitting.parameters import Block
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read_fitted
from tests.gradients import assert_gradient
from tests.operating_models.sms.made_up import made_up


def at_published(run, values):
    model = Likelihood(run)
    model.effects.assign(values)
    return model, model.tape.parameters.x


def test_the_objective_matches_a_plain_calculation(made_up_folder):
    run, values = read_fitted(made_up_folder)
    model, x = at_published(run, values)
    assert model.tape.evaluate(x)[0] == pytest.approx(made_up().objective, abs=1e-7)
    for name in "numbers", "z", "m2", "caught", "next_numbers":
        expected = getattr(replay(run, values), name)
        assert_allclose(getattr(model.population.history(), name), expected, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("predation", [True, False])
def test_the_gradient_of_every_parameter(made_up_folder, predation):
    run, values = read_fitted(made_up_folder)
    model, x = at_published(run if predation else run.without_predation(), values)
    assert_gradient(model.tape.evaluate, x + np.random.default_rng(1).normal(0, 0.05, len(x)))


def test_the_baltic_objective_at_the_published_parameters(reference):
    model, x = at_published(*read_fitted(reference / "sms_baltic"))
    value, gradient = model.tape.evaluate(x)
    assert value == pytest.approx(-1646.498875, abs=1e-6)
    assert len(x) == 326 and np.abs(gradient).max() < 1e-4
    components = model.tape.components()
    assert components["Stomachs", "Cod"] == pytest.approx(-337.62303, abs=1e-5)
    assert components["Catch", "Sprat"] == pytest.approx(-187.88700, abs=1e-5)
    assert components["Stock-recruit", "Herring"] == pytest.approx(0.05 * -6.50841, abs=1e-6)


INDICES, VALUES = np.array([2, 0, 2]), np.array([0.0, 0.4, 1.0])
STAGES = [
    (COPY, 1, ()),
    (EXP, 1, ()),
    (LOG, 1, ()),
    (LINEAR, 1, (INDICES, np.arange(3), VALUES - 2, VALUES)),
    (SUITABILITY, 3, (INDICES, np.array([1, 1, 0]), VALUES)),
    (LOG_INDEX, 3, (INDICES, VALUES[::-1].copy(), VALUES)),
    *((LOG_CURVE, 2, (curve,)) for curve in range(3)),
]


@pytest.mark.parametrize(("stage", "n_inputs", "constants"), STAGES)
def test_each_stage_against_finite_differences(stage, n_inputs, constants):
    effects, starts = LinearEffects(), [[0.5, 1.1, 2.0], [0.3, 0.8, 1.4], [0.6, 0.2, 0.9]]
    for i in range(n_inputs):
        effects.declare(Block(name="x", owner=str(i), axes={"i": range(3)}), starts[i])
    out = effects.apply(stage, [effects.node(key) for key in effects.at], *constants)
    inputs = [out, effects.tape.node(1)]
    effects.tape.term(("Test", ""), grouped_normal, inputs, VALUES + 3, 0 * INDICES, 0.7)
    assert_gradient(effects.tape.evaluate, effects.tape.parameters.x)


@pytest.mark.parametrize("given", [np.nan, 4.0, 3e3])
@pytest.mark.parametrize("smallest", [0.2, 1e-9])
def test_the_dirichlet_term(given, smallest):
    shares, bounds = np.array([0.5, 0.4, 0.1]), (np.arange(3), np.array([0, 3]))

    def objective(x):
        amount, slopes = np.exp(x[:3]), np.zeros(4)
        data = np.array([30.0]), np.array([given]), np.log(shares), 2.0
        value = stomach_likelihood(amount, x[3:], *bounds, *data, slopes[:3], slopes[3:])
        return value, slopes * [*amount, 1]

    amount = np.array([3.0, 2.0, smallest])
    total = 1.5 * 30 - 1 if np.isnan(given) else given
    alpha = total * np.where(amount < 1e-7, 1e-6, amount / amount.sum())
    expected = gammaln(alpha.sum()) - gammaln(total) - stats.dirichlet.logpdf(shares, alpha)
    assert objective(np.log([*amount, 1.5]))[0] == pytest.approx(2 * expected, rel=1e-10)
    assert_gradient(objective, np.log([*amount, 1.5]))
