"""An operating model's stock-recruit curves: keeping its own, and telling them to the framework."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mse.arrays import Array
from mse.contracts.optional import RecruitmentCurve
from mse.dynamics.recruitment import Recruitment, StockRecruit, curve_at

_SHAPE = frozenset({"curve", "mean", "steepness", "alpha", "beta"})


def names_a_curve(given: Recruitment) -> bool:
    return bool(given.model_fields_set & _SHAPE)


def laid_over(own: Recruitment, given: Recruitment) -> Recruitment:
    """Settings that name no curve keep the model's `own`. `years` fits its level and sd anew."""
    if names_a_curve(given):
        return given
    refitted = {"mean", "alpha", "sd", "bias_correction"} if given.years else set()
    kept = own.model_dump(exclude_unset=True, exclude=refitted)
    return Recruitment(**kept | given.model_dump(exclude_unset=True))


def mean_recruits(relation: StockRecruit, ssb: Array) -> Array:
    """The arithmetic mean, in the mean climate."""
    to_mean = 1.0 if relation.bias_correction else np.exp(relation.sd**2 / 2)
    return to_mean * curve_at(relation.curve, relation.alpha, relation.beta, np.asarray(ssb))


def recruitment_curves(
    relations: Sequence[StockRecruit],
    lags: Sequence[int],
    years: Sequence[tuple[int, int] | None] | None = None,
    *,
    made_history: bool = False,
) -> tuple[RecruitmentCurve, ...]:
    """All by species. A curve that made the history stands for all its years."""
    spans = years if years and not made_history else [None] * len(relations)
    return tuple(
        RecruitmentCurve(
            recruits=partial(mean_recruits, relation),
            lag=lag,
            years=span,
            made_history=made_history,
        )
        for relation, lag, span in zip(relations, lags, spans, strict=True)
    )
