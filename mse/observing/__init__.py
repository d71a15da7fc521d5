"""Observation generators: from the truth to the data that an assessor gets."""

from mse.observing.standard import StandardObserver

__all__ = ["StandardObserver"]
