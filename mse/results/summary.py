"""A stored run's tables of metrics, computed in bounded memory."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse.arrays import Array, Ints
from mse.contracts import Metric
from mse.contracts.options import validated
from mse.errors import InputError
from mse.metrics.moments import Moments
from mse.metrics.scoring import SYSTEM, WEIGHTED, Batch, Scored, Scoring, every_pair, pairs_against
from mse.metrics.settings import MOST_PAIRED, WHOLE, MetricSettings
from mse.metrics.standard import breach, yearly_mean
from mse.metrics.status import Start, Yardsticks
from mse.reference.stored import SolvedPoints, of_scenario
from mse.results.chunks import DONE, Chunks, Grid, Key
from mse.results.grid_settings import setting_columns, with_columns
from mse.results.inventory import check_intact
from mse.results.layout import (
    DIMENSIONS,
    folder_of,
    read_header,
    read_side_group,
    store_path,
    table_attribute,
    warn_if_partial,
    with_xarray,
)
from mse.results.own_metrics import FILE, OwnMetrics
from mse.results.quota_metrics import QuotaMetrics
from mse.results.selection import selected
from mse.storage.groups import Group
from mse.storage.places import Folder

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE = 400_000  # of one variable, over all policies
_REPLICATES_AT_ONCE = 10_000
_ROWS_AT_ONCE = 1_000_000
_FIRST_FEW = 200
_MOST_CELLS_HELD = 2_000_000
_BROKEN = Metric(
    name="broken_replicates",
    heading="Broken",
    definition="The share of replicates that an error ended.",
    of=lambda run: np.isnan(run["ssb"] + run["ssb_unfished"]).max(axis=1) * 1.0,
)


def _mean_tonnes(variable: str) -> Metric:
    name = f"aside: {variable}"  # which leaves mean_choke and the like free for users
    definition = f"Mean yearly {variable}."
    return Metric(name=name, heading=variable, definition=definition, of=yearly_mean(variable))


# Scored for the report's figures, where a store has the variable.
ASIDES = {name: _mean_tonnes(name) for name in ("shortfall", "choke", "over_quota")}


@dataclass(frozen=True)
class Scores:
    """Each table is computed when first used.

    `given_settings` replace the stored ones, which lack the code of an experiment's own metrics.
    """

    header: Group  # of the scenarios and policies that are scored
    reference: Group
    history: Group
    chunks: Chunks
    given_settings: MetricSettings | None = None
    _held: dict[Any, NDArray[Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, run: "Folder | xr.Dataset", settings: MetricSettings | None = None) -> Self:
        check_intact(folder := folder_of(run))
        header, store = read_header(folder), store_path(folder)
        warn_if_partial(folder, header)
        if run is not folder:
            header = selected(header, cast("xr.Dataset", run), store)
        reference, history = (read_side_group(store, group) for group in ("reference", "history"))
        return cls(header, reference, history, Chunks(store, Grid.of(header.attrs)), settings)

    @cached_property
    def results(self) -> "xr.Dataset":
        """As users get them. Scoring reads the files without xarray."""
        whole, labels = with_xarray(self.chunks.store), {k: self._labels(k) for k in DIMENSIONS[:2]}
        return whole.sel({k: own for k, own in labels.items() if own != whole[k].values.tolist()})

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

    def only(self, policies: Sequence[str]) -> Self:
        return replace(self, header=self.header.sel({"policy": policies}))

    def keep_own_metrics(self, differences: pd.DataFrame) -> None:
        """For later readers of the store, who will not have their code."""
        if self.given_settings and self.given_settings.extra:
            tables = self.performance, differences, self.scenario_differences
            OwnMetrics(self.given_settings.extra, tables).write(self.header, self.chunks)

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A row for each scenario, policy, window, metric and species."""
        return self._of_metrics(self._with_asides)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """The same for each pair of policies: `policy` minus `against`, replicate by replicate."""
        return pd.concat(self.differences_in_parts(), ignore_index=True)

    @cached_property
    def scenario_differences(self) -> pd.DataFrame:
        """Under each policy, `scenario` minus `against`, replicate by replicate."""
        return self._of_metrics(self._with_own(self._scored.scenario_differences(), 2))

    def with_settings(self, table: pd.DataFrame, against: str = "policy") -> pd.DataFrame:
        """One of these tables as users get it, with a column for each setting of a grid."""
        return with_columns(table, self._setting_columns, against)

    @cached_property
    def _setting_columns(self) -> dict[str, pd.DataFrame]:
        return setting_columns(self.header)

    def differences_in_parts(self) -> Iterator[pd.DataFrame]:
        n = self.header.sizes["policy"]
        columns = len(self._scored.columns) * len(self._scored.yearly)
        step = n if n <= MOST_PAIRED else max(_ROWS_AT_ONCE // max(n * columns, 1), 1)
        for start in range(0, n, step):
            yield self._differences(every_pair(range(n)[start : start + step]))

    def differences_against(self, policies: Sequence[str]) -> pd.DataFrame:
        labels = self._labels("policy")
        return self._differences(pairs_against([*map(labels.index, policies)], len(labels)))

    def _differences(self, pairs: Ints) -> pd.DataFrame:
        table = self._scored.differences(pairs)
        return self._of_metrics(self._with_own(table, 1))

    @property
    def asides(self) -> pd.DataFrame:
        """As `performance`, for the ASIDES and the `quota_metrics`."""
        table, metrics = self._with_asides, (*ASIDES.values(), *self.quota_metrics.all)
        return table[table["metric"].isin([metric.name for metric in metrics])]

    @cached_property
    def quota_metrics(self) -> QuotaMetrics:
        """None for more policies than a report shows, or for a store without their variables."""
        labels = self._labels("policy")
        if len(labels) > MOST_PAIRED or "binding_limit" not in self.variables:
            return QuotaMetrics()
        policies = table_attribute(self.header, "experiment")["policies"]
        return QuotaMetrics.of([policies[name] for name in labels], self._labels("species"))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Over the whole projection, a row for each scenario, policy and species."""
        labels = {name: self._labels(name) for name in ("scenario", "policy", "species")}
        table = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(
            index=False
        )
        whole = self._with_asides[self._with_asides["window"] == WHOLE]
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
        labels = {name: self.reference[name].values.tolist() for name in ("point", "species")}
        labels = {"scenario": list(self.points)} | labels
        index = pd.MultiIndex.from_product(labels.values(), names=list(labels))
        return index.to_frame(index=False).assign(value=np.ravel(values))

    def batches_of(self, scenario: str, policy: str) -> Iterator[Mapping[str, Array]]:
        """All of one pairing's replicates, as `runs` gives them."""
        sizes = self.header.sizes
        size = max(_CELLS_AT_ONCE // (sizes["year"] * sizes["species"]), 1)
        for start in range(0, sizes["replicate"], size):
            yield self.runs(scenario, policy, slice(start, start + size))

    def runs(self, scenario: str, policy: str, replicates: slice) -> Mapping[str, Array]:
        """What a Metric is given. Replicates that are not yet stored are NaN throughout."""
        run = self.stored(self.variables, scenario, policy, replicates)
        return self.yardsticks[scenario].added_to(run)

    def stored(
        self, names: Sequence[str], scenario: str, policy: str, replicates: slice
    ) -> dict[str, Array]:
        wanted = range(self.header.sizes["replicate"])[replicates]
        done = self._read(DONE, (scenario, policy), wanted)[:, None, None] == 1
        stored = ((name, self._read(name, (scenario, policy), wanted)) for name in names)
        return {name: np.where(done, values, np.nan) for name, values in stored}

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
        for batch in self.batches(self.runs):
            risk.add(breach(batch(scenario, policy)))
        return risk.mean

    @cached_property
    def variables(self) -> list[str]:
        """The stored trajectories."""
        found = [name for name, own in self.header.data_vars.items() if own.dims == DIMENSIONS]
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
        return self.header["ssb"].values.size * len(self.variables) <= _MOST_CELLS_HELD

    @property
    def _stored_settings(self) -> Any:
        return table_attribute(self.header, "experiment")["metrics"]

    @cached_property
    def _kept(self) -> OwnMetrics | None:
        needed = not self.given_settings and self._stored_settings.get("extra")
        return OwnMetrics.read(self.header, self.chunks) if needed else None

    @cached_property
    def yardsticks(self) -> dict[str, Yardsticks]:
        check_baseline(self.settings, self.variables, self.chunks.store)
        species = self._labels("species")
        return {name: Yardsticks(self.settings, species, own) for name, own in self.points.items()}

    def _of_metrics(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["metric"].isin(self.settings.metrics())].reset_index(drop=True)

    @cached_property
    def _with_asides(self) -> pd.DataFrame:
        return self._with_own(self._scored.performance(), 0)

    def _with_own(self, table: pd.DataFrame, kept_table: int) -> pd.DataFrame:
        """An experiment's own metrics come last, whether they are computed or kept."""
        if self._kept:
            kept = self._kept.tables[kept_table]
            if len(kept) and self.header.sizes["scenario"] < len(self.chunks.grid.scenarios):
                kept = kept[kept["scenario"] != WEIGHTED]  # which is now another mean
            keys = [name for name in ("scenario", "policy", "against") if name in table]
            kept = kept.merge(table[keys].drop_duplicates()) if len(kept) else kept
            return pd.concat([table, kept]) if len(kept) else table
        own = [extra.metric.name for extra in self.settings.extra if extra.metric]
        return table.sort_values("metric", key=lambda m: m.isin(own), kind="stable")

    @cached_property
    def _scored(self) -> Scored:
        return self.scoring.scored(partial(self.batches, self.runs))

    @cached_property
    def scoring(self) -> Scoring:
        kept = self._kept.names if self._kept else ()
        metrics = {k: own for k, own in self.settings.metrics().items() if k not in kept}
        scenarios = table_attribute(self.header, "experiment")["scenarios"]
        asides = {own.name: own for name, own in ASIDES.items() if name in self.variables}
        asides |= {own.name: own for own in self.quota_metrics.all}
        return Scoring(
            weights={
                k: scenarios[k]["weight"] * (scenarios[k]["role"] == "reference")
                for k in self._labels("scenario")
            },
            policies=self._labels("policy"),
            species=self._labels("species"),
            windows=self.settings.year_slices(self.header["year"].values.tolist()),
            metrics=metrics | asides | {_BROKEN.name: _BROKEN},
        )

    def batches(self, runs: Callable[..., Mapping[str, Array]]) -> Iterator[Batch]:
        sizes = self.header.sizes
        fitting = _CELLS_AT_ONCE // (sizes["policy"] * sizes["year"] * sizes["species"])
        size = min(max(fitting, 1), _REPLICATES_AT_ONCE)
        for start in range(0, sizes["replicate"], size):
            yield partial(runs, replicates=slice(start, start + size))

    def _labels(self, dimension: str) -> list[str]:
        return list(self.header[dimension].values.tolist())


def check_baseline(settings: MetricSettings, variables: Collection[str], place: Folder) -> None:
    """A store keeps the variables that it began with, so an old one may lack this baseline."""
    if settings.unfished == "never_fished" and "ssb_never_fished" not in variables:
        raise InputError(
            f'{place} holds no never-fished SSB. Set metrics.unfished to "static", or run again '
            "with --recompute."
        )
