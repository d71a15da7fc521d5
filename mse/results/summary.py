"""The table of metrics by scenario, policy and species, computed in bounded memory."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.arrays import Array, ratio
from mse.results.layout import table_attribute
from mse.results.metrics import METRICS, Arrays, with_status

REPLICATES_AT_ONCE = 2000
_READ = ("ssb", "ssb_unfished", "ssb_estimate", "catch", "shortfall", "fit_status", "F")


def batches(results: xr.Dataset, scenario: str, policy: str) -> Iterator[Arrays]:
    """A pairing's stored replicates, a bounded number at a time, with depletion and breach."""
    settings = table_attribute(results, "experiment")["metrics"]
    species = results["species"].values.tolist()
    unfished = np.array([settings["unfished_ssb"].get(name, np.nan) for name in species])
    pairing = results[[*_READ, "done"]].sel(scenario=scenario, policy=policy)
    for start in range(0, results.sizes["replicate"], REPLICATES_AT_ONCE):
        rows = slice(start, start + REPLICATES_AT_ONCE)
        batch = pairing.isel(replicate=rows).compute(scheduler="synchronous")
        if (done := batch["done"].values == 1).any():
            run = {name: batch[name].values[done] for name in _READ}
            yield with_status(run, settings["limit"], unfished)


def summarise(results: xr.Dataset) -> pd.DataFrame:
    rows = []
    labels = (results[name].values.tolist() for name in ("scenario", "policy"))
    for scenario, policy in product(*labels):
        columns = summarise_batches(batches(results, scenario, policy), results.sizes["species"])
        for s, species in enumerate(results["species"].values.tolist()):
            names = {"scenario": scenario, "policy": policy, "species": species}
            rows.append(names | {name: values[s] for name, values in columns.items()})
    return pd.DataFrame(rows)


def summarise_batches(runs: Iterator[Arrays], n_species: int) -> dict[str, Array]:
    """Each metric by species. Replicates that an error ended are counted as broken."""
    sums: dict[str, Any] = {metric.name: np.zeros(n_species) for metric in METRICS}
    counts = dict(sums)
    replicates, broken = np.zeros((2, n_species), dtype=int)
    for run in runs:
        replicates += len(run["ssb"])
        broken += np.isnan(run["depletion"]).any(axis=1).sum(axis=0)
        for metric in METRICS:
            values = metric.of(run)
            sums[metric.name] = sums[metric.name] + np.nansum(values, axis=0)
            counts[metric.name] = counts[metric.name] + np.isfinite(values).sum(axis=0)
    means = {name: ratio(total, counts[name], np.nan) for name, total in sums.items()}
    means["risk_3"] = np.fmax.reduce(np.atleast_2d(means["risk_3"]))
    return means | {"replicates": replicates, "broken_replicates": broken}
