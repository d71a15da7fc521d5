"""A fit's full verdict, and the standard errors that follow from its covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimators.sms.model import Model
from estimators.sms.solve import Fitted
from mse.arrays import Array, Ints
from mse.contracts import Series
from mse.contracts.trial import Quantities
from mse.contracts.truth import QUANTITIES
from mse.fitting.curvature import jacobian
from mse.fitting.verdict import Verdict, full_verdict, quick_verdict
from operating_models.sms.history import History


def judged(fitted: Fitted, tolerance: float) -> Verdict:
    """The last recruits are often known only from the stock-recruit term, however well the
    stock's size is known. So the scale is judged by its own curvature, not by their errors."""
    quick = quick_verdict(fitted.model.tape, fitted.solution, tolerance)
    full = full_verdict(Model(fitted.model.run, scales=False).tape, fitted.solution, tolerance)
    return replace(full, problems=tuple(dict.fromkeys((*quick.problems, *full.problems))))


def quantities(history: History, parameters: Mapping[str, float]) -> Quantities:
    return _unstacked(_stacked(history), history.system.years, parameters)


def standard_errors(fitted: Fitted, covariance: Array | None) -> Quantities | None:
    """By the delta method."""
    if covariance is None:
        return None
    model, x = fitted.model, fitted.solution.x

    def at(point: Array) -> Array:
        model.tape.move_to(point)
        return _stacked(model.history())

    slopes = jacobian(at, x)
    model.tape.move_to(x)
    variance = (slopes * np.tensordot(covariance, slopes, axes=1)).sum(axis=0)
    errors = {row["label"]: row["se"] for row in model.tape.parameters.table(x, covariance)}
    return _unstacked(np.sqrt(variance.clip(0)), model.run.system.years, errors)


def _stacked(history: History) -> Array:
    series, m2 = history.published_series, [history.biomass_m2] * history.system.has_predation
    return np.array([*(getattr(series, name) for name in QUANTITIES), *m2])


def _unstacked(stacked: Array, years: Ints, parameters: Mapping[str, float]) -> Quantities:
    series = Series(years=years, **dict(zip(QUANTITIES, stacked, strict=False)))
    m2 = stacked[-1] if len(stacked) > len(QUANTITIES) else None
    return Quantities(series=series, m2=m2, parameters=parameters)
