"""A stored run's tables of metrics, computed in bounded memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mse.arrays import Array
from mse.contracts import Metric
from mse.contracts.options import validated
from mse.metrics.scoring import SYSTEM, Batch, Scoring
from mse.metrics.settings import WHOLE, MetricSettings
from mse.metrics.status import Yardsticks
from mse.reference.stored import of_scenario
from mse.results.layout import DIMENSIONS, open_store, table_attribute
from mse.results.places import Folder
from mse.results.stocktaking import check_intact

_CELLS_AT_ONCE = 400_000  # of one variable, over all policies
_BROKEN = Metric(
    name="broken_replicates",
    heading="Broken",
    definition="The share of replicates that an error ended.",
    of=lambda run: np.isnan(run["ssb"] + run["ssb_unfished"]).max(axis=1) * 1.0,
)


@dataclass(frozen=True)
class Scores:
    """Each table is computed when first used.

    `given_settings` replace the stored ones, which lack the code of an experiment's own metrics.
    """

    results: xr.Dataset
    reference: xr.Dataset
    given_settings: MetricSettings | None = None

    @classmethod
    def of(cls, folder: Folder, settings: MetricSettings | None = None) -> Self:
        check_intact(folder)
        return cls(open_store(folder), open_store(folder, "reference"), settings)

    @cached_property
    def settings(self) -> MetricSettings:
        stored = table_attribute(self.results, "experiment")["metrics"]
        return self.given_settings or validated(MetricSettings, stored)

    @property
    def performance(self) -> pd.DataFrame:
        """A row for each scenario, policy, window, metric and species."""
        return self._tables[0]

    @property
    def differences(self) -> pd.DataFrame:
        """The same for each pair of policies: `policy` minus `against`, replicate by replicate."""
        return self._tables[1]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Over the whole projection, a row for each scenario, policy and species."""
        labels = {name: self._labels(name) for name in ("scenario", "policy", "species")}
        table = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(
            index=False
        )
        whole = self._scored[0][self._scored[0]["window"] == WHOLE]
        cells: dict[Any, Any] = {
            (r.scenario, r.policy, r.species, r.metric): r for r in whole.itertuples()
        }

        def column(metric: str, statistic: str) -> list[float]:
            rows = table.itertuples(index=False)
            found = (cells.get((*r, metric)) or cells.get((*r[:2], SYSTEM, metric)) for r in rows)
            return [getattr(cell, statistic, np.nan) for cell in found]

        names = list(self.settings.metrics())
        count = np.nan_to_num(column(_BROKEN.name, "replicates"))
        broken = np.nan_to_num(column(_BROKEN.name, "value")) * count
        return table.assign(
            **{name: column(name, "value") for name in names},
            replicates=count.astype(int),
            broken_replicates=np.rint(broken).astype(int),
            **{f"{name}_mc_error": column(name, "mc_error") for name in names},
        )

    @property
    def reference_points(self) -> pd.DataFrame:
        return self.reference["value"].to_series().reset_index()

    def runs(self, scenario: str, policy: str, replicates: slice) -> Mapping[str, Array]:
        """What a Metric is given. Replicates that are not yet stored are NaN throughout."""
        names = [name for name, own in self.results.items() if own.dims == DIMENSIONS]
        chosen = self.results[[*names, "done"]].sel(scenario=scenario, policy=policy)
        batch = chosen.isel(replicate=replicates).compute(scheduler="synchronous")
        done = batch["done"].values[:, None, None] == 1
        run = {str(name): np.where(done, batch[name].values, np.nan) for name in names}
        points = of_scenario(self.reference, scenario)
        return Yardsticks(self.settings, self._labels("species"), points).added_to(run)

    @cached_property
    def _tables(self) -> list[pd.DataFrame]:
        kept = (table[table["metric"] != _BROKEN.name] for table in self._scored)
        return [table.reset_index(drop=True) for table in kept]

    @cached_property
    def _scored(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        scenarios = table_attribute(self.results, "experiment")["scenarios"]
        scoring = Scoring(
            weights={
                k: own["weight"] * (own["role"] == "reference") for k, own in scenarios.items()
            },
            policies=self._labels("policy"),
            species=self._labels("species"),
            windows=self.settings.year_slices(self.results["year"].values.tolist()),
            metrics=self.settings.metrics() | {_BROKEN.name: _BROKEN},
        )
        return scoring.tables(self._batches)

    def _batches(self) -> Iterator[Batch]:
        sizes = self.results.sizes
        size = max(_CELLS_AT_ONCE // (sizes["policy"] * sizes["year"] * sizes["species"]), 1)
        for start in range(0, sizes["replicate"], size):
            yield partial(self.runs, replicates=slice(start, start + size))

    def _labels(self, dimension: str) -> list[str]:
        return list(self.results[dimension].values.tolist())
