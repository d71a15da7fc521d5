"""The gears of a mixed fishery, each of which catches several species."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from mse.arrays import Array, Ints, Mask


@dataclass(frozen=True)
class Fishing:
    """`landed` and `discarded` are yearly rates of death, by (..., species, gear, bin)."""

    nominal_f: Array  # ..., species, gear
    landed_per_f: Array
    discarded_per_f: Array

    @property
    def landed(self) -> Array:
        return self.nominal_f[..., None] * self.landed_per_f

    @property
    def discarded(self) -> Array:
        return self.nominal_f[..., None] * self.discarded_per_f

    @cached_property
    def deaths(self) -> Array:
        """(..., species, bin), of all gears together."""
        per_f = self.landed_per_f + self.discarded_per_f
        return (self.nominal_f[..., None, :] @ per_f)[..., 0, :]


@dataclass(frozen=True, kw_only=True)
class Gears:
    """Arrays are by (species, gear).

    A gear's effort is its nominal F: the yearly rate at which it meets fully selected fish of
    its average target. Times `q`, it is the nominal F on each species.
    """

    names: tuple[str, ...]
    q: Array
    caught: Mask  # elsewhere q is 0, or a placeholder for 0
    targets: Mask
    logit: Array  # species, gear, bin: of selectivity
    discarded: Array  # species, gear, bin: a share of the fish met
    discard_survival: Array  # species, gear, bin

    @cached_property
    def selectivity(self) -> Array:
        return expit(self.logit)

    @cached_property
    def lethality(self) -> Array:
        """The share of the fish met that dies, on deck or after discarding."""
        return 1 - self.discarded * self.discard_survival

    @cached_property
    def kills(self) -> Mask:
        return self.caught & (self.selectivity * self.lethality > 0).any(axis=2)

    def fishing(self, nominal_f: Array, banned: Mask | None = None) -> Fishing:
        """All fish of a `banned` species are discarded, and survive that as others do."""
        met, discarded = self.selectivity, self.discarded
        if banned is not None:
            discarded = np.where(banned[:, None, None], 1.0, discarded)
        dying = discarded * (1 - self.discard_survival)
        return Fishing(nominal_f, met * (1 - discarded), met * dying)

    def f(self, nominal_f: Array) -> Array:
        """By species, the largest rate of death over the bins."""
        return self.fishing(nominal_f).deaths.max(axis=-1)

    def pattern(self, nominal_f: Array) -> Array:
        """The nominal F that gives each species an F of 1, with its gears mixed as in the last
        year that it was fished, or else at equal efforts. `nominal_f` is by year."""
        candidates = np.concatenate([self.q[None], nominal_f]) * self.kills
        f = self.f(candidates)
        last = last_fished(f)
        return candidates[last] / np.where(f[last] > 0, f[last], np.inf)[:, None]


def last_fished(f: Array) -> tuple[Ints, Ints]:
    """An index into (year, species) for each species' last year with some F."""
    return len(f) - 1 - np.argmax(f[::-1] > 0, axis=0), np.arange(f.shape[1])
