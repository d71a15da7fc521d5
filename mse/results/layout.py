"""What a results store holds, and opening one."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.contracts import FitStatus
from mse.errors import InputError
from mse.experiment.planning import Plan
from mse.loop.fleets import FLEET_VARIABLES
from mse.loop.record import FROM_TRUTH, LIMIT_CODES, VARIABLES
from mse.reference.stored import as_group, ssb_units
from mse.results.grid_settings import with_coordinates
from mse.storage.groups import DAMAGE, Group, Labelled, Variable, axes, placeholder, read_group
from mse.storage.places import Folder, Place, Remote, place_of

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
STORE = "results.zarr"
DIMENSIONS = ("scenario", "policy", "replicate", "year", "species")
FLEET_DIMENSIONS = (*DIMENSIONS[:-1], "fleet")
_OF_HISTORY = ("scenario", "year", "species")
_OF_FLEETS = ("fleet_species", "fleet_gear")
PACKAGES = ("multispecies-mse", "numpy", "scipy", "numba", "dask", "xarray", "zarr")


def template(plan: Plan) -> Group:
    """The whole store, with nothing computed yet."""
    experiment = plan.experiment
    coordinates = axes(
        scenario=list(experiment.scenarios),
        policy=list(experiment.policies),
        replicate=np.arange(1, experiment.replicates + 1),
        year=plan.years,
        species=plan.species,
    )
    shape = tuple(len(own.values) for own in coordinates.values())
    extras = {k: (units, k) for model in plan.models.values() for k, units in model.extras.items()}
    variables = {
        name: Variable(
            DIMENSIONS,
            placeholder(shape, np.int8 if name == "fit_status" else float),
            {"units": units, "long_name": meaning},
        )
        for name, (units, meaning) in (VARIABLES | extras).items()
    }
    if fleets := plan.fleets:
        coordinates |= axes(fleet=list(fleets))
        for name, labels in zip(_OF_FLEETS, zip(*fleets.values(), strict=True), strict=True):
            coordinates[name] = Variable(("fleet",), np.array(labels))
        by_fleet = FLEET_DIMENSIONS, placeholder((*shape[:-1], len(fleets)))
        for name, (units, meaning) in FLEET_VARIABLES.items():
            variables[name] = Variable(*by_fleet, {"units": units, "long_name": meaning})
    variables["fit_status"].attrs.update(
        flag_values=[int(status) for status in FitStatus],
        flag_meanings=" ".join(status.name.lower() for status in FitStatus),
    )
    variables["binding_limit"].attrs.update(
        flag_values=list(map(float, LIMIT_CODES.values())), flag_meanings=" ".join(LIMIT_CODES)
    )
    scales = dict.fromkeys(model.f_scale for model in plan.models.values())
    variables["F"].attrs["scale"] = "; ".join(scales)
    notes = {name: list(model.notes) for name, model in plan.models.items()}
    tables = {"notes": notes, "cautions": [asdict(caution) for caution in plan.found_cautions]}
    whole = Group(variables, coordinates, {k: json.dumps(v) for k, v in tables.items()})
    return with_coordinates(_with_ssb_units(whole, plan), plan.loaded.points)


def _with_ssb_units(group: Group, plan: Plan) -> Group:
    if units := ssb_units(next(iter(plan.models.values()))):
        by_species = ", ".join(f"{u} for {k}" for k, u in zip(plan.species, units, strict=True))
        for name in (name for name in group.data_vars if name.startswith("ssb")):
            group[name].attrs["units"] = units[0] if len(set(units)) == 1 else by_species
    return group


def history(plan: Plan) -> Group:
    """By (scenario, year, species). A history that starts later than the others has NaN there."""
    years = sorted({truth.year for model in plan.models.values() for truth in model.history})
    shape, variables = (len(plan.models), len(years), len(plan.species)), dict[str, Variable]()
    for i, model in enumerate(plan.models.values()):
        rows = [years.index(truth.year) for truth in model.history]
        columns = {name: [getattr(t, name) for t in model.history] for name in FROM_TRUTH}
        columns |= {name: [t.extras[name] for t in model.history] for name in model.extras}
        units = {name: VARIABLES[name][0] for name in FROM_TRUTH} | dict(model.extras)
        for name, values in columns.items():
            blank = Variable(_OF_HISTORY, np.full(shape, np.nan), {"units": units[name]})
            variables.setdefault(name, blank).values[i, rows] = values
    labels = axes(scenario=list(plan.models), year=years, species=plan.species)
    return _with_ssb_units(Group(variables, labels), plan)


def reference(plan: Plan) -> Group:
    """The true reference points, by (scenario, point, species)."""
    return as_group({name: plan.true_points(name) for name in plan.scenarios}, plan.species)


def folder_of(run: "Folder | xr.Dataset") -> Folder:
    """A Dataset stands for the store that it was opened from."""
    if isinstance(run, str | os.PathLike | Remote):
        return run
    import xarray as xr

    if not (isinstance(run, xr.Dataset) and "source" in run.encoding and "grid" in run.attrs):
        raise InputError(
            "Results are read from their store, and these values have none. Give the Dataset "
            "that mse.run or mse.open_results returned, or the run's folder."
        )
    return str(run.encoding["source"])


def store_path(folder: Folder) -> Place:
    """The store in a run's output folder, or the store itself."""
    path = place_of(folder)
    return path if path.name.endswith(".zarr") and not (path / STORE).exists() else path / STORE


def read_header(folder: Folder) -> Group:
    """A store's labels and attributes, and its variables without their values."""
    if not (path := store_path(folder)).exists():
        raise InputError(f"{path} does not exist. Name the --out folder of an `mse run`.")
    with _damage_explained(path):
        header = read_group(path)
    check_format(path, header.attrs.get("format_version"))
    return header


def warn_if_partial(folder: Folder, header: Group) -> None:
    if header.attrs.get("status") == "partial":
        advice = "Run the same command again to finish it."
        warnings.warn(f"{store_path(folder)} holds a partial run. {advice}", stacklevel=4)


def read_side_group(path: Place, group: str) -> Group:
    with _damage_explained(path):
        return read_group(path, group)


def open_store(folder: Folder, group: str | None = None) -> "xr.Dataset":
    header = read_header(folder)
    if group is None:
        warn_if_partial(folder, header)
    return with_xarray(store_path(folder), group)


def with_xarray(path: Place, group: str | None = None) -> "xr.Dataset":
    import xarray as xr

    source = path if isinstance(path, Path) else str(path)
    with _damage_explained(path):
        chunks: Any = None if group else {}
        opened = xr.open_zarr(source, group, chunks=chunks, consolidated=True, zarr_format=2)
        if group:
            return opened.load()  # groups are small, and damage shows now
    opened.encoding["source"] = str(path.absolute() if isinstance(path, Path) else path)
    return opened


@contextmanager
def _damage_explained(path: Place) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise InputError(
            f"{path} is not a results store, or is damaged ({error}). If a run made it, run that "
            "command again to mend it."
        ) from None


def check_format(path: Place, found: Any) -> None:
    if not isinstance(found, int):
        raise InputError(f"{path} has no format version, so `mse run` did not write it.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this release reads up to {FORMAT_VERSION}. Upgrade."
        )


def table_attribute(results: Labelled, name: str) -> Any:
    return json.loads(results.attrs[name])
