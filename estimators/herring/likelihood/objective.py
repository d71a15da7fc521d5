"""What the LS and HER objectives share: the stock on a tape, and what it predicts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from estimators.herring import population
from estimators.herring.data import FitInputs
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.logistic import LOGISTIC
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import LOG_TOTAL, SHARES
from mse.fitting.tape import Tape
from operating_models.herring.dynamics import History, Ricker
from operating_models.herring.observables import FISHERY, SURVEY
from operating_models.herring.parameters import Data

CATCH_AGES, SPAWNER_AGES = ("Composition data", FISHERY), ("Composition data", SURVEY)
EGGS = "Index data", SURVEY


class StockParameters(NamedTuple):
    """What the parameters give, in the order of the stage `COHORTS`."""

    recruits: Node
    initial: Node
    selectivity: Node
    maturity: Node
    mortality: Node
    effort: Node  # empty if conditioned on catch


class Likelihood(ABC):
    """Methods work at the parameters' present values, unless they say otherwise."""

    def __init__(self, inputs: FitInputs) -> None:
        self.inputs, self.data, self.tape = inputs, inputs.data, Tape()
        self.blocks = inputs.structure.blocks
        self._controls: Any = inputs.structure.controls
        self._observations: list[tuple[Any, Callable[[Data], Any]]] = []
        tape, data, shape = self.tape, self.data, self.data.weight.shape
        self.stock = self._add_stock()
        self.log_alpha, self.beta = self._add_curve()
        numbers = tape.node(shape[0] + 1, shape[1])
        self.vulnerable, self.caught, self.left, self.spawners = (
            tape.node(*shape) for _ in range(4)
        )
        catch = self._observed(lambda data: data.catch)
        fishery = [catch, data.catch_weight, inputs.structure.form == "ls"]
        outputs = numbers, self.vulnerable, self.caught, self.left, self.spawners
        tape.add(population.COHORTS, self.stock, fishery, *outputs)
        self._add_terms()

    @abstractmethod
    def _add_stock(self) -> StockParameters: ...

    @abstractmethod
    def _add_curve(self) -> tuple[Node, Node]:
        """The Ricker curve's ln α and β."""

    @abstractmethod
    def _add_terms(self) -> None: ...

    @abstractmethod
    def enlarge(self, factor: float) -> None:
        """Multiply all numbers of fish."""

    @abstractmethod
    def set_recruits(self, recruits: Array) -> None:
        """For as many years as `stock.recruits` has."""

    @abstractmethod
    def recruitment_sd(self) -> float:
        """Of ln recruits about the curve, as the objective has it."""

    @abstractmethod
    def sample_ages(self, rng: Generator, shares: Array, source: int, error_scale: float) -> Array:
        """Compositions with the errors that the objective ascribes to catch (0) or spawners (1)."""

    def match_catches(self, new: Mask | None = None) -> None:
        """Where F is estimated, start it from the catches: in the `new` entries of x, or in all."""
        return

    def covariance(self, inverse_hessian: Array) -> Array:
        return inverse_hessian

    def history(self) -> History:
        self.tape.forward()
        return self.last_history()

    def last_history(self) -> History:
        """Where the tape was last evaluated."""
        values = {name: node.value.copy() for name, node in self.stock._asdict().items()}
        values["recruits"] = values["recruits"][: len(self.data.years)]
        if self.inputs.structure.form == "ls":
            values["selectivity"] /= values["selectivity"][:, -1:]
        ricker = Ricker(float(np.exp(self.log_alpha.value[0])), float(self.beta.value[0]))
        return History(inputs=self.inputs, ricker=ricker, **values)

    def supplies_catches(self) -> bool:
        self.tape.forward()
        return bool(self.left.value.min() > 0 and self.spawners.value.min() > 0)

    def refill(self, inputs: FitInputs) -> None:
        """With inputs of the same form."""
        self.inputs, self.data = inputs, inputs.data
        for values, of in self._observations:
            values[...] = of(self.data)

    def _observed(self, of: Callable[[Data], Any]) -> Any:
        """An array of observed values for a stage. `refill` works it out again."""
        self._observations.append((np.array(of(self.data)), of))
        return self._observations[-1][0]

    def _parameter(self, name: str, start: Array | float, **more: Any) -> Node:
        return self.tape.parameters.add(Block(name=name, owner=self.inputs.species, **more), start)

    def _by_block(
        self, name: str, block: Ints, start: Array | float, free: Mask | bool, **more: Any
    ) -> Node:
        """One for each block up to the last that is reached. Those passed over do not move."""
        used = np.bincount(block) > 0
        start, free = np.resize(start, len(used)), np.resize(free, len(used))
        axes = {"block": list(range(1, len(used) + 1))}
        return self._parameter(name, start, axes=axes, free=free & used, **more)

    def _linear(self, x: Node, matrix: Array, offset: float = 0.0) -> Node:
        constants = [np.ascontiguousarray(matrix, dtype=float), float(offset)]
        return self.tape.add(population.LINEAR, [x], constants, self.tape.node(len(matrix)))

    def _by_year(self, by_block: Node, block: Ints) -> Node:
        return self._linear(by_block, np.eye(len(by_block.value))[block])

    def _exp(self, level: Node, deviation: Node, unit: float) -> Node:
        out = self.tape.node(len(deviation.value))
        return self.tape.add(population.SCALED_EXP, [level, deviation], [unit], out)

    def _logistic(self, pair: list[Node], form: int, block: Ints, floor: float = 0.0) -> Node:
        out, ages = self.tape.node(*self.data.weight.shape), self.data.ages.astype(float)
        return self.tape.add(LOGISTIC, pair, [form, block, ages, floor], out)

    def _shares(self, fish: Node, years: Mask) -> Node:
        """The predicted composition, fish / Σ fish. Martell 2016, T1.3 and T1.7."""
        rows, n_ages = np.flatnonzero(years), len(self.data.ages)
        out = self.tape.node(len(rows), n_ages)
        return self.tape.add(SHARES, [fish], [rows, np.eye(n_ages)], out)

    def _log_spawning(self, per_fish: Array, rows: Ints) -> Node:
        """ln Σ spawners × `per_fish`: ln eggs or ln SSB. Martell 2016, T1.11 and T1.14."""
        out = self.tape.node(len(rows))
        return self.tape.add(LOG_TOTAL, [self.spawners], [rows, per_fish[rows]], out)

    def _add_eggs(self, weight: Array, constant: float = 0.0) -> None:
        """Σ weight (ln observed − ln eggs)² (Martell 2016, T1.10). HER's weight is 1 / (2 σ²)."""
        rows = np.flatnonzero(self.data.surveyed)
        log_eggs = self._log_spawning(self.data.fecundity, rows)
        observed = self._observed(lambda data: np.log(data.eggs[rows]))
        self.tape.term(EGGS, squares, [log_eggs], observed, weight[rows], constant)

    def _recruit_residuals(self) -> Node:
        lag = self.data.first_age
        parents = np.arange(len(self.stock.recruits.value) - lag)
        log_ssb, out = self._log_spawning(self.data.weight, parents), self.tape.node(len(parents))
        nodes = [self.stock.recruits, log_ssb, self.log_alpha, self.beta]
        return self.tape.add(population.RICKER_RESIDUALS, nodes, [lag], out)

    def _add_squares(
        self,
        name: tuple[str, str],
        node: Node,
        observed: Array | float,
        weight: Array | float,
        constant: float = 0.0,
    ) -> None:
        """Observations that are NaN are left out."""
        observed = np.full(node.value.shape, observed, dtype=float).ravel()
        missing = np.isnan(observed)
        observed[missing], weight = 0.0, np.where(missing, 0.0, weight)
        self.tape.term(name, squares, [flat(node)], observed, weight, constant)


def flat(node: Node) -> Node:
    return Node(node.value.ravel(), node.adjoint.ravel())


@kernel
def squares(value: Array, observed: Array, weight: Array, constant: float, d_value: Array) -> float:
    """constant + Σ weight (value − observed)², over flat arrays."""
    total = constant
    for i in range(len(value)):
        total += weight[i] * (value[i] - observed[i]) ** 2
        d_value[i] += 2 * weight[i] * (value[i] - observed[i])
    return total
