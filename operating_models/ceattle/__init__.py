"""CEATTLE (Holsman et al. 2016; Adams et al. 2022): its equations and the reader of its files."""

from operating_models.ceattle.operating_model import Ceattle

__all__ = ["Ceattle"]
