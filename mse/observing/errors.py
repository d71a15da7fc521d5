"""The distributions of observation error. Each has the true value as its mean or centre."""

import numpy as np
from numpy.random import Generator

from mse.arrays import Array, ratio


def lognormal_factor(normal: float, log_sd: float) -> float:
    return float(np.exp(log_sd * normal - log_sd**2 / 2))


def autoregressive(normals: Array, rho: float) -> float:
    """The last value of a stationary AR(1) of variance 1, from its standard normal draws."""
    weights = rho ** np.arange(len(normals) - 1, -1, -1)
    weights[1:] *= np.sqrt(1 - rho**2)
    return float(weights @ normals)


def multinomial(rng: Generator, shares: Array, sample_size: float) -> Array:
    fish = max(round(sample_size), 1)
    return rng.multinomial(fish, shares) / fish


def dirichlet(rng: Generator, shares: Array, precision: float) -> Array:
    """Along the last axis. Empty bins stay empty."""
    draws = rng.standard_gamma(precision * shares)
    total = draws.sum(axis=-1, keepdims=True)
    return np.where(total > 0, ratio(draws, total), shares)


def logistic_normal(rng: Generator, shares: Array, log_sd: float) -> Array:
    draws = shares * np.exp(log_sd * rng.standard_normal(len(shares)))
    return draws / draws.sum()
