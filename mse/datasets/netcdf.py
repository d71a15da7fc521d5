"""The format's tables as NetCDF: a group for each, with a variable for each column.

Numbered columns make one variable, `values`, by row and age or bin. The table `dataset` is the
file's attributes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.datasets.layouts import DATASET, TOTALS
from mse.datasets.tabulating import number_of
from mse.errors import InputError
from mse.tables.limits import check_bytes, check_cells

_STRUCTURE = "structure"


def write_netcdf(path: Path, tables: Mapping[str, pd.DataFrame], structure: str | None) -> None:
    root = xr.Dataset(attrs=tables[DATASET.name].iloc[0].to_dict())
    if structure is not None:
        root.attrs[_STRUCTURE] = structure
    groups = {name: _group(table) for name, table in tables.items() if name != DATASET.name}
    xr.DataTree.from_dict({"/": root} | groups).to_netcdf(path, engine="netcdf4")


def _group(table: pd.DataFrame) -> xr.Dataset:
    group, numbered = xr.Dataset(), [name for name in table if number_of(name) is not None]
    for name, column in table.drop(columns=numbered).items():
        if pd.api.types.is_numeric_dtype(column):
            gaps = column.hasnans
            group[name] = (
                "row",
                column.to_numpy(float, na_value=np.nan) if gaps else column.to_numpy(),
            )
        else:
            group[name] = "row", column.fillna("").to_numpy(object)
    if numbered:
        stem = numbered[0].partition("_")[0]
        group.coords[stem] = [number_of(name) for name in numbered]
        group["values"] = ("row", stem), table[numbered].to_numpy(float)
        group["values"].encoding["zlib"] = True
    return group


def holds_observations(path: Path) -> bool:
    try:
        return path.is_file() and TOTALS.name in read_netcdf(path)[0]
    except InputError:
        return False


def read_netcdf(path: Path) -> tuple[dict[str, pd.DataFrame], str | None]:
    try:
        check_bytes(str(path), path.stat().st_size)
        with xr.open_datatree(path.resolve(), engine="netcdf4", decode_times=False) as tree:
            if "format_version" not in tree.attrs:
                raise InputError(
                    f"{path} has no attribute format_version, so it holds no observations in the "
                    "common schema. `mse observations` writes such files."
                )
            attributes = {name: _listed(value) for name, value in tree.attrs.items()}
            tables = {
                name: _table(f"{path}, group {name}", group.to_dataset())
                for name, group in tree.children.items()
            }
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as NetCDF ({reason}).") from None
    structure = attributes.pop(_STRUCTURE, None)
    return tables | {DATASET.name: pd.DataFrame([attributes])}, structure and str(structure)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _table(place: str, group: xr.Dataset) -> pd.DataFrame:
    check_cells(place, sum(variable.size for variable in group.variables.values()), 1)
    columns = {}
    for name, variable in group.data_vars.items():
        if variable.dims == ("row",):
            columns[name] = variable.values.astype(str if variable.dtype.kind == "S" else object)
        elif name == "values" and variable.ndim == 2 and "row" in variable.dims:
            by_column = variable.transpose(..., "row")
            stem = by_column.dims[0]
            if stem not in group.coords:
                raise InputError(f"{place}: the dimension {stem} has no coordinate. Add one.")
            names = (f"{stem}_{number:g}" for number in group[stem].values)
            columns |= zip(names, by_column.values, strict=True)
    return pd.DataFrame(columns)
