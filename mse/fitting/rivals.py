"""Searches that end at different optima: from the original's estimates, and from other starts."""

from collections.abc import Sequence
from typing import Any

from mse.cautions import listed
from mse.contracts import Series
from mse.contracts.fit import Refit
from mse.contracts.original import FIT_TOLERANCE, OBJECTIVE_TOLERANCE, beyond, gaps
from mse.fitting.assessment_model import AssessmentModel, FitInputs
from mse.fitting.fitted import SAME_OPTIMUM, Likelihood, Optimum, descend

_NEAR = 1.0  # in the objective: so near an optimum, its curvature will serve
_WORTH_TELLING = 0.1  # the change in SSB at which a higher optimum matters
_MOST_NAMED = 4


def with_stored_start(
    model: AssessmentModel[FitInputs, Likelihood, Any],
    inputs: FitInputs,
    cold: tuple[Optimum[Likelihood], ...],
    tolerance: float,
    limit: float,
) -> tuple[tuple[Optimum[Likelihood], ...], Refit | None]:
    """The optima to report, and the `cold` search if it is their rival.

    The optimum that the original's estimates lead to wins even if it is the higher, since it is
    the one that was reviewed. `limit` is the gradient below which a search has converged.
    """
    stored = []
    for members, optimum in zip(model.sets(inputs), cold, strict=True):
        if (likelihood := model.start_at_stored(inputs, members)) is None:
            return cold, None
        value = likelihood.tape.evaluate(likelihood.tape.parameters.x)[0]
        is_near = abs(value - optimum.solution.value) < _NEAR
        inverse = optimum.solution.inverse_hessian if is_near else None
        stored.append(descend(likelihood, tolerance, inverse))
    first, second = (
        summary(model, inputs, optima, all(own.solution.max_gradient < limit for own in optima))
        for optima in (cold, stored)
    )
    if not second.objective < float("inf") or (first.converged and not second.converged):
        return cold, None
    apart = _ssb_gaps(first.series, second.series, inputs.species_names, FIT_TOLERANCE)
    gain = second.objective - first.objective
    if not first.converged:  # it is no optimum, so it matters only if it got lower
        return tuple(stored), first if gain > OBJECTIVE_TOLERANCE else None
    return (tuple(stored), first) if apart or abs(gain) > OBJECTIVE_TOLERANCE else (cold, None)


def summary(
    model: AssessmentModel[FitInputs, Likelihood, Any],
    inputs: FitInputs,
    optima: Sequence[Optimum[Likelihood]],
    converged: bool,
) -> Refit:
    history = model.history(inputs, [optimum.restored() for optimum in optima])
    return Refit(
        objective=sum(optimum.solution.value for optimum in optima),
        converged=converged,
        series=model.reported_series(history),
    )


def rival_caution(objective: float, series: Series, rival: Refit, species: Sequence[str]) -> str:
    apart = _ssb_gaps(rival.series, series, species, FIT_TOLERANCE)
    return (
        f"The objective has more than one optimum. The result, {objective:.3f}, is the one that "
        f"the original's estimates lead to. From the data alone the fit ends at "
        f"{rival.objective:.3f}{f', and differs in {apart}' * bool(apart)}. Standard errors "
        "cover only the first."
    )


def jitter_cautions(
    objective: float, series: Series, restarts: Sequence[Refit], species: Sequence[str]
) -> list[str]:
    """Of the lowest restart if it did better, and of the best higher optimum with other SSB."""
    found, ranked = [], sorted(restarts, key=lambda own: own.objective)
    if ranked and (gain := objective - ranked[0].objective) > SAME_OPTIMUM:
        apart = _ssb_gaps(ranked[0].series, series, species, FIT_TOLERANCE)
        text = f"A jittered restart got {gain:.3g} lower: this is a local optimum."
        found.append(text + f" It differs in {apart}." * bool(apart))
    for own in ranked:
        apart, loss = (
            _ssb_gaps(own.series, series, species, _WORTH_TELLING),
            own.objective - objective,
        )
        if own.converged and loss > SAME_OPTIMUM and apart:
            text = f"A jittered restart found another optimum, {loss:.3g} higher."
            return [*found, f"{text} It differs in {apart}."]
    return found


def _ssb_gaps(own: Series, base: Series, species: Sequence[str], tolerance: float) -> str:
    return listed(beyond(gaps(own, base.years, {"ssb": base.ssb}, species), tolerance), _MOST_NAMED)
