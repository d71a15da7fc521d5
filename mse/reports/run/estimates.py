"""Looking up a metric for all policies, and whether two of them differ by more than chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mse.arrays import Array, Mask
from mse.contracts import Metric
from mse.metrics import intervals
from mse.metrics.scoring import SYSTEM
from mse.metrics.settings import WHOLE

_ROUNDING = 1e-9


@dataclass(frozen=True)
class View:
    scenario: str
    species: str = SYSTEM
    window: str = WHOLE


@dataclass(frozen=True)
class Estimate:
    """By policy. `margin` is half of the 95% interval, and `apart` is by pair of policies."""

    metric: Metric
    value: Array
    margin: Array
    count: Array
    apart: Mask

    @property
    def merit(self) -> Array:
        """The higher, the better."""
        if self.metric.better == "nearer_zero":
            return -np.abs(self.value)
        return -self.value if self.metric.better == "lower" else self.value

    @property
    def is_percent(self) -> bool:
        return intervals.is_percent(self.metric)

    @property
    def is_probability(self) -> bool:
        return intervals.is_probability(self.metric)

    def best(self, among: Mask | bool = True) -> int | None:
        merit = np.where(among & np.isfinite(self.value), self.merit, -np.inf)
        return int(merit.argmax()) if np.isfinite(merit).any() else None

    def interval(self) -> tuple[Array, Array]:
        return intervals.interval(self.metric, self.value, self.margin, self.count)


class Estimates:
    """Over the tables of `Scores`, whose rows for one metric are in the order of the policies."""

    def __init__(self, own: pd.DataFrame, paired: pd.DataFrame, policies: Sequence[str]) -> None:
        """Policies whose pair is not in `paired` are never called apart."""
        self._own, self._paired = _Rows(own, "value"), _Rows(paired, "difference")
        self._n, labels = len(policies), pd.Index(policies)
        self._pairs = np.array([labels.get_indexer(paired[k]) for k in ("policy", "against")])

    def has(self, metric: str, view: View) -> bool:
        return (view.scenario, view.window, metric, view.species) in self._own.places

    def of(self, metric: Metric, view: View) -> Estimate:
        """A metric of the whole system is the same for any species. An unknown one is NaN."""
        species = view.species if self.has(metric.name, view) else SYSTEM
        key = view.scenario, view.window, metric.name, species
        value, margin, count = self._own.at(key, self._n)
        p, q = self._pairs[:, self._paired.places.get(key, [])]
        difference, chance, _ = self._paired.at(key, 0)
        apart = np.zeros((self._n, self._n), bool)
        noise = _ROUNDING * np.maximum(np.abs(value[p]), 1)
        apart[p, q] = apart[q, p] = np.abs(difference) > chance + noise
        return Estimate(metric, value, margin, count, apart)


class _Rows:
    def __init__(self, table: pd.DataFrame, column: str) -> None:
        keys = ["scenario", "window", "metric", "species"]
        self.places: dict[Any, Any] = table.groupby(keys, sort=False).indices if len(table) else {}
        value, error, count = table[[column, "mc_error", "replicates"]].to_numpy(float).T
        self._columns = np.array([value, intervals.margin_of(error, count), count])

    def at(self, key: tuple[str, ...], size: int) -> Array:
        if key in self.places:
            return self._columns[:, self.places[key]]
        return np.array([[np.nan], [np.nan], [0.0]]).repeat(size, axis=1)
