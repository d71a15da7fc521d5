"""Replaying a fitted history without fishing, on the same deviations about the curves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts import Series
from mse.contracts.optional import RecruitmentCurve

_MOST_ROUNDS = 200

# From a year's position, its numbers before recruitment and its recruits, to its SSB and the
# next year's numbers before recruitment.
UnfishedYear = Callable[[int, Array, Array], tuple[Array, Array]]


class NeverFished(NamedTuple):
    ssb: Array  # year, species
    recruits: Array  # year, species
    older: Array  # year and the one after the last, class: numbers before recruitment


def replay_unfished(
    year: UnfishedYear, first: Array, fished: Series, curves: Sequence[RecruitmentCurve]
) -> NeverFished:
    """Recruits are the history's × curve(unfished SSB) ÷ curve(fished SSB).

    The `first` numbers are the fit's, and so are recruits that were spawned before the history.
    """
    ssb, recruits, older = fished.ssb.copy(), fished.recruits.copy(), [first]

    expected = [curve.recruits(fished.ssb[:, s]).tolist() for s, curve in enumerate(curves)]

    def recruited(y: int) -> Array:
        gains = [_gain(curve, ssb[:, s], expected[s], y) for s, curve in enumerate(curves)]
        return fished.recruits[y] * gains

    for y in range(len(ssb)):
        wanted = recruited(y)
        for _ in range(_MOST_ROUNDS):  # recruits of age 0 follow from their own year's SSB
            recruits[y] = wanted
            ssb[y], survivors = year(y, older[y], wanted)
            if all(curve.lag for curve in curves):
                break
            wanted = recruited(y)
            if (np.abs(wanted - recruits[y]) <= 1e-12 * wanted).all():
                break
        older.append(survivors)
    return NeverFished(ssb, recruits, np.array(older))


def _gain(curve: RecruitmentCurve, ssb: Array, expected: list[float], y: int) -> float:
    """`expected` is the curve at each year's fished SSB."""
    if (parents := y - curve.lag) < 0 or expected[parents] == 0:
        return 1.0
    return float(curve.recruits(ssb[parents])) / expected[parents]
