"""A search in two phases, from stocks that can bear their catches, with F and q to match."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.hydra.likelihood.general import Likelihood, TapedFleet
from estimators.hydra.likelihood.original import OriginalLikelihood
from estimators.hydra.predation import log_vulnerability
from mse.arrays import Array, Mask
from mse.contracts import Dataset, FleetData
from mse.fitting.fitted import Optimum, descend
from mse.fitting.optimiser import Bounds, minimise
from operating_models.hydra.dynamics import Transition

_GUESSED_MORTALITY = 0.3  # beyond M1, for the initial lengths
_HIGHEST_START_F = 1.0
_TRACE = 1e-4  # of a diet
# A first phase sees the data as no more precise than this, and only has to come near.
_LEAST_LOG_SD, _MOST_SAMPLE_SIZE, _MOST_LOG_PRECISION = 0.05, 100.0, 5.0
_FIRST_TOLERANCE, _PHASE_TOLERANCE = 1.0, 0.01
_EMPTY_SLOPE = 3e-4  # an empty bin's fish change the gradient by less, if they are doubled


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    if isinstance(likelihood, OriginalLikelihood):
        yield from _from_pin(likelihood, tolerance)
        return
    _, inverse_hessian = _first_phase(likelihood).warm_start.apply(likelihood.tape.parameters)
    yield descend(likelihood, tolerance, inverse_hessian)


def _from_pin(likelihood: OriginalLikelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    """In the files' phases, and if that fails with all parameters free at once."""
    data, values = (likelihood.dataset, likelihood.assumptions), likelihood.values()
    for phase in sorted({own for own in likelihood.model.phases.values() if own > 0})[:-1]:
        early = OriginalLikelihood(*data, phase)
        early.move_to(values)
        if len(early.tape.parameters.x):
            early.tape.move_to(descend(early, _PHASE_TOLERANCE, rounds=10).solution.x)
        values = early.values()
    likelihood.move_to(values)
    yield _with_empty_bins(descend(likelihood, tolerance))
    yield _with_empty_bins(descend(OriginalLikelihood(*data), tolerance))


def _with_empty_bins(optimum: Optimum[Likelihood]) -> Optimum[Likelihood]:
    """Initial numbers have no prior, so a bin can be estimated as all but empty. That is the bound
    of its numbers, though their log has none. Marking it keeps the other standard errors."""
    tape, x, gradient = optimum.likelihood.tape, optimum.solution.x, optimum.solution.gradient
    for i, (block, _) in enumerate(tape.parameters.entries()):
        if block.name == "ln_yr1N":
            doubled = tape.evaluate(x + np.log(2) * (np.arange(len(x)) == i))[1]
            if abs(doubled[i] - gradient[i]) < _EMPTY_SLOPE:
                tape.parameters.bound_below(i, x[i])
    return optimum


def _first_phase(likelihood: Likelihood) -> Optimum[Likelihood]:
    observations = likelihood.dataset.observations
    imprecise = replace(observations, fleets=tuple(map(_less_precise, observations.fleets)))
    rough = Likelihood(Dataset(likelihood.dataset.biology, imprecise), likelihood.assumptions)
    scale_to_data(rough)
    parameters = rough.tape.parameters
    solution = minimise(
        rough.tape.evaluate,
        parameters.x,
        _first_bounds(rough),
        tolerance=_FIRST_TOLERANCE,
        inverse_hessian=np.diag(parameters.each("spread") ** 2),
        rounds=5,
    )
    return Optimum(rough, solution)


def _first_bounds(likelihood: Likelihood) -> Bounds:
    """A stated q holds the stock's scale, and no data can be given up as imprecise."""
    parameters = likelihood.tape.parameters
    lower, upper = parameters.bounds()
    stated = {("log_q", own.fleet.name) for own in likelihood.fleets.taped if own.has_stated_q}
    for i, ((block, _), start) in enumerate(zip(parameters.entries(), parameters.x, strict=True)):
        if block.name == "log_precision":
            lower[i], upper[i] = start, _MOST_LOG_PRECISION
        elif block.key in stated:
            lower[i] = upper[i] = start
    return Bounds(lower, upper)


def _less_precise(data: FleetData) -> FleetData:
    return FleetData(
        totals=replace(data.totals, log_sd=np.maximum(data.totals.log_sd, _LEAST_LOG_SD)),
        compositions=tuple(
            replace(rows, sample_size=np.minimum(rows.sample_size, _MOST_SAMPLE_SIZE))
            for rows in data.compositions
        ),
    )


def scale_to_data(likelihood: Likelihood) -> None:
    parameters, life = likelihood.tape.parameters, likelihood.assumptions.life
    added = np.full(life.shape, _GUESSED_MORTALITY)
    steady = Transition.of(likelihood.rates, 0, added).by_age(1)[..., 0]
    for name, numbers in zip(life.species, steady, strict=True):
        parameters["initial_dev", name].value[:] = np.log(np.maximum(numbers, 0.01))
    levels = [parameters["log_mean_recruits", name].value for name in life.species]
    for _ in range(4):  # since predation follows the sizes
        likelihood.tape.forward()
        for s, level in enumerate(levels):
            level += _log_size_needed(likelihood.fleets.taped, s)
        _match_diets(likelihood)
    for _ in range(10):
        match_catches(likelihood, passes=3)
        likelihood.tape.forward()
        overfished = np.median(likelihood.history().series.F, axis=0) > _HIGHEST_START_F
        if not overfished.any():
            break
        for s in np.flatnonzero(overfished).tolist():
            levels[s] += np.log(1.5)
    for own in likelihood.fleets.taped:
        if own.gear is None and not own.has_stated_q and len(own.totals.year):
            own.log_q.value[0] += _residuals(own).mean()


def _match_diets(likelihood: Likelihood) -> None:
    """Move each vulnerability towards the prey's mean share in the stomachs."""
    life = likelihood.assumptions.life
    likelihood.tape.forward()
    for own in likelihood.stomachs:
        observed, predicted = own.observed.mean(axis=0), own.shares().mean(axis=0)
        gaps = np.log((observed + _TRACE) / (predicted + _TRACE))
        for prey, gap in zip(own.prey.tolist(), np.clip(gaps[:-1] - gaps[-1], -2, 2), strict=True):
            log_vulnerability(likelihood.tape, life, own.predator, prey)[0] += gap


def match_catches(likelihood: Likelihood, only: Mask | None = None, passes: int = 2) -> None:
    """Move q, log F and targeting in turn, or just the entries `only` of x, towards the catches."""
    if isinstance(likelihood, OriginalLikelihood):  # it has no years but those of its files
        return
    parameters, fisheries = likelihood.tape.parameters, likelihood.fleets.fisheries
    owners = {
        "log_q": [own.fleet.name for own in fisheries],
        "log_F": [str(own.gear) for own in fisheries],
        "targeting": [likelihood.assumptions.life.species[own.fleet.species] for own in fisheries],
    }
    names = list(owners)
    if only is not None:  # each name costs a run of the model
        marked = np.append(only, False)  # for fixed entries, whose position is −1
        moving = {name for (name, _), own in parameters.positions().items() if marked[own].any()}
        names = [name for name in names if name in moving]
    for name in names * passes:
        before = parameters.x
        likelihood.tape.forward()
        for owner in dict.fromkeys(owners[name]):
            if (name, owner) in parameters.blocks:
                sharing = [f for f, k in zip(fisheries, owners[name], strict=True) if k == owner]
                free = np.asarray(parameters.blocks[name, owner][0].free)
                _shift(parameters[name, owner].value, free, sharing)
        if only is not None:
            parameters.x = np.where(only, parameters.x, before)


def _shift(values: Array, free: Mask, fisheries: list[TapedFleet]) -> None:
    """By the mean log residual of each entry's catches, as far as F stays moderate."""
    years = [own.totals.year - own.first_year for own in fisheries]
    entry = np.minimum(np.concatenate(years), len(values) - 1)
    f = np.concatenate([own.taken.value.T[y] for own, y in zip(fisheries, years, strict=True)])
    residuals = np.concatenate([_residuals(own) for own in fisheries])
    residuals = np.minimum(residuals, np.log(3 * _HIGHEST_START_F / f.max(axis=1)))
    sums, counts = np.bincount(entry, residuals, len(values)), np.bincount(entry, None, len(values))
    values += free * sums / np.maximum(counts, 1)


def _residuals(own: TapedFleet) -> Array:
    residuals = np.log(own.totals.value / own.expected(own.totals.year))
    return np.where(np.isfinite(residuals), residuals, 0.0)


def _log_size_needed(fleets: list[TapedFleet], species: int) -> float:
    """From surveys of stated q, else from catches at the F that the tape starts with."""
    observed = [f for f in fleets if f.fleet.species == species and len(f.totals.year)]
    anchors = [f for f in observed if f.has_stated_q] or [f for f in observed if f.gear] or observed
    return float(max((np.median(_residuals(own)) for own in anchors), default=0.0))
