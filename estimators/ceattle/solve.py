"""Finding a model's optimum: from the last one if there is one, else in phases from the data."""

from dataclasses import replace

import numpy as np

from estimators.ceattle.model import Model, independent_sets
from estimators.ceattle.settings import Settings
from estimators.ceattle.starts import match_catches, scale_to_data
from mse.arrays import Array
from mse.contracts import Dataset
from mse.fitting import fitted
from mse.fitting.curvature import preconditioner
from mse.fitting.fitted import Optimum
from mse.fitting.gain import Gain, measure_gain
from mse.fitting.optimiser import Solution
from mse.fitting.warm_start import WarmStart

# A first phase only has to come near.
_ROUGH = 1e-2
_START_SIZES = (1.0, 4.0)
_RATION_SHARES = (0.1, 0.3, 0.6)


class Fitted(Optimum[Model]):
    def measured(self, warm: WarmStart | None) -> tuple[WarmStart, Gain | None]:
        """A warm start with the Hessian itself, and what that has gained since `warm`."""
        tape, x = self.model.tape, self.solution.x
        known, before = warm.apply(tape.parameters) if warm else (None, None)
        if known is None or before is None:
            gain, inverse = None, preconditioner(tape.approximate, x, tape.evaluate(x)[1])
        elif measured := measure_gain(tape.evaluate, x, before, known):
            gain, inverse = measured
        else:
            return self.warm_start, None
        return replace(self.warm_start, inverse_hessian=inverse), gain


def solve(
    model: Model,
    tolerance: float,
    warm: WarmStart | None = None,
    enough: float = 0.0,
    gain: Gain | None = None,
) -> Fitted:
    """The first start that reaches the tolerance or `enough`, else the one that gets lowest."""
    defaults = model.tape.parameters.x
    attempts = []
    for size in (None, *_START_SIZES) if warm else _START_SIZES:
        model.tape.parameters.x = defaults
        if size is None:
            assert warm is not None
            attempts.append(_from_warm(model, warm, gain, tolerance))
        else:
            attempts.append(_from_data(model, size, tolerance))
        if attempts[-1].max_gradient < max(tolerance, enough):
            return Fitted(model, attempts[-1])
    return Fitted(model, min(attempts, key=lambda solution: solution.value))


def stand_in(
    dataset: Dataset, settings: Settings, members: tuple[int, ...], warm: WarmStart | None
) -> Model:
    """Finite numbers for stocks that have no fit: the last fit's cohorts, with no data."""
    biology = dataset.biology
    none = replace(
        dataset.observations.through(biology.first_year - 1), last_year=biology.last_year
    )
    model = Model(Dataset(biology, none), settings, members)
    if warm is not None:
        warm.apply(model.tape.parameters)
    model.tape.forward()
    return model


def descend(
    model: Model, tolerance: float, inverse_hessian: Array | None = None, rounds: int = 30
) -> Solution:
    approximate = model.tape.approximate if model.settings.predation else None
    return fitted.descend(model, tolerance, inverse_hessian, rounds, approximate)


def _from_warm(model: Model, warm: WarmStart, gain: Gain | None, tolerance: float) -> Solution:
    known, inverse_hessian = warm.apply(model.tape.parameters)
    if not known.all():
        match_catches(model, passes=1, only=~known)
    if gain is not None and inverse_hessian is not None:
        inverse_hessian = gain.added_to(inverse_hessian, known)
    return descend(model, tolerance, inverse_hessian, rounds=10)


def _from_data(model: Model, size: float, tolerance: float) -> Solution:
    if model.settings.is_simple():
        scale_to_data(model, size)
        return descend(model, tolerance)
    simple, parameters = model.settings.simplified(), model.tape.parameters
    inverse_hessian = np.diag(parameters.each("spread") ** 2)
    for members in independent_sets(model.dataset.biology, simple):
        if members[0] in model.members:
            part = Model(model.dataset, simple, members)
            scale_to_data(part, size)
            known, own = Fitted(part, descend(part, _ROUGH, rounds=8)).warm_start.apply(parameters)
            if own is not None:
                inverse_hessian[known] = own[known]
    if model.population.predation is None:
        return descend(model, tolerance)
    # With predation a Hessian costs more than the whole search, so the parts' own stand in.
    eased = _ease_in_predation(model, model.population.predation.ration, inverse_hessian)
    return descend(model, tolerance, eased)


def _ease_in_predation(model: Model, ration: Array, inverse_hessian: Array | None) -> Array | None:
    """Where stocks fitted without predation cannot feed their predators, raise rations in steps.

    Returns the preconditioner as the steps leave it.
    """
    parameters, full = model.tape.parameters, ration.copy()
    if model.tape.evaluate(parameters.x)[0] < np.inf:
        return inverse_hessian
    for share in _RATION_SHARES:
        ration[:] = share * full
        step = descend(model, _ROUGH, inverse_hessian, rounds=3)
        parameters.x, inverse_hessian = step.x, step.inverse_hessian
    ration[:] = full
    return inverse_hessian
