"""The herring assessments: LS by least squares, and HER by likelihood."""

from estimators.herring.estimator import HerringEstimator

__all__ = ["HerringEstimator"]
