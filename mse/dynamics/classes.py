"""Every species, sex and age of a system, laid end to end as one axis of classes."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts import Stock
from mse.errors import InputError

MOST_CLASSES = 3000  # tables of predation grow with the square of this


class Classes:
    """Classes run over species, then sex, then age, as in diet tables."""

    def __init__(self, stocks: Sequence[Stock]) -> None:
        self._shapes = tuple((stock.n_sexes, stock.n_ages) for stock in stocks)
        self.slices, self.starts, self.species, self.is_first_age, self.is_last_age = _layout(
            self._shapes
        )
        self.size = len(self.species)
        has_plus_group = np.array([stock.plus_group for stock in stocks])
        self.is_plus_group = self.is_last_age & has_plus_group[self.species]
        self.ends = self.is_first_age, self.is_plus_group  # as `numbers_per_recruit` takes them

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
        older = np.empty(survivors.shape)
        older[1:] = survivors[:-1]
        older[self.is_first_age] = 0.0
        return older + survivors * self.is_plus_group


def check_classes(count: int) -> None:
    if count > MOST_CLASSES:
        raise InputError(
            f"the species have {count:,} classes of sex and age or length in all. Allowed: up to "
            f"{MOST_CLASSES:,}. Use fewer species, or younger plus groups."
        )


@cache
def _layout(shapes: tuple[tuple[int, int], ...]) -> tuple[list[slice], Ints, Ints, Mask, Mask]:
    """Every refit asks for the same one. It is shared, so never change it."""
    sizes = [sexes * ages for sexes, ages in shapes]
    check_classes(sum(sizes))
    ends = np.cumsum(sizes)
    starts, species = ends - sizes, np.repeat(np.arange(len(shapes)), sizes)
    slices = [slice(int(a), int(b)) for a, b in zip(starts, ends, strict=True)]
    is_first_age = np.concatenate([np.arange(s * a) % a == 0 for s, a in shapes])
    return slices, starts, species, is_first_age, np.append(is_first_age[1:], True)
