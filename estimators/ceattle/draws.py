"""Histories under parameters drawn from a fit's normal approximation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.ceattle.model import Model, history_of
from estimators.ceattle.settings import Settings
from estimators.ceattle.system_fit import SystemFit
from mse.arrays import Array
from mse.contracts import Dataset
from mse.errors import InputError
from operating_models.ceattle.system import History

_MOST_TRIES = 100


@dataclass(frozen=True)
class HistoryDraws:
    """Holds no tape, so that it can be sent to workers."""

    dataset: Dataset
    settings: Settings
    parts: tuple[tuple[tuple[int, ...], Array, Array], ...]  # members, estimates, √covariance

    @classmethod
    def of(cls, fit: SystemFit) -> Self:
        parts = []
        for part, verdict in zip(fit.parts, fit.verdicts, strict=True):
            if verdict.covariance is None:
                raise InputError("parameter_uncertainty: the fit has no covariance to draw from.")
            variances, axes = np.linalg.eigh(verdict.covariance)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            parts.append((part.model.members, part.solution.x, root))
        return cls(fit.parts[0].model.dataset, fit.parts[0].model.settings, tuple(parts))

    @np.errstate(all="ignore")
    def __call__(self, rng: np.random.Generator) -> History:
        """A draw under which the model has no solution is drawn again."""
        models = []
        for members, estimates, root in self.parts:
            models.append(Model(self.dataset, self.settings, members))
            tape = models[-1].tape
            bounds = tape.parameters.each("lower"), tape.parameters.each("upper")
            draws = (estimates + root @ rng.standard_normal(len(root)) for _ in range(_MOST_TRIES))
            if not any(tape.evaluate(x.clip(*bounds))[0] < np.inf for x in draws):
                raise ArithmeticError("No draw of the parameters gives a history.")
        return history_of(models)
