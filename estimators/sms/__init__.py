"""The SMS assessment (Vinther and Lewy 2012)."""

from estimators.sms.estimator import SmsEstimator

__all__ = ["SmsEstimator"]
