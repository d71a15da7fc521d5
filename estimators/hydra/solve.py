"""Finding the optimum: from the last one if there is one, else from the data."""

from dataclasses import replace

import numpy as np

from estimators.hydra.model import Model
from estimators.hydra.starts import match_catches, scale_to_data
from mse.contracts import Dataset, FleetData
from mse.fitting.fitted import Optimum, descend
from mse.fitting.optimiser import Bounds, minimise
from mse.fitting.warm_start import WarmStart

# A first phase sees the data as no more precise than this, and only has to come near.
_BLUNT_LOG_SD, _BLUNT_SAMPLE_SIZE, _BLUNT_LOG_PRECISION = 0.05, 100.0, 5.0
_ROUGH = 1.0


Fitted = Optimum[Model]


def solve(model: Model, tolerance: float, warm: WarmStart | None = None) -> Fitted:
    """A warm start that fails is followed by one from the data."""
    attempts = []
    if warm is not None:
        known, inverse_hessian = warm.apply(model.tape.parameters)
        if not known.all():
            match_catches(model, passes=2, only=~known)
        attempts.append(descend(model, tolerance, inverse_hessian, rounds=10))
        if attempts[0].max_gradient < tolerance:
            return Fitted(model, attempts[0])
    _, inverse_hessian = _first_phase(model).warm_start.apply(model.tape.parameters)
    attempts.append(descend(model, tolerance, inverse_hessian))
    return Fitted(model, min(attempts, key=lambda solution: solution.value))


def _first_phase(model: Model) -> Fitted:
    observations = model.dataset.observations
    blunt = replace(observations, fleets=tuple(map(_blunted, observations.fleets)))
    rough = Model(Dataset(model.dataset.biology, blunt), model.premises)
    scale_to_data(rough)
    parameters = rough.tape.parameters
    solution = minimise(
        rough.tape.evaluate,
        parameters.x,
        _first_bounds(rough),
        tolerance=_ROUGH,
        inverse_hessian=np.diag(parameters.each("spread") ** 2),
        rounds=5,
    )
    return Fitted(rough, solution)


def _first_bounds(model: Model) -> Bounds:
    """A stated q holds the stock's scale, and no data can be given up as imprecise."""
    parameters = model.tape.parameters
    lower, upper = parameters.each("lower"), parameters.each("upper")
    stated = {("log_q", own.fleet.name) for own in model.fleets.taped if own.has_stated_q}
    for i, ((block, _), start) in enumerate(zip(parameters.entries(), parameters.x, strict=True)):
        if block.name == "log_precision":
            lower[i], upper[i] = start, _BLUNT_LOG_PRECISION
        elif block.key in stated:
            lower[i] = upper[i] = start
    return Bounds(lower, upper)


def _blunted(data: FleetData) -> FleetData:
    return FleetData(
        totals=replace(data.totals, log_sd=np.maximum(data.totals.log_sd, _BLUNT_LOG_SD)),
        compositions=tuple(
            replace(rows, sample_size=np.minimum(rows.sample_size, _BLUNT_SAMPLE_SIZE))
            for rows in data.compositions
        ),
    )
