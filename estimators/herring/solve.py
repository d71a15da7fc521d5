"""Finding the optimum: from the last one if there is one, else from default starts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.herring.her import HerModel
from estimators.herring.ls import LsModel
from estimators.herring.model import Model, Setup
from mse.arrays import Array
from mse.contracts import Series
from mse.contracts.truth import QUANTITIES
from mse.fitting.curvature import jacobian
from mse.fitting.fitted import GRADIENT_LIMIT, Optimum
from mse.fitting.optimiser import Bounds, minimise
from mse.fitting.quick_check import quick_verdict
from mse.fitting.verdict import Verdict, full_verdict
from mse.fitting.warm_start import WarmStart
from operating_models.herring.history import History

# Well below the limit, since LS's objective is small and weak year classes hardly move it.
TOLERANCE = 1e-7
SAME_OPTIMUM = 1e-4
_EASY_LOG_SD = 0.1
_START_SIZES = (1.0, 4.0)
_MOST_ENLARGEMENTS = 40


def model_of(setup: Setup) -> Model:
    return (LsModel if setup.run.design.form == "ls" else HerModel)(setup)


class Fitted(Optimum[Model]):
    @cached_property
    def history(self) -> History:
        return self.restored().history()

    @cached_property
    def seems_converged(self) -> bool:
        return quick_verdict(self.model.tape, self.solution, GRADIENT_LIMIT).converged

    @cached_property
    def verdict(self) -> Verdict:
        return full_verdict(self.model.tape, self.solution, GRADIENT_LIMIT)

    @cached_property
    def covariance(self) -> Array | None:
        inverse = self.verdict.covariance
        return None if inverse is None else self.restored().covariance(inverse)

    def standard_errors(self) -> Series | None:
        """By the delta method."""
        if (covariance := self.covariance) is None:
            return None

        def quantities(x: Array) -> Array:
            self.model.tape.parameters.x = x
            series = self.model.history().series
            return np.array([getattr(series, name) for name in QUANTITIES])

        slopes = jacobian(quantities, self.solution.x)
        errors = np.sqrt((slopes * np.tensordot(covariance, slopes, axes=1)).sum(axis=0))
        return Series(years=self.model.data.years, **dict(zip(QUANTITIES, errors, strict=True)))


def solve(setup: Setup, warm: WarmStart | None = None) -> Fitted:
    """From `warm` if that converges, else from whichever default start gets lowest."""
    if warm is not None and (fitted := _from_warm(setup, warm)).seems_converged:
        return fitted
    attempts = [_from_defaults(setup, size) for size in _START_SIZES]
    lowest = min(attempts, key=lambda fitted: fitted.solution.value)
    level = (f for f in attempts if f.solution.value < lowest.solution.value + SAME_OPTIMUM)
    return next((fitted for fitted in level if fitted.seems_converged), lowest)


def _from_warm(setup: Setup, warm: WarmStart) -> Fitted:
    model = model_of(setup)
    return descend(model, warm.apply(model.tape.parameters)[1])


def _from_defaults(setup: Setup, size: float) -> Fitted:
    """Very precise surveys would bend a poor start out of shape, so they count for less first."""
    data = setup.run.data
    eased = replace(data, egg_log_sd=np.maximum(data.egg_log_sd, _EASY_LOG_SD))
    model = model_of(replace(setup, run=replace(setup.run, data=eased)))
    model.enlarge(size)
    _enlarge_until(model, model.supplies_catches)
    return _from_warm(setup, replace(descend(model).warm_start, inverse_hessian=None))


def _enlarge_until(model: Model, enough: Callable[[], bool]) -> None:
    for _ in range(_MOST_ENLARGEMENTS):
        if enough():
            return
        model.enlarge(1.3)


def descend(model: Model, inverse_hessian: Array | None = None) -> Fitted:
    """From the parameters' present values, with more fish if the objective has no value there."""
    tape, parameters = model.tape, model.tape.parameters
    bounds = Bounds(parameters.each("lower"), parameters.each("upper"))
    parameters.x = np.clip(parameters.x, *bounds)
    _enlarge_until(model, lambda: tape.evaluate(parameters.x)[0] < np.inf)
    solution = minimise(
        tape.evaluate, parameters.x, bounds, tolerance=TOLERANCE, inverse_hessian=inverse_hessian
    )
    return Fitted(model, solution)
