"""Conditioning fits kept as plain arrays, so that other scenarios and later runs need not refit."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mse.fitting.assessment_model import AssessmentModel
from mse.fitting.checked_fit import CheckedFit, checked_fit
from mse.fitting.convergence import Convergence
from mse.fitting.fitted import Optimum
from mse.fitting.optimiser import Solution

Arrays = dict[str, np.ndarray]
AnyFit = CheckedFit[Any, Any, Any]


class KeptFits:
    """`context` names the code and the input files. A fit from another context is never used."""

    def __init__(self, context: str, saved: bytes | None = None) -> None:
        self._context = context
        self._earlier: dict[str, Arrays] = {}
        self._used: dict[str, Arrays] = {}
        with suppress(OSError, ValueError, EOFError, BadZipFile):  # a damaged file costs a refit
            for name, values in dict(np.load(io.BytesIO(saved or b""))).items():
                key, _, part = name.partition(" ")
                self._earlier.setdefault(key, {})[part] = values

    def arrays(self, request: str, make: Callable[[], Arrays]) -> Arrays:
        key = hashlib.sha256(f"{self._context} {request}".encode()).hexdigest()[:32]
        if key not in self._used:
            self._used[key] = self._earlier.get(key) or make()
        return self._used[key]

    def changed_bytes(self) -> bytes | None:
        """What to save, or None if nothing was fitted."""
        if self._used.keys() <= self._earlier.keys():
            return None
        flat = {f"{key} {part}": x for key, own in self._used.items() for part, x in own.items()}
        np.savez(file := io.BytesIO(), allow_pickle=False, **flat)
        return file.getvalue()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Operating models are built from their options alone, so this is how it reaches them."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)


_IN_USE: ContextVar[KeptFits | None] = ContextVar("kept fits", default=None)


def kept_fit(
    model: AssessmentModel[Any, Any, Any],
    inputs: Any,
    request: str,
    with_covariance: bool,
) -> tuple[AnyFit, tuple[str, ...]]:
    """With its `own_cautions`. A new fit is rebuilt too, so that both ways give the same digits."""
    kept, sets = _IN_USE.get() or KeptFits(""), tuple(model.sets(inputs))
    fit = partial(checked_fit, model, inputs, with_covariance=with_covariance)
    arrays = kept.arrays(request, lambda: _arrays(fit(), with_covariance))
    optima, checks = [], []
    for i, members in enumerate(sets):
        likelihood = model.likelihood(inputs, members)
        parameters = likelihood.tape.parameters
        parameters.values[:] = arrays[f"values {i}"]
        for j, guess in enumerate(likelihood.tape.guesses):
            guess[...] = arrays[f"guess {i} {j}"]
        value, gradient = float(arrays[f"objective {i}"]), arrays[f"gradient {i}"]
        optima.append(Optimum(likelihood, Solution(parameters.x, value, gradient, None, 0)))
        texts = (tuple(arrays[f"{name} {i}"].tolist()) for name in ("problems", "warnings"))
        checks.append(Convergence(next(texts), next(texts), arrays.get(f"covariance {i}")))
    history = model.history(inputs, [optimum.restored() for optimum in optima])
    rebuilt = CheckedFit(model, inputs, sets, tuple(optima), tuple(checks), history)
    return rebuilt, tuple(arrays["cautions"].tolist())


def _arrays(fit: AnyFit, with_covariance: bool) -> Arrays:
    arrays: Arrays = {"cautions": np.array(fit.own_cautions, dtype=str)}
    for i, (optimum, check) in enumerate(zip(fit.optima, fit.checks, strict=True)):
        tape = optimum.restored().tape
        arrays |= {
            f"values {i}": tape.parameters.values.copy(),
            f"objective {i}": np.array(optimum.solution.value),
            f"gradient {i}": optimum.solution.gradient,
            f"problems {i}": np.array(check.problems, dtype=str),
            f"warnings {i}": np.array(check.warnings, dtype=str),
            **{f"guess {i} {j}": guess.copy() for j, guess in enumerate(tape.guesses)},
        }
        if with_covariance and check.covariance is not None:
            arrays[f"covariance {i}"] = check.covariance
    return arrays
