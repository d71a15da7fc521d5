"""A Pella-Tomlinson surplus production model, fitted to catches and indices."""

from estimators.production.estimator import ProductionEstimator

__all__ = ["ProductionEstimator"]
