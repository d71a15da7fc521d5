"""A fit's series, and the standard errors that follow from its covariance."""

from collections.abc import Mapping

import numpy as np

from estimators.sms.solve import Fitted
from mse.arrays import Array, Ints
from mse.contracts import Series
from mse.contracts.trial import Quantities
from mse.contracts.truth import QUANTITIES
from mse.fitting.curvature import jacobian
from operating_models.sms.history import History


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
