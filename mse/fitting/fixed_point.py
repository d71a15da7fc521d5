"""A stage whose output is defined by u = g(u), differentiated at the solution."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.fitting.parameters import Node
from mse.fitting.tape import Steps, Tape

TOLERANCE = 1e-13
_FIRST_SLACK = 1e-3  # at most, where there is no earlier solution to start from
_MOST_PASSES = 300
_MEMORY = 5


class FixedPoint:
    """`steps` compute `update` from `unknown`. Without a solution, `unknown` becomes NaN.

    Both the solution and its adjoint start from where the last evaluation left them.
    """

    def __init__(self, tape: Tape, steps: Steps, unknown: Node, update: Node) -> None:
        self._tape, self._steps = tape, steps
        self._unknown, self._update = (Node(*(a.ravel() for a in n)) for n in (unknown, update))
        outer = {id(n.adjoint): n.adjoint for n in steps.inputs if not steps.owns(n)}
        self._outer_adjoints = list(outer.values())
        self._last_solution = unknown.value.flatten()
        self._last_adjoint = np.zeros(unknown.value.size)
        tape.add_calls(self._forward, self._reverse)
        tape.corrections.append(self._correction)
        tape.guesses += self._last_solution, self._last_adjoint

    def _forward(self) -> None:
        def one_pass(guess: Array) -> Array:
            self._unknown.value[:] = guess
            self._steps.forward()
            return self._update.value

        if not self._solve(one_pass, self._last_solution):
            self._unknown.value[:] = np.nan

    def _reverse(self) -> None:
        """Solve a = (outer adjoint) + J'a. The last pass leaves the inputs' adjoints right."""
        before = [(adjoint, adjoint.copy()) for adjoint in self._outer_adjoints]

        def one_pass(guess: Array) -> Array:
            for adjoint, saved in before:
                adjoint[...] = saved
            self._steps.clear_adjoints()
            self._update.adjoint[:] = guess
            self._steps.reverse()
            return self._unknown.adjoint

        if not self._solve(one_pass, self._last_adjoint):
            for adjoint in self._outer_adjoints:
                adjoint[...] = np.nan

    def _correction(self) -> float:
        """To first order, what the objective would gain if the iteration ran to its end."""
        return float(self._last_adjoint @ (self._update.value - self._unknown.value))

    def _solve(self, one_pass: Callable[[Array], Array], last: Array) -> bool:
        """Replace `last` with the solution, if one is found."""
        slack = self._tape.slack if last.any() else min(self._tape.slack, _FIRST_SLACK)
        solution = _accelerated(one_pass, last.copy(), slack)
        if solution is None:
            solution = _damped(one_pass, np.zeros_like(last))
        if solution is not None:
            last[:] = solution
        return solution is not None


def _accelerated(one_pass: Callable[[Array], Array], guess: Array, slack: float) -> Array | None:
    residuals, images = np.empty((2, _MEMORY + 1, len(guess)))
    enough = TOLERANCE
    for n in range(_MOST_PASSES // 3):
        error = _anderson_step(guess, one_pass(guess), residuals, images, n % _MEMORY, enough)
        if error <= enough:
            return guess
        if not error < np.inf:
            break
        if n == 0:
            enough = max(TOLERANCE, slack * error)
    return None


def _damped(one_pass: Callable[[Array], Array], guess: Array) -> Array | None:
    """Slower, but it never extrapolates into impossible values."""
    for n in range(_MOST_PASSES, 0, -1):
        image = one_pass(guess)
        error = _error(guess, image)
        if error <= (TOLERANCE if n > 1 else 1e-10):  # rounding may bar the last digits
            return guess
        if not error < np.inf:
            break
        guess += 0.7 * (image - guess)
    return None


@kernel
def _error(guess: Array, image: Array) -> float:
    change, size = 0.0, 0.0
    for i in range(len(guess)):
        change += (image[i] - guess[i]) ** 2
        size += image[i] ** 2
    return np.sqrt(change / (1.0 + size))


@kernel
def _anderson_step(
    guess: Array, image: Array, residuals: Array, images: Array, n: int, enough: float
) -> float:
    """Move `guess` to the mix of the last n + 1 images with the least residual.

    Rows below n hold orthonormal differences of residuals and the matching differences of
    images. Row n holds this pass, for the next call to take differences from.
    """
    error = _error(guess, image)
    if not enough < error < np.inf:
        return error
    size = len(guess)
    for i in range(size):
        residuals[n, i], images[n, i] = image[i] - guess[i], image[i]
        guess[i] = image[i]
    if n == 0:
        return error
    new = n - 1
    for i in range(size):
        residuals[new, i] -= residuals[n, i]
        images[new, i] -= images[n, i]
    for j in range(new):
        overlap = np.dot(residuals[j], residuals[new])
        for i in range(size):
            residuals[new, i] -= overlap * residuals[j, i]
            images[new, i] -= overlap * images[j, i]
    length = np.sqrt(np.dot(residuals[new], residuals[new]))
    for i in range(size):
        residuals[new, i] /= length
        images[new, i] /= length
    for j in range(n):
        overlap = np.dot(residuals[j], residuals[n])
        for i in range(size):
            guess[i] -= overlap * images[j, i]
    return error
