import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma, gammaln

from mse.fitting.elementary import exp, exp_and_expm1, log, log_gammas, sum_log_factorials


@given(st.floats(-700, 700) | st.floats(-2, 2))
def test_exp_agrees_with_numpy(x):
    rounding = 5e-16 * max(1, abs(x))
    np.testing.assert_allclose(exp_and_expm1(x), [np.exp(x), np.expm1(x)], rounding)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_agrees_with_numpy(x):
    np.testing.assert_allclose(log(x), np.log(x), 1e-15)


@given(st.floats(0, 1e30) | st.floats(0, 20))
def test_log_factorial_agrees_with_scipy(x):
    found = sum_log_factorials(np.array([x]))
    np.testing.assert_allclose(found, gammaln(x + 1), rtol=1e-14, atol=2e-14)


@given(st.floats(1e-30, 1e30) | st.floats(1e-3, 20))
def test_log_gamma_and_its_slope_agree_with_scipy(x):
    found = np.ravel(log_gammas(np.array([x])))
    np.testing.assert_allclose(found, [gammaln(x), digamma(x)], rtol=1e-14, atol=2e-14)


@pytest.mark.parametrize("x", [0.0, -800.0, 800.0, np.inf, -np.inf, np.nan])
@np.errstate(all="ignore")
def test_breakdowns_show_as_in_numpy(x):
    np.testing.assert_allclose([exp(x), log(x)], [np.exp(x), np.log(x)], 1e-15)
