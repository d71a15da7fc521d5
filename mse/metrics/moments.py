"""Means and their Monte Carlo errors, gathered a batch of replicates at a time."""

import numpy as np

from mse.arrays import Array, ratio


class Moments:
    """Over the first axis of what is added, leaving out NaN."""

    def __init__(self) -> None:
        self.count, self._mean, self._squares = np.zeros((3, 1))

    def add(self, values: Array) -> None:
        known = np.isfinite(values)
        count = known.sum(axis=0)
        mean = ratio(np.where(known, values, 0).sum(axis=0), count)
        squares = (np.where(known, values - mean, 0) ** 2).sum(axis=0)
        shift, share = mean - self._mean, ratio(count, self.count + count)
        self._squares = self._squares + squares + shift**2 * self.count * share
        self._mean, self.count = self._mean + shift * share, self.count + count

    @property
    def mean(self) -> Array:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def error(self) -> Array:
        """The standard error of the mean."""
        return np.sqrt(ratio(self._squares, self.count * (self.count - 1), np.nan))
