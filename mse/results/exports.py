"""A run's trajectories as tidy CSV or NetCDF, written a batch of replicates at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mse.arrays import Array
from mse.loop.fleets import FLEET_VARIABLES
from mse.results.fleets import FleetScores
from mse.results.layout import DIMENSIONS, FLEET_DIMENSIONS, with_xarray
from mse.results.summary import Scores
from mse.storage.files import csv_text, drafted, write_csv
from mse.storage.places import Place

if TYPE_CHECKING:
    import xarray as xr

_ROWS_AT_ONCE = 50_000
_NOT_STORED = -1  # fit_status
_IF_STORED = ("fit_status", "fleet_catch")  # these have a value in every row that is written
_Runs = Callable[[str, str, slice], Mapping[str, Array]]
_DERIVED = {
    "depletion": {"units": "1", "long_name": "true SSB over unfished SSB"},
    "ssb_limit": {"units": "tonnes", "long_name": "the limit behind the risk metrics"},
    "ssb_target": {"units": "tonnes", "long_name": "the Kobe target of SSB"},
    "f_target": {"units": "1/year", "long_name": "the Kobe target of F"},
}


def write_tidy_csv(folder: Place, scores: Scores) -> Place:
    """A row for each scenario, policy, stored replicate, year and species, and likewise fleet."""
    _write_rows(path := folder / "trajectories.csv", scores, DIMENSIONS, scores.runs)
    if FleetScores(scores).is_stored:
        _write_rows(folder / "fleet_trajectories.csv", scores, FLEET_DIMENSIONS, _of_fleets(scores))
    history = with_xarray(scores.chunks.store, "history")
    past = history.to_dataframe(["scenario", "year", "species"]).dropna(how="all")
    write_csv(folder / "history.csv", past.reset_index())
    return path


def _of_fleets(scores: Scores) -> _Runs:
    return partial(scores.stored, list(FLEET_VARIABLES))


def _write_rows(path: Place, scores: Scores, dimensions: Sequence[str], runs: _Runs) -> None:
    labels = {name: scores.header[name].values for name in dimensions}
    with drafted(path) as draft, draft.open("wb") as file:
        for number, (place, run) in enumerate(_batches(scores, runs)):
            own = [np.atleast_1d(labels[k][at]) for k, at in zip(labels, place, strict=True)]
            index = pd.MultiIndex.from_product(own, names=dimensions)
            table = pd.DataFrame({name: values.ravel() for name, values in run.items()}, index)
            table = table.dropna(subset=next(k for k in _IF_STORED if k in run))
            table = table.astype({k: int for k in table if k == "fit_status"}).reset_index()
            file.write(csv_text(scores.with_settings(table), header=number == 0).encode())


def write_netcdf(folder: Place, scores: Scores) -> Place:
    """The store's layout, with the history as a group. Replicates not yet stored are blank."""
    from netCDF4 import Dataset

    results = scores.results
    with drafted(path := folder / "trajectories.nc") as draft:
        _write_small(results.drop_vars(list(results.data_vars)), draft, None)
        _write_small(with_xarray(scores.chunks.store, "history"), draft, "history")
        with Dataset(draft, "a") as file:
            about = {name: results[name].attrs for name in scores.variables} | _DERIVED
            for name in "ssb_limit", "ssb_target":
                about[name] = about[name] | {"units": about["ssb"]["units"]}
            batches = _batches(scores, scores.runs)
            if FleetScores(scores).is_stored:
                about |= {name: results[name].attrs for name in FLEET_VARIABLES}
                batches = chain(batches, _batches(scores, _of_fleets(scores)))
            for name, attributes in about.items():
                _add_variable(file, name, attributes, scores)
            for place, run in batches:
                for name, values in run.items():
                    is_status = name == "fit_status"
                    file[name][place] = (
                        np.nan_to_num(values, nan=_NOT_STORED) if is_status else values
                    )
    return path


def _write_small(dataset: "xr.Dataset", path: Path, group: str | None) -> None:
    dataset.compute().drop_encoding().to_netcdf(path, "a" if group else "w", group=group)


def _add_variable(file: Any, name: str, attributes: Mapping[str, Any], scores: Scores) -> None:
    kind, blank = ("i1", _NOT_STORED) if name == "fit_status" else ("f8", np.nan)
    dimensions = FLEET_DIMENSIONS if name in FLEET_VARIABLES else DIMENSIONS
    replicates, *trailing = (scores.header.sizes[own] for own in dimensions[2:])
    chunks = (1, 1, min(_batch_size(scores), replicates), *trailing)
    variable = file.createVariable(
        name, kind, dimensions, "zlib", complevel=1, fill_value=blank, chunksizes=chunks
    )
    variable.set_var_chunk_cache(size=0)  # each is written whole, once
    variable.setncatts(attributes)


def _batch_size(scores: Scores) -> int:
    return max(_ROWS_AT_ONCE // (scores.header.sizes["year"] * scores.header.sizes["species"]), 1)


def _batches(scores: Scores, runs: _Runs) -> Iterator[tuple[tuple[Any, ...], Mapping[str, Array]]]:
    """Each with its place in the store."""
    size, total = _batch_size(scores), scores.header.sizes["replicate"]
    scenarios, policies = (
        enumerate(scores.header[name].values.tolist()) for name in DIMENSIONS[:2]
    )
    for (s, scenario), (p, policy), start in product(scenarios, policies, range(0, total, size)):
        replicates = slice(start, min(start + size, total))
        yield (
            (s, p, replicates, slice(None), slice(None)),
            runs(scenario, policy, replicates),
        )
