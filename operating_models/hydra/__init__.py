"""Hydra (Gaichas et al. 2017): its equations and the reader of its files."""

from operating_models.hydra.operating_model import Hydra

__all__ = ["Hydra"]
