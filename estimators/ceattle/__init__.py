"""The CEATTLE assessment (Holsman et al. 2016; Adams et al. 2022)."""

from estimators.ceattle.estimator import CeattleEstimator

__all__ = ["CeattleEstimator"]
