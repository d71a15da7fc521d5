"""Finding a model's optimum: from the last one if there is one, else in phases from the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.ceattle.model import Model, independent_sets
from estimators.ceattle.starts import match_catches, scale_to_data
from mse.arrays import Array
from mse.fitting.optimiser import Bounds, Solution, minimise
from mse.fitting.warm_start import WarmStart

# A first phase only has to come near.
_ROUGH = 1e-2
_START_SIZES = (1.0, 4.0)


@dataclass(frozen=True)
class Fitted:
    model: Model
    solution: Solution

    @property
    def warm_start(self) -> WarmStart:
        positions = self.model.tape.parameters.positions()
        return WarmStart(self.solution.x, positions, self.solution.inverse_hessian)

    def restore(self) -> None:
        """Leave the tape at the optimum, wherever it was evaluated last."""
        self.model.tape.move_to(self.solution.x)


def solve(
    model: Model, tolerance: float, warm: WarmStart | None = None, enough: float = 0.0
) -> Fitted:
    """The first start that reaches the tolerance or `enough`, else the one that gets lowest."""
    defaults = model.tape.parameters.x
    attempts = []
    for size in (None, *_START_SIZES) if warm else _START_SIZES:
        model.tape.parameters.x = defaults
        if size is None:
            assert warm is not None
            attempts.append(_from_warm(model, warm, tolerance))
        else:
            attempts.append(_from_data(model, size, tolerance))
        if attempts[-1].max_gradient < max(tolerance, enough):
            return Fitted(model, attempts[-1])
    return Fitted(model, min(attempts, key=lambda solution: solution.value))


def descend(
    model: Model, tolerance: float, inverse_hessian: Array | None = None, rounds: int = 30
) -> Solution:
    """From the parameters' present values."""
    tape = model.tape
    bounds = Bounds(tape.parameters.each("lower"), tape.parameters.each("upper"))
    return minimise(
        tape.evaluate,
        tape.parameters.x,
        bounds,
        tolerance=tolerance,
        inverse_hessian=inverse_hessian,
        rounds=rounds,
    )


def _from_warm(model: Model, warm: WarmStart, tolerance: float) -> Solution:
    known, inverse_hessian = warm.apply(model.tape.parameters)
    if not known.all():
        match_catches(model, passes=2, only=~known)
    return descend(model, tolerance, inverse_hessian, rounds=10)


def _from_data(model: Model, size: float, tolerance: float) -> Solution:
    if model.settings.is_simple():
        scale_to_data(model, size)
        return descend(model, tolerance)
    simple = model.settings.simplified()
    for members in independent_sets(model.dataset.biology, simple):
        if members[0] in model.members:
            part = Model(model.dataset, simple, members)
            scale_to_data(part, size)
            Fitted(part, descend(part, _ROUGH, rounds=8)).warm_start.apply(model.tape.parameters)
    if model.settings.predation:
        _ease_in_predation(model)
    return descend(model, tolerance)


def _ease_in_predation(model: Model, shares: Sequence[float] = (0.1, 0.3, 0.6)) -> None:
    """Where stocks fitted without predation cannot feed their predators, raise rations in steps."""
    parameters, ration = model.tape.parameters, model.population.ration.value
    if model.tape.evaluate(parameters.x)[0] < np.inf:
        return
    full = ration.copy()
    for share in shares:
        ration[:] = share * full
        parameters.x = descend(model, _ROUGH, rounds=3).x
    ration[:] = full
