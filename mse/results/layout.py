"""What a results store holds, and opening one."""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.contracts import FitStatus
from mse.errors import InputError
from mse.experiment.planning import Plan
from mse.loop.record import FROM_TRUTH, VARIABLES
from mse.reference.stored import as_dataset
from mse.running.job import Job, placeholder

FORMAT_VERSION = 1
STORE = "results.zarr"
DIMENSIONS = ("scenario", "policy", "replicate", "year", "species")
_PACKAGES = ("multispecies-mse", "numpy", "scipy", "numba", "dask", "xarray", "zarr")


def block_size(replicates: int) -> int:
    """Small enough that little is lost or idle, and large enough to keep files few."""
    return int(np.clip(replicates // 100, 5, 500))


def template(plan: Plan) -> xr.Dataset:
    """The whole store, with nothing computed yet."""
    experiment = plan.experiment
    coordinates: dict[str, Any] = {
        "scenario": list(experiment.scenarios),
        "policy": list(experiment.policies),
        "replicate": np.arange(1, experiment.replicates + 1),
        "year": list(plan.years),
        "species": list(plan.species),
    }
    shape = tuple(len(labels) for labels in coordinates.values())
    extras = {k: (units, k) for model in plan.models.values() for k, units in model.extras.items()}
    variables: dict[str, Any] = {
        name: (
            DIMENSIONS,
            placeholder(shape, np.int8 if name == "fit_status" else float),
            {"units": units, "long_name": meaning},
        )
        for name, (units, meaning) in (VARIABLES | extras).items()
    }
    notes = {name: list(model.notes) for name, model in plan.models.items()}
    dataset = xr.Dataset(variables, coordinates, {"notes": json.dumps(notes)})
    dataset["fit_status"].attrs |= {
        "flag_values": [int(status) for status in FitStatus],
        "flag_meanings": " ".join(status.name.lower() for status in FitStatus),
    }
    scales = dict.fromkeys(model.f_scale for model in plan.models.values())
    dataset["F"].attrs["scale"] = "; ".join(scales)
    return dataset


def attributes(job: Job) -> dict[str, Any]:
    """Tables are JSON text, so that the dataset can also be saved as NetCDF."""
    tables = {
        "experiment": job.settings,
        "input_hashes": job.input_hashes,
        "package_versions": {name: version(name) for name in _PACKAGES},
        "failures": [],
    }
    return {"format_version": FORMAT_VERSION} | {k: json.dumps(v) for k, v in tables.items()}


def history(plan: Plan) -> xr.Dataset:
    """By (scenario, year, species). A history that starts later than the others has NaN there."""
    by_scenario = []
    for model in plan.models.values():
        columns = {name: [getattr(t, name) for t in model.history] for name in FROM_TRUTH}
        described = {
            name: (DIMENSIONS[3:], values, {"units": VARIABLES[name][0]})
            for name, values in columns.items()
        }
        for name, units in model.extras.items():
            values = [truth.extras[name] for truth in model.history]
            described[name] = DIMENSIONS[3:], values, {"units": units}
        years = [truth.year for truth in model.history]
        by_scenario.append(xr.Dataset(described, {"year": years, "species": list(plan.species)}))
    joined = xr.concat(by_scenario, "scenario", join="outer", data_vars="all")
    return joined.assign_coords(scenario=list(plan.models))


def reference(plan: Plan) -> xr.Dataset:
    """The true reference points, by (scenario, point, species)."""
    return as_dataset({name: plan.true_points(name) for name in plan.scenarios}, plan.species)


def store_path(folder: str | os.PathLike[str]) -> Path:
    """The store in a run's output folder, or the store itself."""
    path = Path(folder)
    return path if path.suffix == ".zarr" and not (path / STORE).exists() else path / STORE


def open_store(folder: str | os.PathLike[str], group: str | None = None) -> xr.Dataset:
    path = store_path(folder)
    if not path.is_dir():
        raise InputError(f"{path} does not exist. Name the --out folder of an `mse run`.")
    try:
        root = xr.open_zarr(path, consolidated=True)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a results store, or is damaged: {error}") from None
    found = root.attrs.get("format_version")
    if not isinstance(found, int):
        raise InputError(f"{path} has no format version, so `mse run` did not write it.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this release reads up to {FORMAT_VERSION}. Upgrade."
        )
    return root if group is None else xr.open_zarr(path, group=group, consolidated=True)


def table_attribute(results: xr.Dataset, name: str) -> Any:
    return json.loads(results.attrs[name])
