"""A stored run's tables of metrics, computed in bounded memory."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mse.arrays import Array
from mse.contracts import Metric
from mse.contracts.options import validated
from mse.errors import InputError
from mse.metrics.moments import Moments
from mse.metrics.scoring import SYSTEM, Batch, Scoring
from mse.metrics.settings import WHOLE, MetricSettings
from mse.metrics.standard import breach
from mse.metrics.status import Start, Yardsticks
from mse.reference.stored import SolvedPoints, of_scenario
from mse.results.chunks import DONE, Chunks, Grid, Key
from mse.results.inventory import check_intact
from mse.results.layout import DIMENSIONS, open_store, store_path, table_attribute
from mse.results.own_metrics import FILE, OwnMetrics
from mse.storage.places import Folder

_CELLS_AT_ONCE = 400_000  # of one variable, over all policies
_REPLICATES_AT_ONCE = 10_000
_FIRST_FEW = 200
_MOST_CELLS_HELD = 2_000_000
_BROKEN = Metric(
    name="broken_replicates",
    heading="Broken",
    definition="The share of replicates that an error ended.",
    of=lambda run: np.isnan(run["ssb"] + run["ssb_unfished"]).max(axis=1) * 1.0,
)


def _mean_tonnes(variable: str) -> Metric:
    def mean(run: Mapping[str, Array]) -> Array:
        return run[variable].mean(axis=1)

    name = f"aside: {variable}"  # which leaves mean_choke and the like free for users
    return Metric(name=name, heading=variable, definition=f"Mean yearly {variable}.", of=mean)


# Scored for the report's figures, where a store has the variable.
ASIDES = {name: _mean_tonnes(name) for name in ("shortfall", "choke", "over_quota")}


@dataclass(frozen=True)
class Scores:
    """Each table is computed when first used.

    `given_settings` replace the stored ones, which lack the code of an experiment's own metrics.
    """

    results: xr.Dataset
    reference: xr.Dataset
    history: xr.Dataset
    chunks: Chunks
    given_settings: MetricSettings | None = None
    _held: dict[Any, NDArray[Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, folder: Folder, settings: MetricSettings | None = None) -> Self:
        check_intact(folder)
        results = open_store(folder)
        chunks = Chunks(store_path(folder), Grid.of(results.attrs))
        reference, history = (open_store(folder, group) for group in ("reference", "history"))
        return cls(results, reference, history, chunks, settings)

    @cached_property
    def settings(self) -> MetricSettings:
        if self.given_settings:
            return self.given_settings
        stored = validated(MetricSettings, self._stored_settings)
        if self._kept:
            return stored.model_copy(update={"extra": self._kept.extra})
        if stored.extra:
            warnings.warn(
                f"The tables and the report leave out {', '.join(m.written for m in stored.extra)}"
                f", since {FILE} is missing or is not of these results. To bring back your own "
                "metrics, repeat the `mse run` command, which recomputes no stored replicate.",
                stacklevel=2,
            )
        return stored

    def keep_own_metrics(self) -> None:
        """For later readers of the store, who will not have their code."""
        if self.given_settings and self.given_settings.extra:
            OwnMetrics(self.given_settings.extra, self._tables).write(self.results, self.chunks)

    @property
    def performance(self) -> pd.DataFrame:
        """A row for each scenario, policy, window, metric and species."""
        return self._tables[0]

    @property
    def differences(self) -> pd.DataFrame:
        """The same for each pair of policies: `policy` minus `against`, replicate by replicate."""
        return self._tables[1]

    @property
    def asides(self) -> pd.DataFrame:
        """As `performance`, for the ASIDES."""
        return self._scored[0][self._scored[0]["metric"].isin([m.name for m in ASIDES.values()])]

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
        """A point that does not exist is blank."""
        values = [list(own.values()) for own in self.points.values()]
        table = self.reference["value"].sel(scenario=list(self.points))
        return table.copy(data=np.reshape(values, table.shape)).to_series().reset_index()

    def runs(self, scenario: str, policy: str, replicates: slice) -> Mapping[str, Array]:
        """What a Metric is given. Replicates that are not yet stored are NaN throughout."""
        wanted = range(self.results.sizes["replicate"])[replicates]
        done = self._read(DONE, (scenario, policy), wanted)[:, None, None] == 1
        stored = ((name, self._read(name, (scenario, policy), wanted)) for name in self.variables)
        run = {name: np.where(done, values, np.nan) for name, values in stored}
        return self.yardsticks[scenario].added_to(run)

    def start(self, scenario: str) -> Start:
        """The median over the first replicates, or the history's last year if none is stored."""
        runs = (self.runs(scenario, own, slice(_FIRST_FEW)) for own in self._labels("policy"))
        for run in runs:
            if len(whole := np.flatnonzero(np.isfinite(run["ssb_unfished"][:, 0, 0]))):
                names = "ssb_unfished", "ssb_never_fished"
                first = (np.median(run.get(k, np.nan * run["ssb"])[whole, 0], 0) for k in names)
                return self.yardsticks[scenario].start(*first)
        last = self.points[scenario].past_ssb[-1]
        return self.yardsticks[scenario].start(last, np.nan * last)

    def yearly_risk(self, scenario: str, policy: str) -> Array:
        """By (year, species), the probability of SSB below the limit."""
        risk = Moments()
        for batch in self._batches():
            risk.add(breach(batch(scenario, policy)))
        return risk.mean

    @cached_property
    def variables(self) -> list[str]:
        """The stored trajectories."""
        found = [name for name, own in self.results.items() if own.dims == DIMENSIONS]
        return [name for name in self.chunks.names if name in found]

    @cached_property
    def points(self) -> dict[str, SolvedPoints]:
        """The true reference points, by scenario and name."""
        return {k: of_scenario(self.reference, self.history, k) for k in self._labels("scenario")}

    def _read(self, name: str, key: Key, wanted: range) -> NDArray[Any]:
        """Straight from the files: through dask, a read costs many times more."""
        if (name, key, wanted) in self._held:
            return self._held[name, key, wanted]
        size, parts = self.chunks.grid.chunk, []
        for chunk in range(wanted.start // size, -(-wanted.stop // size)):
            values = self.chunks.read(name, key, chunk)
            # `check_intact` has passed, so a file that cannot be read holds nothing that is done.
            values = self.chunks.blank(name) if values is None else values
            parts.append(values[max(wanted.start - chunk * size, 0) : wanted.stop - chunk * size])
        values = np.concatenate(parts)
        if self._is_small:
            self._held[name, key, wanted] = values
        return values

    @cached_property
    def _is_small(self) -> bool:
        """Then what is read is kept, since scoring and the figures make three passes."""
        return self.results["ssb"].size * len(self.variables) <= _MOST_CELLS_HELD

    @property
    def _stored_settings(self) -> Any:
        return table_attribute(self.results, "experiment")["metrics"]

    @cached_property
    def _kept(self) -> OwnMetrics | None:
        needed = not self.given_settings and self._stored_settings.get("extra")
        return OwnMetrics.read(self.results, self.chunks) if needed else None

    @cached_property
    def yardsticks(self) -> dict[str, Yardsticks]:
        check_baseline(self.settings, self.variables, self.chunks.store)
        species = self._labels("species")
        return {name: Yardsticks(self.settings, species, own) for name, own in self.points.items()}

    @cached_property
    def _tables(self) -> list[pd.DataFrame]:
        kept = (table[table["metric"].isin(self.settings.metrics())] for table in self._scored)
        return [table.reset_index(drop=True) for table in kept]

    @cached_property
    def _scored(self) -> list[pd.DataFrame]:
        """An experiment's own metrics come last, whether they are computed or kept."""
        if self._kept:
            both = zip(self._computed(self._kept.names), self._kept.tables, strict=True)
            return [pd.concat([table, kept]) if len(kept) else table for table, kept in both]
        own = [extra.metric.name for extra in self.settings.extra if extra.metric]
        return [
            t.sort_values("metric", key=lambda m: m.isin(own), kind="stable")
            for t in self._computed()
        ]

    def _computed(self, without: Collection[str] = ()) -> tuple[pd.DataFrame, pd.DataFrame]:
        metrics = {k: own for k, own in self.settings.metrics().items() if k not in without}
        scenarios = table_attribute(self.results, "experiment")["scenarios"]
        asides = {own.name: own for name, own in ASIDES.items() if name in self.variables}
        scoring = Scoring(
            weights={
                k: own["weight"] * (own["role"] == "reference") for k, own in scenarios.items()
            },
            policies=self._labels("policy"),
            species=self._labels("species"),
            windows=self.settings.year_slices(self.results["year"].values.tolist()),
            metrics=metrics | asides | {_BROKEN.name: _BROKEN},
        )
        return scoring.tables(self._batches)

    def _batches(self) -> Iterator[Batch]:
        sizes = self.results.sizes
        fitting = _CELLS_AT_ONCE // (sizes["policy"] * sizes["year"] * sizes["species"])
        size = min(max(fitting, 1), _REPLICATES_AT_ONCE)
        for start in range(0, sizes["replicate"], size):
            yield partial(self.runs, replicates=slice(start, start + size))

    def _labels(self, dimension: str) -> list[str]:
        return list(self.results[dimension].values.tolist())


def check_baseline(settings: MetricSettings, variables: Collection[str], place: Folder) -> None:
    """A store keeps the variables that it began with, so an old one may lack this baseline."""
    if settings.unfished == "never_fished" and "ssb_never_fished" not in variables:
        raise InputError(
            f'{place} holds no never-fished SSB. Set metrics.unfished to "static", or run again '
            "with --recompute."
        )
