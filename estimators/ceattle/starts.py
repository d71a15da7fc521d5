"""A search in phases, from stocks that can bear their catches, with F and q to match."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.ceattle.data import FitInputs, independent_sets
from estimators.ceattle.likelihood import LARGEST_LOG_F, Likelihood, TapedFleet
from mse.arrays import Array, Mask
from mse.contracts import Dataset
from mse.fitting.fitted import Optimum, descend

_HIGHEST_START_F = 0.8
_START_SIZES = (1.0, 4.0)
_RATION_SHARES = (0.1, 0.3, 0.6)
_ROUGH = 1e-2  # a first phase only has to come near


def cold_starts(likelihood: Likelihood, tolerance: float) -> Iterator[Optimum[Likelihood]]:
    defaults = likelihood.tape.parameters.x
    for size in _START_SIZES:
        likelihood.tape.parameters.x = defaults
        yield _from_data(likelihood, size, tolerance)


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
    if likelihood.population.predation is None:
        return descend(likelihood, tolerance)
    # With predation a Hessian costs more than the whole search, so the parts' own stand in.
    eased = _ease_in_predation(likelihood, likelihood.population.predation.ration, inverse_hessian)
    return descend(likelihood, tolerance, eased)


def _ease_in_predation(
    likelihood: Likelihood, ration: Array, inverse_hessian: Array | None
) -> Array | None:
    """Where stocks fitted without predation cannot feed their predators, raise rations in steps.

    Returns the preconditioner as the steps leave it.
    """
    parameters, full = likelihood.tape.parameters, ration.copy()
    if likelihood.tape.evaluate(parameters.x)[0] < np.inf:
        return inverse_hessian
    for share in _RATION_SHARES:
        ration[:] = share * full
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
                y = taped.totals.year - first_year
                highest = min(np.log(2 / taped.curve.node.value.max()), LARGEST_LOG_F)
                taped.log_f.value[y] = np.minimum(taped.log_f.value[y] + _residuals(taped), highest)
        if only is not None:
            parameters.x = np.where(only, parameters.x, before)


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
