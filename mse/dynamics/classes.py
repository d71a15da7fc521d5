"""Every species, sex and age of a system, laid end to end as one axis of classes."""

from collections.abc import Iterable, Sequence

import numpy as np

from mse.arrays import Array
from mse.contracts import Stock


class Classes:
    """Classes run over species, then sex, then age, as in diet tables."""

    def __init__(self, stocks: Sequence[Stock]) -> None:
        self._shapes = [(stock.n_sexes, stock.n_ages) for stock in stocks]
        sizes = [sexes * ages for sexes, ages in self._shapes]
        ends = np.cumsum(sizes)
        self.size = int(ends[-1])
        self.starts = ends - sizes
        self.slices = [slice(int(a), int(b)) for a, b in zip(self.starts, ends, strict=True)]
        self.species = np.repeat(np.arange(len(stocks)), sizes)
        self.is_first_age = np.concatenate([np.arange(s * a) % a == 0 for s, a in self._shapes])
        self.is_plus_group = np.append(self.is_first_age[1:], True)

    @staticmethod
    def join(by_stock: Iterable[Array]) -> Array:
        """(year, class), from each stock's (year, sex, age)."""
        return np.concatenate([part.reshape(len(part), -1) for part in by_stock], axis=1)

    def of(self, species: int, by_class: Array) -> Array:
        """One species' (..., sex, age), from (..., class)."""
        part = by_class[..., self.slices[species]]
        return part.reshape(*part.shape[:-1], *self._shapes[species])

    def total(self, by_class: Array) -> Array:
        """Sums by species over the last axis."""
        return np.add.reduceat(by_class, self.starts, axis=-1)

    def aged(self, survivors: Array) -> Array:
        """Next year's numbers before recruitment. Plus groups keep their survivors."""
        older = np.zeros_like(survivors)
        older[1:] = survivors[:-1]
        older[self.is_first_age] = 0.0
        return older + survivors * self.is_plus_group
