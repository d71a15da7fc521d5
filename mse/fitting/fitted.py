"""A likelihood on a tape, the descent to its optimum, and that optimum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

from mse.arrays import Array
from mse.fitting.optimiser import Solution, minimise
from mse.fitting.quick_check import quick_check
from mse.fitting.tape import Tape
from mse.fitting.warm_start import WarmStart

GRADIENT_LIMIT = 1e-4
SAME_OPTIMUM = 1e-4  # objectives that differ by less
FEWEST_YEARS = 5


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
        positions = self.likelihood.tape.parameters.positions()
        return WarmStart(self.solution.x, positions, self.solution.inverse_hessian)

    @cached_property
    def passes_quick_check(self) -> bool:
        return quick_check(self.likelihood.tape, self.solution, GRADIENT_LIMIT).converged

    def restored(self) -> Likelihood:
        """With its tape at the optimum, wherever it was evaluated last."""
        self.likelihood.tape.move_to(self.solution.x)
        return self.likelihood


def descend(
    likelihood: Likelihood, tolerance: float, inverse_hessian: Array | None = None, rounds: int = 30
) -> Optimum[Likelihood]:
    """From the parameters' present values. Stages that iterate are solved roughly on the way."""
    tape, parameters = likelihood.tape, likelihood.tape.parameters
    solution = minimise(
        tape.evaluate,
        parameters.x,
        parameters.bounds(),
        tolerance=tolerance,
        inverse_hessian=inverse_hessian,
        rounds=rounds,
        approximate=tape.approximate if tape.guesses else None,
    )
    return Optimum(likelihood, solution)
