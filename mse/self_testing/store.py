"""What a self-test's store holds, and reading it a bounded number of replicates at a time."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mse.arrays import Array
from mse.contracts import FitStatus
from mse.contracts.truth import PREDATION_EXTRAS
from mse.loop.record import VARIABLES
from mse.results.job import LEADING
from mse.self_testing.refitting import SUFFIXES, Refitting, by_name, stored_name
from mse.storage.groups import placeholder

KIND = "self-test"
REPLICATES_AT_ONCE = 1000
# The series that can be compared, with what reports call them.
SERIES = {"ssb": "SSB", "biomass": "Biomass", "recruits": "Recruitment", "F": "F", "M2": "M2"}
_UNITS = {name: units for name, (units, _) in VARIABLES.items()} | PREDATION_EXTRAS
_ROLES = ("true", "estimated", "standard error of estimated")


def template(task: Refitting, key: tuple[str, str], notes: Sequence[str]) -> xr.Dataset:
    """The one scenario is the truth's model, and the one policy is the estimator."""
    simulator, replicates = task.simulator, task.simulation.replicates
    coordinates: dict[str, Any] = {
        "scenario": [key[0]],
        "policy": [key[1]],
        "replicate": np.arange(1, replicates + 1),
        "year": simulator.truth.series.years,
        "species": list(simulator.species),
    }
    if "parameter" in task.compared:
        coordinates["parameter"] = list(simulator.truth.parameters)
    described, variables = _described(task.compared), {}
    for name, blank in task.blank().items():
        dimensions = (*LEADING, *((), ("parameter",), ("year", "species"))[blank.ndim])
        values = placeholder((1, 1, replicates, *blank.shape), blank.dtype)
        variables[name] = dimensions, values, described[name]
    attributes = {"kind": KIND, "truth": simulator.description, "notes": json.dumps(list(notes))}
    return xr.Dataset(variables, coordinates, attributes)


def _described(compared: Sequence[str]) -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = {
        stored_name(name, suffix): {
            "units": _UNITS.get(name, "1"),
            "long_name": f"{role} {SERIES.get(name, 'parameter, on the scale it is fitted on')}",
        }
        for name in compared
        for suffix, role in zip(SUFFIXES, _ROLES, strict=True)
    }
    described["max_gradient"] = {"units": "1", "long_name": "largest gradient of the refit"}
    described["fit_status"] = {
        "units": "1",
        "long_name": "outcome of the refit",
        "flag_values": [int(status) for status in FitStatus],
        "flag_meanings": " ".join(status.name.lower() for status in FitStatus),
    }
    return described


def history(task: Refitting, scenario: str) -> xr.Dataset:
    """The fit that is taken as the truth, with its own recruitment."""
    truth, species = task.simulator.truth, list(task.simulator.species)
    variables = {
        name: (("scenario", "year", "species"), values[None], {"units": _UNITS[name]})
        for name, values in by_name(truth).items()
    }
    labels = {"scenario": [scenario], "year": truth.series.years, "species": species}
    return xr.Dataset(variables, labels)


def is_self_test(results: xr.Dataset) -> bool:
    return results.attrs.get("kind") == KIND


def batches(results: xr.Dataset, names: Sequence[str]) -> Iterator[list[Array]]:
    """The named variables of the stored replicates, each by replicate first."""
    chosen = results[[*names, "done"]].isel(scenario=0, policy=0)
    for start in range(0, results.sizes["replicate"], REPLICATES_AT_ONCE):
        rows = slice(start, start + REPLICATES_AT_ONCE)
        batch = chosen.isel(replicate=rows).compute(scheduler="synchronous")
        done = batch["done"].values == 1
        yield [batch[name].values[done] for name in names]
