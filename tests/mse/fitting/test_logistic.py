import numpy as np
import pytest
from scipy.special import expit

from mse.fitting import logistic
from tests.tapes import checked_stage

X, PAIR = np.arange(3.0, 7.0), np.array([0, 0, 1, 1, 0])
FORMS = [
    (logistic.INTERCEPT_AND_SLOPE, -3.0, 0.8, lambda a, b: a + b * X),
    (logistic.INTERCEPT_AND_SLOPE, 0.5, 0.0, lambda a, b: a + b * X),
    (logistic.MIDPOINT_AND_SLOPE, 4.0, 1.0, lambda a, b: b * (X - a)),
    (logistic.AGES_50_AND_95, 4.0, 6.0, lambda a, b: np.log(19) * (X - a) / (b - a)),
    (logistic.LOG_MIDPOINT_AND_SPREAD, 1.4, -0.3, lambda a, b: (X - np.exp(a)) / np.exp(b)),
    (logistic.MIDPOINT_AND_LOG_RISE, 4.0, 0.3, lambda a, b: np.exp(b) * (X - a)),
    (logistic.MIDPOINT_AND_LOG_FALL, 4.0, 0.3, lambda a, b: np.exp(b) * (a - X)),
]


@pytest.mark.parametrize(("form", "first", "second", "logit"), FORMS)
def test_each_form_and_its_reverse(form, first, second, logit):
    a, b = first * np.array([0.9, 1.1]), second * np.array([1.05, 0.95])
    [curve] = checked_stage(logistic.LOGISTIC, [a, b], [form, PAIR, X, 0.01], (5, 4))
    np.testing.assert_allclose(curve, 0.01 + expit(logit(a[PAIR, None], b[PAIR, None])), 1e-13)
