"""A careful fit of a whole system, outside the loop: polished, judged in full, with errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from estimators.ceattle.model import Model, history_of, independent_sets
from estimators.ceattle.settings import Settings
from estimators.ceattle.solve import Fitted, solve
from mse.arrays import Array
from mse.contracts import Dataset, Series
from mse.contracts.truth import QUANTITIES
from mse.fitting.fitted import GRADIENT_LIMIT
from mse.fitting.quick_check import POLISH
from mse.fitting.verdict import Verdict, full_verdict
from operating_models.ceattle.system import History

_STEP = 1e-6


@dataclass(frozen=True)
class SystemFit:
    parts: tuple[Fitted, ...]
    verdicts: tuple[Verdict, ...]
    history: History

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(text for verdict in self.verdicts for text in verdict.problems)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for verdict in self.verdicts for text in verdict.warnings)

    @property
    def log_sd(self) -> list[float | None]:
        """By fleet, the standard deviation of catch or index where it is not taken as given."""
        fleets = {i: taped for part in self.parts for i, taped in part.model.fleets.items()}
        return [
            None if taped.sd is None or taped.model.log_sd == "given" else float(taped.sd.value[0])
            for _, taped in sorted(fleets.items())
        ]

    @cached_property
    def covariance(self) -> Array | None:
        blocks = [verdict.covariance for verdict in self.verdicts]
        return None if any(block is None for block in blocks) else block_diag(*blocks)

    def standard_errors(self) -> Series | None:
        errors = self.errors_of(stacked_series)
        if errors is None:
            return None
        return Series(years=self.history.series.years, **dict(zip(QUANTITIES, errors, strict=True)))

    def errors_of(self, read: Callable[[History], Array]) -> Array | None:
        """By the delta method, for any (..., species). Species without a covariance get NaN."""
        if all(verdict.covariance is None for verdict in self.verdicts):
            return None
        variance = np.full(read(self.history).shape, np.nan)
        for part, verdict in zip(self.parts, self.verdicts, strict=True):
            if verdict.covariance is not None:
                own = [s for s in part.model.members if s < self.history.series.ssb.shape[1]]
                slopes = self._slopes(part, read)[..., own]
                spread = np.tensordot(verdict.covariance, slopes, axes=1)
                variance[..., own] = (slopes * spread).sum(axis=0)
        return np.sqrt(variance)

    def _slopes(self, part: Fitted, read: Callable[[History], Array]) -> Array:
        """(parameter, ..., species)."""

        def quantities(x: Array) -> Array:
            part.model.tape.move_to(x)
            return read(history_of([other.model for other in self.parts]))

        # One-sided, at half the cost: a standard error needs only a few digits.
        x, here = part.solution.x, quantities(part.solution.x)
        slopes = np.array([quantities(x + step) - here for step in _STEP * np.eye(len(x))]) / _STEP
        part.restored()
        return slopes


def stacked_series(history: History) -> Array:
    """(quantity, year, species)."""
    return np.array([getattr(history.series, name) for name in QUANTITIES])


@np.errstate(all="ignore")
def fit_system(dataset: Dataset, settings: Settings) -> SystemFit:
    sets = independent_sets(dataset.biology, settings)
    parts = [solve(Model(dataset, settings, s), POLISH, enough=GRADIENT_LIMIT) for s in sets]
    verdicts = [full_verdict(part.model.tape, part.solution, GRADIENT_LIMIT) for part in parts]
    return SystemFit(tuple(parts), tuple(verdicts), history_at(parts))


def history_at(parts: Sequence[Fitted]) -> History:
    for part in parts:
        part.restored()
    return history_of([part.model for part in parts])
