"""Every metric of every scenario and policy, and the paired differences between policies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mse.arrays import Array, ratio
from mse.contracts import Metric
from mse.errors import InputError
from mse.metrics.moments import Moments

SYSTEM = "all species"
WEIGHTED = "weighted reference set"

Run = Mapping[str, Array]
# Gives the arrays of one scenario and policy for a batch. Replicates not yet run are all NaN.
Batch = Callable[[str, str], Run]


@dataclass(frozen=True)
class Column:
    window: str
    metric: str
    species: str


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """`weights` holds every scenario, with 0 for robustness tests."""

    weights: Mapping[str, float]
    policies: Sequence[str]
    species: Sequence[str]
    windows: Mapping[str, slice]
    metrics: Mapping[str, Metric]

    def tables(self, batches: Callable[[], Iterator[Batch]]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Two passes: the first finds the worst years, of the metrics that take one."""
        yearly = {name: Moments() for name in self._scenarios}
        for batch in batches():
            for scenario, values in self._values(batch):
                yearly[scenario].add(values)
        if not any(own.count.any() for own in yearly.values()):
            return _table([], _OWN), _table([], _PAIRED)
        columns, spans = self._columns(next(batches()))
        worst = {name: _worst_years(own.mean, spans) for name, own in yearly.items()}
        pairs = {(name, p): Moments() for name in yearly for p in range(len(self.policies))}
        for batch in batches() if len(self.policies) > 1 else ():
            for scenario, values in self._values(batch):
                values = np.take_along_axis(values, worst[scenario][None], axis=2)
                for p in range(len(self.policies)):
                    pairs[scenario, p].add(_difference(values[:, p, None], values))
        own_rows, paired_rows = [], []
        for scenario, moments in yearly.items():
            own = [np.take_along_axis(x, worst[scenario], axis=1) for x in _statistics(moments)]
            for p, policy in enumerate(self.policies):
                own_rows += _rows((scenario, policy), columns, [x[p] for x in own])
                for q, other in enumerate(self.policies[:p]):
                    paired = [x[q] for x in _statistics(pairs[scenario, p])]
                    paired_rows += _rows((scenario, policy, other), columns, paired)
        return _table(own_rows, _OWN), _table(paired_rows, _PAIRED)

    @property
    def _scenarios(self) -> list[str]:
        several = sum(weight > 0 for weight in self.weights.values()) > 1
        return [*self.weights, *[WEIGHTED] * several]

    def _values(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        """By (replicate, policy, column and year).

        Scenarios share their random draws, so they are weighted within each replicate.
        """
        total: Any = 0.0
        weight: Any = 0.0
        for scenario, own_weight in self.weights.items():
            runs = (batch(scenario, policy) for policy in self.policies)
            values = np.stack([np.hstack([x for _, x in self._scored(run)]) for run in runs], 1)
            yield scenario, values
            total = total + own_weight * np.nan_to_num(values)
            weight = weight + own_weight * np.isfinite(values)
        if WEIGHTED in self._scenarios:
            yield WEIGHTED, ratio(total, weight, np.nan)

    def _scored(self, run: Run) -> Iterator[tuple[Column, Array]]:
        """Each by (replicate, year), with one year where the metric has no worst one."""
        absent = np.isnan(run["fit_status"][:, 0, 0])
        for window, years in self.windows.items():
            part = {name: values[:, years] for name, values in run.items()}
            for name, metric in self.metrics.items():
                values = _evaluated(metric, part)
                values[absent] = np.nan
                labels = self.species if values.ndim > 1 else [SYSTEM]
                values = values.reshape(len(absent), -1, len(labels))
                for s, species in enumerate(labels):
                    yield Column(window, name, species), values[..., s]

    def _columns(self, batch: Batch) -> tuple[list[Column], list[int]]:
        scored = list(self._scored(batch(next(iter(self.weights)), self.policies[0])))
        return [column for column, _ in scored], [values.shape[1] for _, values in scored]


_OWN = ["scenario", "policy", "window", "metric", "species", "value", "mc_error", "replicates"]
_PAIRED = [*_OWN[:2], "against", *_OWN[2:5], "difference", *_OWN[6:]]


def _evaluated(metric: Metric, run: Run) -> Array:
    shape = run["ssb"].shape
    try:
        with np.errstate(all="ignore"):
            values = np.array(metric.of(run), dtype=float)
    except Exception as error:
        raise InputError(
            f"metric {metric.name} failed: {type(error).__name__}: {error}. The results are "
            "stored: mend it and run the same command again."
        ) from error
    if values.shape not in (shape, shape[::2], shape[:1]):
        raise InputError(
            f"metric {metric.name} gave the shape {values.shape}. Return values by replicate, "
            "by (replicate, species) or by (replicate, year, species)."
        )
    return values


def _difference(own: Array, others: Array) -> Array:
    """Rounding must not pass for a difference between policies that do the same."""
    return np.where(np.isclose(own, others, rtol=1e-9, atol=0), 0.0, own - others)


def _worst_years(means: Array, spans: Sequence[int]) -> Any:
    """By (policy, column): the place of the highest mean among that column's years."""
    starts, means = np.cumsum([0, *spans]), np.nan_to_num(means, nan=-np.inf)
    places = [a + means[:, a : a + n].argmax(axis=1) for a, n in zip(starts, spans, strict=False)]
    return np.column_stack(places)


def _statistics(moments: Moments) -> list[Array]:
    return [moments.mean, moments.error, moments.count]


def _rows(
    labels: tuple[str, ...], columns: Sequence[Column], statistics: Sequence[Array]
) -> list[tuple[Any, ...]]:
    return [
        (*labels, column.window, column.metric, column.species, mean, error, int(count))
        for column, mean, error, count in zip(columns, *statistics, strict=True)
    ]


def _table(rows: list[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns)
