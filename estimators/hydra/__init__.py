"""The length-structured multispecies assessment that goes with Hydra."""

from estimators.hydra.estimator import HydraEstimator

__all__ = ["HydraEstimator"]
