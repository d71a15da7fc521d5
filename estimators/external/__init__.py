"""A user's own assessment program, run once for each assessment."""

from estimators.external.estimator import ExternalEstimator

__all__ = ["ExternalEstimator"]
