"""Refits in the loop: where one starts, and keeping one stock's failure from the others."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar

import numpy as np
from pydantic import Field

from mse.arrays import Array
from mse.contracts import Evidence, FitStatus, Options
from mse.fitting.fitted import GRADIENT_LIMIT, Optimum
from mse.fitting.quick_check import polished_verdict, quick_verdict

Result = TypeVar("Result", bound=Optimum[Any])


class Checking(Options):
    """A `verdict` of "full" computes each refit's Hessian, at about ten times the cost."""

    tolerance: Annotated[float, Field(ge=1e-9, le=1)] = GRADIENT_LIMIT
    verdict: Literal["quick", "full"] = "quick"


class Outcome(NamedTuple, Generic[Result]):
    """Of one set of stocks. There is no `result` if its fit raised or had no finite value."""

    result: Result | None
    status: FitStatus
    max_gradient: float


class Statuses(TypedDict):
    """As an Assessment takes them."""

    status: FitStatus
    species_status: tuple[FitStatus, ...] | None
    max_gradient: float | Array


def last_memory(evidence: Evidence) -> Any:
    """The replicate's own, or before it has any, the pilot's."""
    return evidence.pilot if evidence.memory is None else evidence.memory


def status_of(fitted: Optimum[Any], options: Checking, warm: bool) -> FitStatus:
    """The quick verdict relies on the curvature of an earlier fit, so a cold one gets the full."""
    check = quick_verdict if warm and options.verdict == "quick" else polished_verdict
    converged = check(fitted.model.tape, fitted.solution, options.tolerance).converged
    return FitStatus.CONVERGED if converged else FitStatus.NOT_CONVERGED


def outcome_of(fitted: Result, options: Checking, warm: bool) -> Outcome[Result]:
    result = fitted if fitted.solution.value < np.inf else None
    return Outcome(result, status_of(fitted, options, warm), fitted.solution.max_gradient)


def fit_apart(fit: Callable[[int], Outcome[Result]], n_sets: int) -> list[Outcome[Result]]:
    """An error is its own set's status, unless every set raises one."""
    outcomes, errors = list[Outcome[Result]](), []
    for position in range(n_sets):
        try:
            outcomes.append(fit(position))
        except Exception as error:
            errors.append(error)
            outcomes.append(Outcome(None, FitStatus.ERROR, np.nan))
    if len(errors) == n_sets:
        raise errors[0]
    return outcomes


def statuses(sets: Sequence[Sequence[int]], outcomes: Sequence[Outcome[Any]]) -> Statuses:
    """`sets` hold positions of species. Stocks that are all fitted together have one status."""
    worst = max(outcome.status for outcome in outcomes)
    if len(sets) == 1:
        return Statuses(status=worst, species_status=None, max_gradient=outcomes[0].max_gradient)
    of = {s: outcome for members, outcome in zip(sets, outcomes, strict=True) for s in members}
    by_species = [of[s] for s in range(len(of))]
    return Statuses(
        status=worst,
        species_status=tuple(outcome.status for outcome in by_species),
        max_gradient=np.array([outcome.max_gradient for outcome in by_species]),
    )
