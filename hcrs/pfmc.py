"""Rules of the Pacific Fishery Management Council."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

from hcrs.options import RuleOptions, needs_of
from hcrs.ramps import ramp
from mse.arrays import Array, ratio
from mse.contracts import Advice, Assessment, FLevel, PerSpecies, SsbLevel, Stock
from mse.contracts.options import NonNegative, Share
from mse.errors import InputError

_LARGEST_SIGMA = 2.0


class FortyTenOptions(RuleOptions):
    """`F` gives the overfishing limit. `sigma` is 0.5, 1 and 2 for categories 1, 2 and 3.

    `upper` and `lower` are shares of `unfished`: 0.25 and 0.05 for flatfish.
    """

    F: PerSpecies[FLevel] = "F45%"
    p_star: PerSpecies[Annotated[float, Field(gt=0, le=0.5)]] = 0.45
    sigma: PerSpecies[NonNegative] = 0.5
    upper: PerSpecies[Share] = 0.4
    lower: PerSpecies[Share] = 0.1
    unfished: PerSpecies[SsbLevel] = "B0"


class FortyTen:
    """PFMC 40-10: the overfishing limit less a P* buffer, cut to 0 from 40% to 10% of unfished."""

    Options = FortyTenOptions
    advises = "catch"

    def __init__(self, options: FortyTenOptions, species: Sequence[str]) -> None:
        self._f, self._unfished = options.levels(species, "F", "unfished")
        self._sigma, self._upper, self._lower, self._multiplier = (
            options.numbers(species, name) for name in ("sigma", "upper", "lower", "multiplier")
        )
        if (self._lower >= self._upper).any():
            raise InputError("lower must be below upper.")
        self._z = np.array([NormalDist().inv_cdf(p) for p in options.numbers(species, "p_star")])
        self.needs = needs_of(self._f, self._unfished) | {"forecast"}

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        forecast, points = assessment.forecast, assessment.reference_points
        limit = forecast.project(self._f.at(points)).catch
        acceptable = self._multiplier * limit * np.exp(self._z * self._aged_sigma(assessment))
        depletion = ratio(forecast.project(0 * limit).ssb, self._unfished.at(points))
        cut = ramp(depletion, self._lower, self._upper) * ratio(self._upper, depletion)
        share = np.where(depletion >= self._upper, 1.0, cut)
        return Advice("catch", acceptable * share, overfishing_limit=limit)

    def _aged_sigma(self, assessment: Assessment) -> Array:
        """Uncertainty grows with the assessment's age, and faster in short-lived stocks.

        The council dates an assessment to the year after its data, and adds nothing in the next.
        """
        age = assessment.intermediate_years - 1
        if age <= 0:
            return self._sigma
        assert assessment.biology is not None
        m = np.array([_adult_mortality(stock) for stock in assessment.biology.stocks])
        growth = np.where(m > 0.15, 0.52 * m, 0.075) * age
        return np.minimum(self._sigma * (1 + growth), np.maximum(self._sigma, _LARGEST_SIGMA))


def _adult_mortality(stock: Stock) -> float:
    """The geometric mean over the sexes."""
    by_sex = np.average(stock.natural_mortality[-1], axis=1, weights=stock.maturity[-1])
    return float(by_sex.prod() ** (1 / len(by_sex)))
