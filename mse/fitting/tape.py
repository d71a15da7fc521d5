"""An objective built from compiled stages, with its gradient by a reverse pass.

Every array is allocated while the tape is built, so an evaluation is only a run of kernel calls,
which one kernel plays.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.binding import bind
from mse.fitting.parameters import MOST_PARAMETERS, Node, ParameterVector, Process
from mse.fitting.playing import Call, PlayedObjective, play, playable

_CHUNK = 4096
SEARCH_SLACK = 0.05
_VALUE, _ADJOINT = attrgetter("value"), attrgetter("adjoint")
Result = TypeVar("Result")


class Stage(NamedTuple):
    """A forward kernel and its reverse.

    forward(*inputs, *constants, *outputs) fills the outputs. The reverse takes the same
    arguments, then the adjoints of the inputs, to which it adds, then those of the outputs.
    """

    forward: Callable[..., None]
    reverse: Callable[..., None]


class Deviates(NamedTuple):
    """A stock's yearly log recruitment less its `level`, under a normal penalty."""

    node: Node
    mean: Callable[[], float]
    sd: Callable[[], float]
    level: Node | None = None


class Steps:
    """A run of stages that can be played forward and in reverse."""

    def __init__(self) -> None:
        self.inputs: list[Node] = []
        self.forward_calls: list[Call] = []
        self.reverse_calls: list[Call] = []
        self._chunks: list[Array] = []  # adjoints lie together, so that few calls clear them
        self._room = np.empty(0)

    def node(self, *shape: int) -> Node:
        value = np.zeros(shape)
        return Node(value, self._adjoint(value))

    def constant(self, value: Array) -> Node:
        """An array that stages can take in place of a computed one."""
        return Node(np.ascontiguousarray(value, dtype=float), self._adjoint(value))

    def scalar(self, value: float) -> Node:
        """A constant of one entry, such as the sd of a penalty that is not estimated."""
        return self.constant(np.array([value], dtype=float))

    def _adjoint(self, value: Array) -> Array:
        size = value.size
        if size > len(self._room):
            self._chunks = self._in_use()
            self._room = np.zeros(max(size, _CHUNK))
            self._chunks.append(self._room)
        adjoint, self._room = self._room[:size], self._room[size:]
        return adjoint.reshape(value.shape)

    def add(
        self, stage: Stage, inputs: Sequence[Node], constants: Sequence[Any], *outputs: Node
    ) -> Node:
        """Append a stage, and return its first output."""
        arguments = (*map(_VALUE, inputs), *constants, *map(_VALUE, outputs))
        adjoints = map(_ADJOINT, (*inputs, *outputs))
        self.inputs += inputs
        self.add_calls(bind(stage.forward, *arguments), bind(stage.reverse, *arguments, *adjoints))
        return outputs[0]

    def add_calls(self, forward: Call, reverse: Call) -> None:
        self.forward_calls.append(forward)
        self.reverse_calls.insert(0, reverse)

    def clearing_calls(self) -> list[Call]:
        """They set the adjoints to 0."""
        return [_clearing(chunk) for chunk in self._in_use()]

    def _in_use(self) -> list[Array]:
        return self._chunks[:-1] + [own[: len(own) - len(self._room)] for own in self._chunks[-1:]]

    def owns(self, node: Node) -> bool:
        return any(node.adjoint.base is chunk.base for chunk in self._in_use())


def _clearing(adjoints: Array) -> Call:
    return partial(adjoints.view(np.uint8).fill, 0)  # numpy fills bytes several times as fast


class _Played(NamedTuple):
    forward: Ints
    objective: PlayedObjective


class Tape(Steps):
    """Parameters, the stages that follow from them, and the terms that sum to the objective."""

    def __init__(self, random: Iterable[Process] = ()) -> None:
        super().__init__()
        self.parameters = ParameterVector(random)
        self._terms: list[Callable[[], float]] = []
        self._term_names: list[tuple[str, str]] = []
        self.slack = np.zeros(1)  # the share of their first error at which iterations may stop
        self.corrections: list[Call] = []  # what that leaves out of the objective
        self.guesses: list[Array] = []  # where they start from, and leave their solutions
        # A cheap stand-in for the inverse Hessian at x, where the Hessian itself is dear.
        self.rough_inverse: Callable[[Array], Array] | None = None
        self.recruit_deviates: dict[str, Deviates] = {}  # by stock, for the convergence check
        self._played: _Played | None = None  # until the tape grows

    def add_calls(self, forward: Call, reverse: Call) -> None:
        super().add_calls(forward, reverse)
        self._played = None

    def term(
        self,
        name: tuple[str, str],
        function: Callable[..., float],
        inputs: Sequence[Node],
        *constants: Any,
    ) -> None:
        """Add function(*inputs, *constants, *adjoints), which adds its gradient to the adjoints.

        `name` is a component of the objective and the fleet or species that it belongs to.
        """
        values, adjoints = map(_VALUE, inputs), map(_ADJOINT, inputs)
        self._terms.append(bind(function, *values, *constants, *adjoints))
        self._term_names.append(name)
        self._played = None

    def _calls(self) -> _Played:
        if self._played is None:
            parameters = self.parameters
            x, gradient = np.empty((2, len(parameters.free)))
            objective = PlayedObjective(
                x,
                gradient,
                bind(_scatter, x, parameters.free, parameters.values),
                *(*self.forward_calls, *self.clearing_calls(), *self._terms),
                *(*self.reverse_calls, *self.corrections),
                bind(_gather, parameters.adjoints, parameters.free, gradient),
            )
            self._played = _Played(playable(*self.forward_calls), objective)
        return self._played

    def clearing_calls(self) -> list[Call]:
        return [*super().clearing_calls(), _clearing(self.parameters.adjoints)]

    @property
    def evaluate(self) -> PlayedObjective:
        """Of x, the objective and its gradient. Where the model breaks down, it is inf."""
        return self._calls().objective

    def forward(self) -> None:
        play(self._calls().forward)

    def approximate(self, x: Array, slack: float = SEARCH_SLACK) -> tuple[float, Array]:
        """As `evaluate`, with errors in proportion to the distance from the last point."""
        return self.roughly(slack, self.evaluate, x)

    def roughly(self, slack: float, work: Callable[..., Result], *arguments: Any) -> Result:
        self.slack[0] = slack
        try:
            return work(*arguments)
        finally:
            self.slack[0] = 0.0

    def gradient_of(self, node: Node, weights: Array) -> Array:
        """Of Σ weights × node, at the last point evaluated."""
        play(playable(*self.clearing_calls()))
        node.adjoint[...] = weights
        play(playable(*self.reverse_calls))
        return self.parameters.gradient

    def move_to(self, x: Array) -> None:
        self.parameters.x = x
        self.forward()

    def rough_size(self) -> int:
        """In bytes. Values and constants each take about as much as the adjoints."""
        return 3 * sum(chunk.nbytes for chunk in self._chunks) + 17 * MOST_PARAMETERS

    def components(self) -> dict[tuple[str, str], float]:
        """The terms at the last point evaluated, summed by name."""
        result: dict[tuple[str, str], float] = {}
        for name, term in zip(self._term_names, self._terms, strict=True):
            result[name] = result.get(name, 0.0) + term()
        return result


@kernel
def _scatter(x: Array, free: Ints, values: Array) -> None:
    for i in range(len(x)):
        values[free[i]] = x[i]


@kernel
def _gather(adjoints: Array, free: Ints, gradient: Array) -> float:
    """Returns 0, or inf if the gradient is not finite."""
    finite = True
    for i in range(len(gradient)):
        gradient[i] = adjoints[free[i]]
        finite &= np.isfinite(gradient[i])
    return 0.0 if finite else np.inf
