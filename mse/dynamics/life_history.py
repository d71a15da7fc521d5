"""What systems that are made from life-history parameters share, whatever their model."""

from collections.abc import Iterable

import numpy as np

from mse.arrays import Array
from mse.dynamics.recruitment import Recruitment
from mse.errors import InputError

_MOST_YEARS = 2000


def spread(values: float | list[float], n_years: int) -> Array:
    """By year: values set evenly over the years, and joined by lines."""
    knots = np.atleast_1d(values)
    return np.interp(np.linspace(0, len(knots) - 1, n_years), np.arange(len(knots)), knots)


def years_to_settle(lifespan: int, mortalities: Iterable[float | list[float]]) -> int:
    """From no fish to the unfished state. Plus groups fill at the rate of their M, to e^−21."""
    slowest = min(float(np.atleast_1d(by_age)[-1]) for by_age in mortalities)
    return max(8 * lifespan, lifespan + int(min(21 / slowest, _MOST_YEARS)))


def completed(given: Recruitment, recruits: float, sd: float) -> Recruitment:
    """With a species' unfished recruits and their log sd, where the settings give none."""
    if given.curve != "mean" and given.steepness is None and given.alpha is None:
        raise InputError("give steepness, or alpha and beta: there are no data to fit them to.")
    defaults = {"sd": sd} | ({"mean": recruits} if not given.alpha else {})
    return given.model_copy(update={k: v for k, v in defaults.items() if getattr(given, k) is None})
