import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import beta, dirichlet

from estimators.hydra.predation import add_dirichlet, add_stomach_term
from mse.fitting.tape import Tape


def dirichlet_term(shares, seen, precision):
    tape = Tape()
    node = tape.constant(np.array(shares))
    add_dirichlet(
        tape, ("Diet", "Cod"), node, np.array(seen), np.ones(len(seen)), np.log(precision)
    )
    return tape.evaluate(tape.parameters.x)[0]


@pytest.mark.parametrize("precision", [0.3, 20.0, 1e6])
def test_the_dirichlet_term_is_the_density(precision):
    shares, seen = [0.001, 0.3, 0.699], [0.002, 0.31, 0.688]
    expected = -dirichlet.logpdf(seen, precision * np.array(shares))
    assert dirichlet_term([shares], [seen], precision) == pytest.approx(expected, rel=1e-10)


def test_a_share_of_nothing_lies_below_the_smallest_one_seen():
    density = beta(0.5, 9.5).pdf
    expected = -np.log(quad(density, 0, 1e-6)[0] * density(1e-6))
    found = dirichlet_term([[0.05, 0.95]] * 2, [[0, 1], [1e-6, 1 - 1e-6]], 10.0)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("precision", [0.3, 20.0, 1e6])
def test_the_stomach_term_is_the_dirichlet_term_of_the_samples_there_are(precision):
    rng, tape = np.random.default_rng(1), Tape()
    diet = rng.dirichlet(np.ones(4), (6, 11)).transpose(0, 2, 1)  # bin, food, year
    bins, seen = rng.dirichlet(np.ones(6), 3), rng.dirichlet(np.ones(4), (3, 11))
    seen[0, 2], seen[1, 5, 0], seen[2, :4] = [0.5, 0.0, 0.2, 0.3], np.nan, np.nan
    observed, sampled = seen.transpose(0, 2, 1), np.isfinite(seen).all(axis=2)
    add_stomach_term(tape, ("Diet", "Cod"), tape.constant(diet), bins, observed, np.log(precision))
    shares = np.einsum("aj,jmy->aym", bins, diet)
    expected = dirichlet_term(shares[sampled], seen[sampled], precision)
    assert tape.evaluate(tape.parameters.x)[0] == pytest.approx(expected, rel=1e-12)
