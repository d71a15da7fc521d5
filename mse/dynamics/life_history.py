"""What systems that are made from life-history parameters share, whatever their model."""

import numpy as np

from mse.arrays import Array
from mse.dynamics.recruitment import Recruitment
from mse.errors import InputError


def spread(values: float | list[float], n_years: int) -> Array:
    """By year: values set evenly over the years, and joined by lines."""
    knots = np.atleast_1d(values)
    return np.interp(np.linspace(0, len(knots) - 1, n_years), np.arange(len(knots)), knots)


def completed(given: Recruitment, recruits: float, sd: float) -> Recruitment:
    """With a species' unfished recruits and their log sd, where the settings give none."""
    if given.curve != "mean" and given.steepness is None and given.alpha is None:
        raise InputError("give steepness, or alpha and beta: there are no data to fit them to.")
    defaults = {"sd": sd} | ({"mean": recruits} if not given.alpha else {})
    return given.model_copy(update={k: v for k, v in defaults.items() if getattr(given, k) is None})
