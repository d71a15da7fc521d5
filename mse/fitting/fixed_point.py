"""A stage whose output is defined by u = g(u), differentiated at the solution."""

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.binding import bind
from mse.fitting.parameters import Node
from mse.fitting.playing import play, playable
from mse.fitting.tape import Steps, Tape
from mse.fitting.vectors import copy, dot

TOLERANCE = 1e-13
_FIRST_SLACK = 1e-3  # at most, where there is no earlier solution to start from
_MOST_PASSES = 300
_MEMORY = 5


class FixedPoint:
    """`steps` compute `update` from `unknown`. Without a solution, `unknown` becomes NaN.

    Both the solution and its adjoint start from where the last evaluation left them.
    """

    def __init__(self, tape: Tape, steps: Steps, unknown: Node, update: Node) -> None:
        self._slack = tape.slack  # not the tape itself, which plays this object's methods
        self._unknown, self._update = unknown, update = [
            Node(*(part.ravel() for part in node)) for node in (unknown, update)
        ]
        outer = {id(n.adjoint): n.adjoint.ravel() for n in steps.inputs if not steps.owns(n)}
        self._outer_adjoints = list(outer.values())
        saved = [(adjoint, adjoint.copy()) for adjoint in self._outer_adjoints]
        self._last_solution, self._last_adjoint = unknown.value.copy(), np.zeros(unknown.value.size)
        self._guess = np.empty(unknown.value.size)
        self._memory = np.empty((2, _MEMORY + 1, unknown.value.size))
        self._forward_pass = playable(bind(copy, self._guess, unknown.value), *steps.forward_calls)
        self._save = playable(*(bind(copy, adjoint, kept) for adjoint, kept in saved))
        self._reverse_pass = playable(
            *(bind(copy, kept, adjoint) for adjoint, kept in saved),
            *steps.clearing_calls(),
            bind(copy, self._guess, update.adjoint),
            *steps.reverse_calls,
        )
        tape.add_calls(self._forward, self._reverse)
        tape.corrections.append(self._correction)
        tape.guesses += self._last_solution, self._last_adjoint

    def _forward(self) -> None:
        if not self._solve(self._forward_pass, self._update.value, self._last_solution):
            self._unknown.value[:] = np.nan

    def _reverse(self) -> None:
        """Solve a = (outer adjoint) + J'a. The last pass leaves the inputs' adjoints right."""
        play(self._save)
        if not self._solve(self._reverse_pass, self._unknown.adjoint, self._last_adjoint):
            for adjoint in self._outer_adjoints:
                adjoint[:] = np.nan

    def _correction(self) -> float:
        """To first order, what the objective would gain if the iteration ran to its end."""
        return float(self._last_adjoint.dot(self._update.value - self._unknown.value))

    def _solve(self, one_pass: Ints, image: Array, last: Array) -> bool:
        """Replace `last` with any solution. Playing `one_pass` takes the guess to its `image`."""
        guess, slack = self._guess, self._slack.item()
        solved = _accelerated(one_pass, last, guess, image, self._memory, slack)
        if solved := solved or _damped(one_pass, guess, image):
            last[:] = guess
        return solved


@kernel
def _accelerated(
    one_pass: Ints, last: Array, guess: Array, image: Array, memory: Array, slack: float
) -> bool:
    copy(last, guess)
    enough, slack = TOLERANCE, slack if dot(last, last) > 0 else min(slack, _FIRST_SLACK)
    for n in range(_MOST_PASSES // 3):
        play(one_pass)
        error = _error(guess, image)
        if error <= enough or not error < np.inf:
            return error <= enough
        _anderson_step(guess, image, memory[0], memory[1], n % _MEMORY)
        if n == 0:
            enough = max(TOLERANCE, slack * error)
    return False


def _damped(one_pass: Ints, guess: Array, image: Array) -> bool:
    """Slower, but it never extrapolates into impossible values."""
    guess[:] = 0.0
    for n in range(_MOST_PASSES, 0, -1):
        play(one_pass)
        error = _error(guess, image)
        if error <= (TOLERANCE if n > 1 else 1e-10):  # rounding may bar the last digits
            return True
        if not error < np.inf:
            break
        guess += 0.7 * (image - guess)
    return False


@kernel
def _error(guess: Array, image: Array) -> float:
    change, size = 0.0, 0.0
    for i in range(len(guess)):
        change += (image[i] - guess[i]) ** 2
        size += image[i] ** 2
    return np.sqrt(change / (1.0 + size))


@kernel
def _anderson_step(guess: Array, image: Array, residuals: Array, images: Array, n: int) -> None:
    """Move `guess` to the mix of the last n + 1 images with the least residual.

    Rows below n hold orthonormal differences of residuals and the matching differences of
    images. Row n holds this pass, for the next call to take differences from.
    """
    size = len(guess)
    for i in range(size):
        residuals[n, i], images[n, i] = image[i] - guess[i], image[i]
        guess[i] = image[i]
    if n == 0:
        return
    new = n - 1
    for i in range(size):
        residuals[new, i] -= residuals[n, i]
        images[new, i] -= images[n, i]
    for j in range(new):
        overlap = dot(residuals[j], residuals[new])
        for i in range(size):
            residuals[new, i] -= overlap * residuals[j, i]
            images[new, i] -= overlap * images[j, i]
    scale = 1 / np.sqrt(dot(residuals[new], residuals[new]))
    for i in range(size):
        residuals[new, i] *= scale
        images[new, i] *= scale
    for j in range(n):
        overlap = dot(residuals[j], residuals[n])
        for i in range(size):
            guess[i] -= overlap * images[j, i]
