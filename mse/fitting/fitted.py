"""A likelihood on a tape, the descent to its optimum, and that optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

from mse.arrays import Array
from mse.fitting.expansion import Expansion
from mse.fitting.marginal import minimise_marginal
from mse.fitting.optimiser import Solution, minimise
from mse.fitting.quick_check import quick_check
from mse.fitting.tape import Tape
from mse.fitting.warm_start import WarmStart

GRADIENT_LIMIT = 1e-4
SAME_OPTIMUM = 1e-4  # objectives that differ by less
FEWEST_YEARS = 5
_SHORT_RUN, _MOST_SHORT_RUNS = 40, 12
_FAR = 100.0  # a short run that lowers the objective by more began far from the optimum


class Taped(Protocol):
    @property
    def tape(self) -> Tape: ...


Likelihood = TypeVar("Likelihood", bound=Taped)


@dataclass(frozen=True)
class Optimum(Generic[Likelihood]):
    likelihood: Likelihood
    solution: Solution

    @property
    def warm_start(self) -> WarmStart:
        layout, solution = self.likelihood.tape.parameters.layout(), self.solution
        return WarmStart(solution.x, layout, solution.inverse_hessian, solution.expansion)

    @cached_property
    def passes_quick_check(self) -> bool:
        return quick_check(self.likelihood.tape, self.solution, GRADIENT_LIMIT).converged

    def restored(self) -> Likelihood:
        """With its tape at the optimum, wherever it was evaluated last."""
        self.likelihood.tape.move_to(self.solution.x)
        return self.likelihood


def descend(
    likelihood: Likelihood,
    tolerance: float,
    inverse_hessian: Array | None = None,
    rounds: int = 30,
    expansion: Expansion | None = None,
    overwrite: bool = False,
) -> Optimum[Likelihood]:
    """From the parameters' present values. Stages that iterate are solved roughly on the way.

    Random effects are integrated out, from an earlier fit's `expansion` if there is one.
    With `overwrite`, `inverse_hessian` may be changed.
    """
    tape, parameters = likelihood.tape, likelihood.tape.parameters
    if inverse_hessian is None and tape.rough_inverse is not None:
        inverse_hessian = _approach(tape, tape.rough_inverse, tolerance)
    if parameters.has_effects:
        solution = minimise_marginal(
            tape, parameters.x, tolerance, inverse_hessian, rounds, expansion
        )
        return Optimum(likelihood, solution)
    solution = minimise(
        tape.evaluate,
        parameters.x,
        parameters.bounds(),
        tolerance=tolerance,
        inverse_hessian=inverse_hessian,
        rounds=rounds,
        approximate=tape.approximate if tape.guesses else None,
        overwrite=overwrite,
    )
    return Optimum(likelihood, solution)


def _approach(
    tape: Tape, rough_inverse: Callable[[Array], Array], tolerance: float
) -> Array | None:
    """Short runs, each from a fresh rough curvature, as that learnt far away only misleads."""
    bounds, inverse = tape.parameters.bounds(), None
    x = tape.parameters.x.clip(*bounds)
    before = tape.evaluate(x)[0]
    for _ in range(_MOST_SHORT_RUNS if before < float("inf") else 0):
        run = minimise(
            tape.evaluate,
            x,
            bounds,
            tolerance=tolerance,
            inverse_hessian=rough_inverse(x),
            rounds=1,
            most_iterations=_SHORT_RUN,
        )
        x, inverse, gain, before = run.x, run.inverse_hessian, before - run.value, run.value
        if gain < _FAR:
            break
    tape.parameters.x = x
    return inverse
