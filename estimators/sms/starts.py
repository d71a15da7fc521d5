"""A search in SMS's stages, from starting values scaled to the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.sms.data import FitInputs
from estimators.sms.likelihood import VARIANCES, Likelihood
from estimators.sms.predation import PREDATION_PARAMETERS
from mse.arrays import Array, Ints, Mask, ratio
from mse.fitting.fitted import Optimum, descend
from mse.fitting.optimiser import Bounds, minimise
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Values

# An early stage only has to come near.
_ROUGH = 0.1
_COHORT_ROUNDS = 40


def stand_in(inputs: FitInputs, members: tuple[int, ...]) -> Likelihood:
    """With no catch where it is not a number."""
    run = inputs.of(members)
    fisheries = tuple(
        replace(own, catch=np.nan_to_num(own.catch, posinf=0)) for own in run.fisheries
    )
    return Likelihood(replace(run, fisheries=fisheries))


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    """Each stock alone with the given M, then the diet alone, then everything together.

    The curvatures that the stages find make up the preconditioner of the whole. A large system
    first tries a quicker search, in which they are renewed on the way.
    """
    run, parameters = likelihood.run, likelihood.tape.parameters
    inverse = np.diag(parameters.each("spread") ** 2)
    values = Values()
    for s in range(len(run.species)):
        alone = _fit_alone(run.only(s), _ROUGH if run.feeding else tolerance)
        values |= alone.restored().effects.values()
        _insert(inverse, likelihood.entries_of(alone.likelihood), alone.solution.inverse_hessian)
    if run.feeding is None:  # the stocks are independent, so nothing is left to gain
        likelihood.effects.assign(values)
        yield descend(likelihood, tolerance, inverse, rounds=0)
        return
    diet = Likelihood(run, diets_only=True)
    diet.effects.assign(values)
    chosen = diet.among(PREDATION_PARAMETERS)
    _insert(inverse, np.flatnonzero(chosen), _improve(diet, chosen))
    likelihood.effects.assign(diet.effects.values())
    if likelihood.tape.rough_inverse is not None:
        _match_cohorts(likelihood, diet.population.history().numbers)
        yield descend(likelihood, tolerance)
        likelihood.effects.assign(diet.effects.values())
    yield descend(likelihood, tolerance, inverse)


def _match_cohorts(likelihood: Likelihood, numbers: Array) -> None:
    """Scale each cohort until its first two years after entry have these numbers again.

    Where M2 is far above the given M, cohorts would otherwise be eaten to nothing.
    """
    run, parameters = likelihood.run, likelihood.tape.parameters
    layout, years = run.parameters.layout, np.arange(run.parameters.n_years)[:, None]
    for _ in range(_COHORT_ROUNDS):
        likelihood.tape.forward()
        found = likelihood.population.history().numbers
        gap = np.log(numbers[:, -1].clip(1e-300) / found[:, -1].clip(1e-300))
        for name, place in zip(run.species, layout.slices, strict=False):
            last = place.stop - place.start - 1
            ages = np.arange(last + 1)
            used = (ages > 0) & ((ages <= 2) | (years == 0))
            mean = _mean_by((years - ages + last)[used], gap[:, place][used], len(years) + last)
            step = (0.3 * mean).clip(-0.2, 0.2)  # cohorts feed on one another, so go gently
            parameters["log_recruits", name].value[:] += step[last:]
            parameters["log_first_numbers", name].value[:] += step[:last][::-1]


def start_at_stored(inputs: FitInputs, members: tuple[int, ...]) -> Likelihood | None:
    """At the estimates in sms.par. A fit of fewer years takes those of its own years."""
    if (stored := inputs.run.stored) is None:
        return None
    likelihood = Likelihood(inputs.of(members))
    shapes = likelihood.effects.at
    likelihood.effects.assign({k: x[: len(shapes[k])] for k, x in stored.items() if k in shapes})
    return likelihood


def _fit_alone(run: Inputs, tolerance: float) -> Optimum[Likelihood]:
    likelihood = Likelihood(run)
    _scale_to_data(likelihood)
    _improve(likelihood, ~likelihood.among(VARIANCES))
    (term,) = run.recruitment
    if term.curve == "hockey_stick" and term.estimates_beta and term.fitted.any():
        _choose_breakpoint(likelihood, term.fitted)
    return descend(likelihood, tolerance)


def _choose_breakpoint(likelihood: Likelihood, years: Mask) -> None:
    """Try each year's SSB, as there are many local optima, and no slope beyond the extremes."""
    series, parameters = likelihood.population.history().series, likelihood.tape.parameters
    (name,) = likelihood.run.species
    ssb, recruits = np.log(series.ssb[years, 0]), np.log(series.recruits[years])
    residuals = recruits - np.minimum.outer(ssb, ssb)
    best = residuals.var(axis=0).argmin()
    parameters["log_beta", name].value[:] = ssb[best]
    parameters["log_alpha", name].value[:] = residuals[:, best].mean()


def _insert(matrix: Array, entries: Ints, block: Array | None) -> None:
    if block is not None:
        matrix[np.ix_(entries, entries)] = block


def _improve(likelihood: Likelihood, chosen: Mask) -> Array | None:
    """Move the `chosen` entries of x towards their optimum. Returns their inverse Hessian."""
    parameters = likelihood.tape.parameters
    x = parameters.x
    objective = likelihood.objective_of(chosen, x)
    bounds = Bounds(parameters.each("lower")[chosen], parameters.each("upper")[chosen])
    solution = minimise(objective, x[chosen], bounds, tolerance=_ROUGH, rounds=4)
    x[chosen] = solution.x
    likelihood.tape.move_to(x)
    return solution.inverse_hessian


def _scale_to_data(likelihood: Likelihood) -> None:
    """Stocks that bear their catches at a moderate F, and selectivity, q and α to match."""
    run, tape = likelihood.run, likelihood.tape
    for _ in range(4):
        tape.forward()
        for name, fishery, catch in zip(
            run.species, run.fisheries, likelihood.catches, strict=True
        ):
            a = catch.where[2]
            by_age = tape.parameters["log_age_effect", name].value
            residuals = _mean_by(fishery.age_group[a], catch.residuals, by_age.shape[1])
            level = residuals[len(residuals) // 2 :].mean()
            by_age[:] = np.minimum(by_age + residuals - level, np.log(0.6))
            for block in "log_recruits", "log_first_numbers":
                tape.parameters[block, name].value[:] += level
    tape.forward()
    for survey, fitted in zip(run.surveys, likelihood.surveys, strict=True):
        log_q = tape.parameters["log_q", survey.name].value
        if survey.known_q is None:
            log_q += _mean_by(survey.q_group[fitted.where[2]], fitted.residuals, len(log_q))
    for name, fitted in zip(run.species, likelihood.recruits, strict=True):
        tape.parameters["log_alpha", name].value[:] += _mean_by(fitted.group, fitted.residuals, 1)


def match_catches(likelihood: Likelihood, new: Mask) -> None:
    """Move the effects of years that the last fit did not have to what takes their catches."""
    run, parameters = likelihood.run, likelihood.tape.parameters
    for _ in range(2):
        likelihood.tape.forward()
        before = parameters.x
        for name, fishery, catch in zip(
            run.species, run.fisheries, likelihood.catches, strict=True
        ):
            if fishery.knots is None:
                effect = parameters["log_year_effect", name].value
                effect += np.minimum(_mean_by(catch.where[0], catch.residuals, len(effect)), 2)
        parameters.x = np.where(new, parameters.x, before)


def _mean_by(group: Ints, values: Array, n_groups: int) -> Array:
    finite = np.isfinite(values)
    total, count = (np.bincount(group[finite], x, n_groups) for x in (values[finite], None))
    return ratio(total.astype(float), count.astype(float))
