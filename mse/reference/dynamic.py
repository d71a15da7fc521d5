"""The rules' dynamic B0: the advice year's SSB if the stocks had never been fished."""

from collections.abc import Sequence

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Assessment, Forecast
from mse.contracts.optional import RecruitmentCurve

_BURN_IN = 60  # years without fishing, in which a forecast forgets its present numbers
_MOST_BURN_INS = 8
_MOST_ROUNDS = 50


def dynamic_unfished_ssb(assessment: Assessment) -> Array:
    """Without a curve, the assessed recruits themselves are replayed, at today's rates."""
    forecast, mean = assessment.forecast, assessment.forecast.mean_recruits
    to_come = [mean] * (assessment.intermediate_years + 1)
    for recruits in [mean] * _BURN_IN + list(assessment.series.recruits) + to_come:
        forecast = forecast.advance(0 * mean, recruits)
    return forecast.project(0 * mean).ssb


def never_fished_ssb(
    assessment: Assessment, curves: Sequence[RecruitmentCurve], unfished_ssb: Array
) -> Array:
    """From the unfished equilibrium, at today's rates, on the deviations about `curves`."""
    mean = assessment.forecast.mean_recruits
    unfished = np.array([own.recruits(b0) for own, b0 in zip(curves, unfished_ssb, strict=True)])
    # A stock that dies out in an unfished system has no equilibrium to start from.
    forecast, ssb = _settled(assessment.forecast, np.where(unfished > 1e-6 * mean, unfished, mean))
    past = [ssb] * max(1, *(curve.lag for curve in curves))
    for factors in _recruits_over_curves(assessment, curves):
        forecast, ssb = _next_year(forecast, past, curves, factors)
        past.append(ssb)
    return ssb


def _settled(forecast: Forecast, recruits: Array) -> tuple[Forecast, Array]:
    """Unfished under constant `recruits`, with its SSB. Long-lived fish take several burn-ins."""
    closed = ssb = 0 * recruits
    for _ in range(_MOST_BURN_INS):
        for _ in range(_BURN_IN - 1):
            forecast = forecast.advance(closed, recruits)
        before = forecast.project(closed).ssb
        forecast = forecast.advance(closed, recruits)
        ssb = forecast.project(closed).ssb
        if (np.abs(ssb - before) <= 1e-8 * ssb).all():
            break
    return forecast, ssb


def _recruits_over_curves(assessment: Assessment, curves: Sequence[RecruitmentCurve]) -> Array:
    """By (year, species), through the advice year. 1 where recruits or parents are unknown."""
    series, n_years = assessment.series, len(assessment.series.years)
    recruits, ssb = series.recruits, series.ssb
    if assessment.true_next_year is not None:
        truth = assessment.true_next_year()
        recruits, ssb = np.vstack([recruits, truth.recruits]), np.vstack([ssb, truth.ssb])
    factors = np.ones((n_years + assessment.intermediate_years + 1, len(curves)))
    for s, curve in enumerate(curves):
        parents = np.append(np.zeros(curve.lag), ssb[:, s])[: len(ssb)]
        factors[: len(ssb), s] = ratio(recruits[:, s], curve.recruits(parents), otherwise=1.0)
    return factors


def _next_year(
    forecast: Forecast, past_ssb: list[Array], curves: Sequence[RecruitmentCurve], factors: Array
) -> tuple[Forecast, Array]:
    """With its SSB. Recruits of age 0 follow from that very SSB, so the year is repeated."""
    ssb, closed = past_ssb[-1], 0 * factors
    same_year = np.array([curve.lag == 0 for curve in curves])
    for _ in range(_MOST_ROUNDS):
        recruits = [
            curve.recruits((past_ssb[-curve.lag] if curve.lag else ssb)[s])
            for s, curve in enumerate(curves)
        ]
        year = forecast.advance(closed, factors * recruits)
        guess, ssb = ssb, year.project(closed).ssb
        if (np.abs(ssb - guess) <= 1e-9 * ssb)[same_year].all():
            break
    return year, ssb
