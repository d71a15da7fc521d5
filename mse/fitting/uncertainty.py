"""What follows from a fit's covariance: standard errors, and draws of the parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic

import numpy as np

from mse.arrays import Array, Ints
from mse.contracts import Series
from mse.contracts.trial import Quantities
from mse.contracts.truth import QUANTITIES
from mse.errors import InputError
from mse.fitting.assessment_model import History, Inputs
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.fitted import Likelihood, Optimum, Taped

_MOST_TRIES = 100
_STEP = 1e-6


def with_parameters(quantities: Quantities, likelihoods: Sequence[Taped]) -> Quantities:
    """A copy, with the parameters' present values by label."""
    values: dict[str, float] = {}
    for parameters in (likelihood.tape.parameters for likelihood in likelihoods):
        values |= zip(parameters.labels(), parameters.x.tolist(), strict=True)
    return _unstacked(_stacked(quantities), quantities.series.years, values)


def standard_errors(fit: CheckedFit[Any, Any, Any]) -> Quantities | None:
    """By the delta method: Var g(x) = g'(x)ᵀ Σ g'(x). Species without a covariance get NaN."""
    if all(check.covariance is None for check in fit.checks):
        return None
    estimates = fit.model.quantities(fit.likelihoods)
    variance = np.full(_stacked(estimates).shape, np.nan)
    for members, optimum, check in zip(fit.sets, fit.optima, fit.checks, strict=True):
        if check.covariance is not None:
            own = [s for s in members if s < estimates.series.ssb.shape[1]]
            slopes = _slopes(fit, optimum)[..., own]
            spread = np.tensordot(check.covariance, slopes, axes=1)
            variance[..., own] = (slopes * spread).sum(axis=0)
    by_label = {row["label"]: row["se"] for row in fit.parameters}
    return _unstacked(np.sqrt(variance.clip(0)), estimates.series.years, by_label)


def _slopes(fit: CheckedFit[Any, Any, Any], optimum: Optimum[Any]) -> Array:
    """(parameter, quantity, year, species)."""

    def at(x: Array) -> Array:
        optimum.likelihood.tape.move_to(x)
        return _stacked(fit.model.quantities(fit.likelihoods))

    # Forward differences, at half the cost: a standard error needs only a few digits.
    x = optimum.solution.x
    here = at(x)
    slopes = np.array([at(x + nudge) - here for nudge in _STEP * np.eye(len(x))]) / _STEP
    optimum.restored()
    return slopes


def _stacked(quantities: Quantities) -> Array:
    """(quantity, year, species): the series, then M2 if there is predation."""
    m2 = [] if quantities.m2 is None else [quantities.m2]
    return np.array([getattr(quantities.series, name) for name in QUANTITIES] + m2)


def _unstacked(stacked: Array, years: Ints, parameters: Mapping[str, float]) -> Quantities:
    return Quantities(
        series=Series(years=years, **dict(zip(QUANTITIES, stacked, strict=False))),
        m2=stacked[-1] if len(stacked) > len(QUANTITIES) else None,
        parameters=parameters,
    )


class ParameterDraws(Generic[Inputs, Likelihood, History]):
    """From a fit's normal approximation. It holds no tape, so that it can be sent to workers."""

    def __init__(self, fit: CheckedFit[Inputs, Likelihood, History]) -> None:
        self._model, self._inputs, self._sets = fit.model, fit.inputs, fit.sets
        self._estimates = [own.tape.parameters.values.copy() for own in fit.likelihoods]
        self._roots = [_root(check.covariance) for check in fit.checks]

    @np.errstate(all="ignore")
    def __call__(self, rng: np.random.Generator) -> History:
        return self._model.history(self._inputs, self.likelihoods(rng))

    @np.errstate(all="ignore")
    def likelihoods(self, rng: np.random.Generator) -> list[Likelihood]:
        """Evaluated at a draw. One under which the model has no solution is drawn again."""
        drawn = [self._model.likelihood(self._inputs, members) for members in self._sets]
        for likelihood, estimates, root in zip(drawn, self._estimates, self._roots, strict=True):
            tape, parameters = likelihood.tape, likelihood.tape.parameters
            parameters.values[:] = estimates
            centre, bounds = parameters.x, parameters.bounds()
            draws = (centre + root @ rng.standard_normal(len(root)) for _ in range(_MOST_TRIES))
            if not any(tape.evaluate(x.clip(*bounds))[0] < np.inf for x in draws):
                raise ArithmeticError("No draw of the parameters gives a history.")
        return drawn


def _root(covariance: Array | None) -> Array:
    if covariance is None:
        raise InputError("parameter_uncertainty: the fit has no covariance to draw from.")
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
