"""A search in SMS's stages, from starting values scaled to the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.sms.model import Model
from estimators.sms.observations import VARIANCES
from estimators.sms.predation import PREDATION_PARAMETERS
from mse.arrays import Array, Ints, Mask, ratio
from mse.fitting.fitted import Optimum, descend
from mse.fitting.optimiser import Bounds, minimise
from operating_models.sms.feeding import Values
from operating_models.sms.run import Run

# An early stage only has to come near.
_ROUGH = 0.1


def stand_in(run: Run) -> Model:
    """With no catch where it is not a number."""
    fisheries = tuple(
        replace(own, catch=np.nan_to_num(own.catch, posinf=0)) for own in run.fisheries
    )
    return Model(replace(run, fisheries=fisheries))


def cold_starts(model: Model, tolerance: float) -> Iterator[Optimum[Model]]:
    """Each stock alone with the given M, then the diet alone, then everything together.

    The curvatures that the stages find make up the preconditioner of the whole.
    """
    run, parameters = model.run, model.tape.parameters
    inverse, positions = np.diag(parameters.each("spread") ** 2), parameters.positions()
    values = Values()
    for s in range(len(run.species)):
        alone = _fit_alone(run.only(s), _ROUGH if run.feeding else tolerance)
        values |= alone.restored().ledger.values()
        entries = np.concatenate(
            [positions[key] for key in alone.likelihood.tape.parameters.blocks]
        )
        _insert(inverse, entries[entries >= 0], alone.solution.inverse_hessian)
    if run.feeding is None:  # the stocks are independent, so nothing is left to gain
        model.ledger.assign(values)
        yield descend(model, tolerance, inverse, rounds=0)
        return
    diet = Model(run, diets_only=True)
    diet.ledger.assign(values)
    chosen = _among(diet, PREDATION_PARAMETERS)
    _insert(inverse, np.flatnonzero(chosen), _improve(diet, chosen))
    model.ledger.assign(diet.ledger.values())
    yield descend(model, tolerance, inverse)


def _fit_alone(run: Run, tolerance: float) -> Optimum[Model]:
    model = Model(run)
    _scale_to_data(model)
    _improve(model, ~_among(model, VARIANCES))
    (term,) = run.spawning
    if term.curve == "hockey_stick" and term.estimates_beta and term.fitted.any():
        _choose_breakpoint(model, term.fitted)
    return descend(model, tolerance)


def _choose_breakpoint(model: Model, years: Mask) -> None:
    """Try each year's SSB, as there are many local optima, and no slope beyond the extremes."""
    series, parameters, (name,) = model.history().series, model.tape.parameters, model.run.species
    ssb, recruits = np.log(series.ssb[years, 0]), np.log(series.recruits[years])
    misses = recruits - np.minimum.outer(ssb, ssb)
    best = misses.var(axis=0).argmin()
    parameters["log_beta", name].value[:] = ssb[best]
    parameters["log_alpha", name].value[:] = misses[:, best].mean()


def _insert(matrix: Array, entries: Ints, block: Array | None) -> None:
    if block is not None:
        matrix[np.ix_(entries, entries)] = block


def _among(model: Model, names: tuple[str, ...]) -> Mask:
    return np.array([block.name in names for block, _ in model.tape.parameters.entries()])


def _improve(model: Model, chosen: Mask) -> Array | None:
    """Move the `chosen` entries of x towards their optimum. Returns their inverse Hessian."""
    parameters = model.tape.parameters
    x = parameters.x

    def objective(part: Array) -> tuple[float, Array]:
        x[chosen] = part
        value, gradient = model.tape.evaluate(x)
        return value, gradient[chosen]

    bounds = Bounds(parameters.each("lower")[chosen], parameters.each("upper")[chosen])
    solution = minimise(objective, x[chosen], bounds, tolerance=_ROUGH, rounds=4)
    x[chosen] = solution.x
    model.tape.move_to(x)
    return solution.inverse_hessian


def _scale_to_data(model: Model) -> None:
    """Stocks that bear their catches at a moderate F, and selectivity, q and α to match."""
    run, tape = model.run, model.tape
    for _ in range(4):
        tape.forward()
        for name, fishery, catch in zip(run.species, run.fisheries, model.catches, strict=True):
            a = catch.where[2]
            by_age = tape.parameters["log_age_effect", name].value
            misses = _mean_by(fishery.age_group[a], catch.residuals, by_age.shape[1])
            level = misses[len(misses) // 2 :].mean()
            by_age[:] = np.minimum(by_age + misses - level, np.log(0.6))
            for block in "log_recruits", "log_first_numbers":
                tape.parameters[block, name].value[:] += level
    tape.forward()
    for survey, fitted in zip(run.surveys, model.surveys, strict=True):
        log_q = tape.parameters["log_q", survey.name].value
        if survey.known_q is None:
            log_q += _mean_by(survey.q_group[fitted.where[2]], fitted.residuals, len(log_q))
    for name, fitted in zip(run.species, model.recruits, strict=True):
        tape.parameters["log_alpha", name].value[:] += _mean_by(fitted.group, fitted.residuals, 1)


def match_new_years(model: Model, new: Mask) -> None:
    """Move the effects of years that the last fit did not have to what takes their catches."""
    run, parameters = model.run, model.tape.parameters
    for _ in range(2):
        model.tape.forward()
        before = parameters.x
        for name, fishery, catch in zip(run.species, run.fisheries, model.catches, strict=True):
            if fishery.knots is None:
                effect = parameters["log_year_effect", name].value
                effect += np.minimum(_mean_by(catch.where[0], catch.residuals, len(effect)), 2)
        parameters.x = np.where(new, parameters.x, before)


def _mean_by(group: Ints, values: Array, n_groups: int) -> Array:
    finite = np.isfinite(values)
    total, count = (np.bincount(group[finite], x, n_groups) for x in (values[finite], None))
    return ratio(total.astype(float), count.astype(float))
