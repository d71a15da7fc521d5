"""A search in phases, from stocks that can bear their catches, with F and q to match."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.ceattle.data import FitInputs, independent_sets
from estimators.ceattle.likelihood import LARGEST_LOG_F, Likelihood, TapedFleet
from estimators.ceattle.predation import Predation
from estimators.ceattle.predation.starts import start_from_diets
from estimators.ceattle.recruitment.form import PLAIN
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.contracts import Dataset
from mse.fitting.fitted import Optimum, descend

_HIGHEST_START_F = 0.8
_START_SIZES = (1.0, 4.0)
_RATION_SHARES = (0.1, 0.3, 0.6)
_LEAST_STEP = 0.01  # of the rations
_ROUGH = 1e-2  # a first phase only has to come near


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    defaults = likelihood.tape.parameters.x
    for size in _START_SIZES:
        likelihood.tape.parameters.x = defaults
        yield _from_data(likelihood, size, tolerance)
    if likelihood.settings.predation and any(likelihood.settings.estimate_m):
        likelihood.tape.parameters.x = defaults
        yield _from_fixed_m(likelihood, tolerance)


def stand_in(inputs: FitInputs, members: tuple[int, ...]) -> Likelihood:
    """The stocks with no data."""
    biology, observations = inputs.dataset.biology, inputs.dataset.observations
    none = replace(observations.through(biology.first_year - 1), last_year=biology.last_year)
    return Likelihood(Dataset(biology, none), inputs.settings, members)


def _from_data(likelihood: Likelihood, size: float, tolerance: float) -> Optimum[Likelihood]:
    if likelihood.settings.is_simple():
        scale_to_data(likelihood, size)
        return descend(likelihood, tolerance)
    simple, parameters = likelihood.settings.simplified(), likelihood.tape.parameters
    inverse_hessian = np.diag(parameters.each("spread") ** 2)
    for members in independent_sets(likelihood.dataset.biology, simple):
        if members[0] in likelihood.members:
            part = Likelihood(likelihood.dataset, simple, members)
            scale_to_data(part, size)
            known, own = descend(part, _ROUGH, rounds=8).warm_start.apply(parameters)
            if own is not None:
                inverse_hessian[known] = own[known]
            _start_cohorts(likelihood, part)
    if likelihood.population.predation is None:
        return descend(likelihood, tolerance)
    # With predation a Hessian costs more than the whole search, so the parts' own stand in.
    predation = likelihood.population.predation
    if predation.preferences is not None:
        eased = _ease_in_preferences(likelihood, predation, inverse_hessian)
    else:
        eased = _ease_in_predation(likelihood, predation.ration, inverse_hessian)
    return descend(likelihood, tolerance, eased)


def _from_fixed_m(likelihood: Likelihood, tolerance: float) -> Optimum[Likelihood]:
    """The assumed M is the likelier to leave enough prey."""
    fixed = replace(likelihood.settings, estimate_m=(False,) * len(likelihood.settings.estimate_m))
    first = _from_data(Likelihood(likelihood.dataset, fixed, likelihood.members), 1.0, _ROUGH)
    inverse_hessian = first.warm_start.apply(likelihood.tape.parameters)[1]
    assert likelihood.population.predation is not None
    eased = _ease_in_predation(likelihood, likelihood.population.predation.ration, inverse_hessian)
    return descend(likelihood, tolerance, eased)


def _ease_in_preferences(
    likelihood: Likelihood, predation: Predation, inverse_hessian: Array
) -> Array | None:
    """Preferences from the diets, held while the stocks grow to bear them, and then once more.

    Left free, they would flee to sizes that no prey has, which is the quickest way to mend the
    other data's fit, and one with no way back.
    """
    tape, parameters, full = likelihood.tape, likelihood.tape.parameters, predation.ration.copy()
    assert predation.preferences is not None
    given = predation.preferences, likelihood.dataset, likelihood.abundance.mean_numbers.value
    predation.ration[:] = 0.0
    tape.forward()
    predation.ration[:] = full
    blocks = [parameters.blocks[key][0] for key in start_from_diets(tape, *given).layout.blocks]
    bounds = [(block.key, block.lower, block.upper) for block in blocks]
    for key, *_ in bounds:
        parameters.restate(key, *[parameters[key].value.item()] * 3)
    eased = _ease_in_predation(likelihood, predation.ration, inverse_hessian)
    held = descend(likelihood, _ROUGH, eased, rounds=3)
    for key, lower, upper in bounds:
        parameters.restate(key, parameters[key].value, lower, upper)
    held.restored()
    if held.solution.value == np.inf or (inverse := held.solution.inverse_hessian) is None:
        return eased
    known, own = start_from_diets(tape, *given).apply(parameters)
    assert own is not None
    inverse = np.where(known | known[:, None], own, inverse)
    return _ease_in_predation(likelihood, predation.ration, inverse)


def _start_cohorts(likelihood: Likelihood, simple: Likelihood) -> None:
    """Curves and first years take up the recruits and the first numbers of the simple fit."""
    classes, abundance = simple.population.classes, simple.abundance
    for k, (species, plain) in enumerate(simple.population.cohorts.items()):
        cohorts = likelihood.population.cohorts[species]
        if cohorts.form != PLAIN:
            numbers, z = (classes.of(k, node.value) for node in (abundance.numbers, abundance.z))
            cohorts.start_from(plain, numbers, z)


def make_feasible(likelihood: Likelihood) -> None:
    for cohorts in likelihood.population.cohorts.values():
        cohorts.make_feasible()


def _ease_in_predation(
    likelihood: Likelihood, ration: Array, inverse_hessian: Array | None
) -> Array | None:
    """Where stocks fitted without predation cannot feed their predators, raise rations in steps.

    A step that leaves predation without a solution is halved. Returns the preconditioner as the
    steps leave it.
    """
    parameters, full = likelihood.tape.parameters, ration.copy()
    if likelihood.tape.evaluate(parameters.x)[0] < np.inf:
        return inverse_hessian
    reached, ahead = 0.0, [1.0, *reversed(_RATION_SHARES)]
    while ahead[-1] - reached > _LEAST_STEP:
        ration[:] = ahead[-1] * full
        if not likelihood.tape.evaluate(parameters.x)[0] < np.inf:
            ahead.append((reached + ahead[-1]) / 2)
            continue
        if (reached := ahead.pop()) == 1:
            break
        step = descend(likelihood, _ROUGH, inverse_hessian, rounds=3).solution
        parameters.x, inverse_hessian = step.x, step.inverse_hessian
    ration[:] = full
    return inverse_hessian


def scale_to_data(likelihood: Likelihood, size: float = 1.0) -> None:
    """`size` multiplies the stocks that the data suggest."""
    parameters = likelihood.tape.parameters
    managed = [stock.name for stock in likelihood.population.stocks if stock.numbers is None]
    levels = {name: parameters["log_mean_recruits", name].value for name in managed}
    fleets = {
        name: [f for f in likelihood.fleets.values() if f.stock.name == name] for name in managed
    }
    likelihood.tape.forward()
    for name, level in levels.items():
        level += _log_size_needed(fleets[name]) + np.log(size)
    for _ in range(12):
        match_catches(likelihood, passes=3)
        strained = [name for name in managed if _highest_f(fleets[name]) > _HIGHEST_START_F]
        if not strained:
            break
        for name in strained:
            levels[name] += np.log(1.5)
    _match_indices(likelihood)


def match_catches(likelihood: Likelihood, only: Mask | None = None, passes: int = 1) -> None:
    """Move log F, or just the entries `only` of x, towards what takes each year's catch."""
    parameters, first_year = likelihood.tape.parameters, likelihood.dataset.biology.first_year
    for _ in range(passes):
        likelihood.tape.forward()
        before = parameters.x
        for taped in likelihood.fleets.values():
            if taped.log_f is not None and taped.log_mean is not None:
                catches = taped.totals.year - first_year, taped.log_observed, taped.log_mean.value
                _raise_f(taped.log_f.value, *catches, taped.curve.node.value.ravel())
        if only is not None:
            parameters.x = np.where(only, parameters.x, before)


@kernel
def _raise_f(log_f: Array, y: Ints, log_observed: Array, log_mean: Array, curve: Array) -> None:
    """By each catch's residual, but to no more than an F of 2 at any age."""
    peak = 0.0
    for selectivity in curve:
        peak = max(peak, selectivity)
    highest = min(np.log(2 / peak), LARGEST_LOG_F)
    for i in range(len(y)):
        residual = log_observed[i] - log_mean[i]
        log_f[y[i]] = min(log_f[y[i]] + (residual if np.isfinite(residual) else 0.0), highest)


def _residuals(taped: TapedFleet) -> Array:
    assert taped.log_mean is not None
    residuals = taped.log_observed - taped.log_mean.value
    return np.where(np.isfinite(residuals), residuals, 0.0)


def _log_size_needed(fleets: list[TapedFleet]) -> float:
    """From surveys of known q, else from catches at the F that the tape starts with."""
    observed = [taped for taped in fleets if taped.log_mean is not None]
    anchors = [
        taped
        for taped in observed
        if taped.fleet.kind == "survey" and taped.model.catchability.form in ("fixed", "prior")
    ]
    if anchors:
        return float(np.mean([_residuals(taped).mean() for taped in anchors]))
    catches = [np.median(_residuals(taped)) for taped in observed if taped.log_f is not None]
    return float(max(catches, default=10.0)) - 1.0


def _highest_f(fleets: list[TapedFleet]) -> float:
    return float(np.max(sum(f.f_at_age.value for f in fleets if f.log_f is not None)))


def _match_indices(likelihood: Likelihood) -> None:
    for taped in likelihood.fleets.values():
        free = taped.model.catchability.form == "free"
        if free and taped.log_q is not None and taped.log_mean is not None:
            likelihood.tape.forward()
            taped.log_q.value[0] += _residuals(taped).mean()
