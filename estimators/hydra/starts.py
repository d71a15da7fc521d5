"""A search in two phases, from stocks that can bear their catches, with F and q to match."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.hydra.fleets import TapedFleet
from estimators.hydra.model import Model
from mse.arrays import Array, Mask
from mse.contracts import Dataset, FleetData
from mse.fitting.fitted import Optimum, descend
from mse.fitting.optimiser import Bounds, minimise
from operating_models.hydra.cohorts import Passage

_GUESSED_MORTALITY = 0.3  # beyond M1, for the initial lengths
_HIGHEST_START_F = 1.0
_TRACE = 1e-4  # of a diet
# A first phase sees the data as no more precise than this, and only has to come near.
_BLUNT_LOG_SD, _BLUNT_SAMPLE_SIZE, _BLUNT_LOG_PRECISION = 0.05, 100.0, 5.0
_ROUGH = 1.0


def cold_starts(model: Model, tolerance: float) -> Iterator[Optimum[Model]]:
    _, inverse_hessian = _first_phase(model).warm_start.apply(model.tape.parameters)
    yield descend(model, tolerance, inverse_hessian)


def _first_phase(model: Model) -> Optimum[Model]:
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
    return Optimum(rough, solution)


def _first_bounds(model: Model) -> Bounds:
    """A stated q holds the stock's scale, and no data can be given up as imprecise."""
    parameters = model.tape.parameters
    lower, upper = parameters.bounds()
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


def scale_to_data(model: Model) -> None:
    parameters, life = model.tape.parameters, model.premises.life
    added = np.full(life.shape, _GUESSED_MORTALITY)
    steady = Passage.of(model.rates, 0, added).by_age(1)[..., 0]
    for name, numbers in zip(life.species, steady, strict=True):
        parameters["initial_dev", name].value[:] = np.log(np.maximum(numbers, 0.01))
    levels = [parameters["log_mean_recruits", name].value for name in life.species]
    for _ in range(4):  # since predation follows the sizes
        model.tape.forward()
        for s, level in enumerate(levels):
            level += _log_size_needed(model, s)
        _match_diets(model)
    for _ in range(10):
        match_catches(model, passes=3)
        model.tape.forward()
        strained = np.flatnonzero(np.median(model.course().series.F, axis=0) > _HIGHEST_START_F)
        if not len(strained):
            break
        for s in strained.tolist():
            levels[s] += np.log(1.5)
    for own in model.fleets.taped:
        if own.gear is None and not own.has_stated_q and len(own.totals.year):
            own.log_q.value[0] += _residuals(model, own).mean()


def _match_diets(model: Model) -> None:
    """Move each vulnerability towards the prey's mean share in the stomachs."""
    model.tape.forward()
    for own in model.stomachs:
        observed, predicted = own.observed.mean(axis=0), own.shares.value.mean(axis=0)
        gaps = np.log((observed + _TRACE) / (predicted + _TRACE))
        for prey, gap in zip(own.prey.tolist(), np.clip(gaps[:-1] - gaps[-1], -2, 2), strict=True):
            model.tape.parameters["log_vulnerability", model.pair(own.predator, prey)].value[0] += (
                gap
            )


def match_catches(model: Model, passes: int, only: Mask | None = None) -> None:
    """Move q, log F and targeting in turn, or just the entries `only` of x, towards the catches."""
    parameters, fisheries = model.tape.parameters, model.fleets.fisheries
    owners = {
        "log_q": [own.fleet.name for own in fisheries],
        "log_F": [str(own.gear) for own in fisheries],
        "targeting": [model.premises.life.species[own.fleet.species] for own in fisheries],
    }
    for name in [*owners] * passes:
        before = parameters.x
        model.tape.forward()
        for owner in dict.fromkeys(owners[name]):
            if (name, owner) in parameters.blocks:
                sharing = [
                    own for own, k in zip(fisheries, owners[name], strict=True) if k == owner
                ]
                _shift(model, name, owner, sharing)
        if only is not None:
            parameters.x = np.where(only, parameters.x, before)


def _shift(model: Model, name: str, owner: str, fisheries: list[TapedFleet]) -> None:
    values = model.tape.parameters[name, owner].value
    y = np.concatenate([own.totals.year for own in fisheries]) - model.years[0]
    entry = np.minimum(y, len(values) - 1)
    residuals = np.concatenate([_residuals(model, own) for own in fisheries])
    f = np.concatenate([own.taken.value[own.totals.year - model.years[0]] for own in fisheries])
    residuals = np.minimum(residuals, np.log(3 * _HIGHEST_START_F / f.max(axis=1)))
    sums, counts = np.bincount(entry, residuals, len(values)), np.bincount(entry, None, len(values))
    values += _is_free(model, name, owner) * sums / np.maximum(counts, 1)


def _is_free(model: Model, name: str, owner: str) -> Mask:
    return np.asarray(model.tape.parameters.blocks[name, owner][0].free)


def _residuals(model: Model, own: TapedFleet) -> Array:
    expected = model.fleets.expected(own)[own.totals.year - model.years[0]]
    residuals = np.log(own.totals.value / expected)
    return np.where(np.isfinite(residuals), residuals, 0.0)


def _log_size_needed(model: Model, species: int) -> float:
    """From surveys of stated q, else from catches at the F that the tape starts with."""
    observed = [f for f in model.fleets.taped if f.fleet.species == species and len(f.totals.year)]
    anchors = [f for f in observed if f.has_stated_q] or [f for f in observed if f.gear] or observed
    return float(max((np.median(_residuals(model, own)) for own in anchors), default=0.0))
