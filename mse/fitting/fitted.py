"""What every estimator does with a model on a tape: descend, remember the optimum, and test it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from mse.arrays import Array
from mse.contracts.fit import Refit
from mse.fitting.curvature import Objective
from mse.fitting.optimiser import Bounds, Solution, minimise
from mse.fitting.tape import Tape
from mse.fitting.warm_start import WarmStart

GRADIENT_LIMIT = 1e-4
FEWEST_YEARS = 5
JITTER_SD = 0.2


class Taped(Protocol):
    @property
    def tape(self) -> Tape: ...


Model = TypeVar("Model", bound=Taped)


@dataclass(frozen=True)
class Optimum(Generic[Model]):
    model: Model
    solution: Solution

    @property
    def warm_start(self) -> WarmStart:
        positions = self.model.tape.parameters.positions()
        return WarmStart(self.solution.x, positions, self.solution.inverse_hessian)

    def restored(self) -> Model:
        """With its tape at the optimum, wherever it was evaluated last."""
        self.model.tape.move_to(self.solution.x)
        return self.model

    def jittered(self, restarts: int, seed: int) -> Iterator[Model]:
        """The model, with its parameters set each time to the estimates plus normal noise."""
        rng, x = np.random.default_rng(seed), self.solution.x
        for _ in range(restarts):
            self.model.tape.parameters.x = x + rng.normal(0, JITTER_SD, len(x))
            yield self.model


def descend(
    model: Taped,
    tolerance: float,
    inverse_hessian: Array | None = None,
    rounds: int = 30,
    approximate: Objective | None = None,
) -> Solution:
    """From the parameters' present values."""
    parameters = model.tape.parameters
    return minimise(
        model.tape.evaluate,
        parameters.x,
        Bounds(parameters.each("lower"), parameters.each("upper")),
        tolerance=tolerance,
        inverse_hessian=inverse_hessian,
        rounds=rounds,
        approximate=approximate,
    )


def lower_optimum(objective: float, jitter: Sequence[Refit], same: float = 1e-3) -> list[str]:
    """A warning, if a restart did better by more than `same`."""
    gain = objective - min((refit.objective for refit in jitter), default=np.inf)
    warning = f"A jittered restart got {gain:.3g} lower: this is a local optimum."
    return [warning] if gain > same else []
