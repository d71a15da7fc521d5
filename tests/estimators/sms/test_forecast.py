import numpy as np
from numpy.testing import assert_allclose

from estimators.sms import SmsEstimator
from mse.contracts import Evidence, Streams
from operating_models.sms import Sms


def test_a_forecast_can_take_recent_recruits(made_up_folder):
    dataset = Sms.read(made_up_folder)
    data = {"observations": dataset.observations, "biology": dataset.biology}
    evidence = Evidence(**data, memory=None, pilot=None, truth=None, streams=Streams(1, 1))
    options = SmsEstimator.Options(recent_recruits={"Sprat": 2})
    found = SmsEstimator(options, dataset.biology).assess(evidence)
    past = found.series.recruits
    expected = [*past.mean(axis=0)[:3], np.sqrt(past[-1, 3] * past[-2, 3])]
    assert_allclose([found.forecast.recruits, found.forecast.mean_recruits], [expected] * 2)
