import numpy as np
from numpy.testing import assert_allclose

from mse.contracts import Streams
from mse.dynamics.recruitment import StockRecruit
from mse.dynamics.spin_up import continued, history_draws, spin_up


def test_the_years_before_the_history_have_its_first_f_and_climate():
    relations = {"Cod": StockRecruit(curve="mean", alpha=1.0)}
    draws = history_draws(relations, {"T": np.array([4.0, 6.0])}, range(2000, 2002), 2, seed=1)

    def step(taken, draw, f):
        return [*taken, (draw.year, draw.covariates["T"], f[0])]

    expected = [(1998, 4, 0.1), (1999, 4, 0.1), (2000, 4, 0.1), (2001, 6, 0.5)]
    ends = spin_up(step, [], draws, np.array([[0.1], [0.5]]))
    assert ends == [expected[:2], expected[:3], expected]


def test_the_projection_goes_on_from_the_last_autocorrelated_deviation():
    relations = {"Cod": StockRecruit(curve="mean", alpha=1.0, sd=0.5, autocorrelation=0.6)}
    draws = history_draws(relations, {}, range(2000, 2002), 1, seed=7)
    normals = [Streams(7, 0).normal("recruitment/Cod", year) for year in (1999, 2000, 2001)]
    expected = 0.5 * 0.8 * np.dot([0.36, 0.6, 1], normals)
    assert_allclose(continued(draws[-1])[0].last_deviation, expected)
