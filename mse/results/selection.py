"""The part of a store that a user's Dataset stands for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mse.errors import InputError, located
from mse.experiment.grids import labels_named
from mse.results.grid_settings import stored_points
from mse.results.layout import DIMENSIONS
from mse.storage.groups import Group
from mse.storage.places import Place

if TYPE_CHECKING:
    import xarray as xr

_ADVICE = "Give it as mse.open_results returns it, or with only some scenarios or policies."


def policies_named(results: Group, names: str | Sequence[str]) -> list[str]:
    labels = results["policy"].values.tolist()
    with located("policies"):
        if not (found := labels_named(names, labels, stored_points(results, "policy"))):
            raise InputError("name at least one.")
    return found


def selected(whole: Group, given: "xr.Dataset", store: Place) -> Group:
    """In the stored order. What would be silently ignored is refused."""
    if given.attrs.get("experiment") != whole.attrs["experiment"]:
        raise InputError(
            f"{store} has been run again since this Dataset was opened. Use "
            "the one that the last mse.run returned, or mse.open_results."
        )
    # A variable that is computed from others loses the note of how it was stored.
    variables = [name for name in given.data_vars if name in whole.data_vars]
    if changed := [name for name in variables if "chunks" not in given[name].encoding]:
        raise InputError(
            f"Metrics are read from the store, and this Dataset has its own {changed[0]}. {_ADVICE}"
        )
    chosen = {}
    for name in DIMENSIONS:
        stored, own = whole[name].values, np.atleast_1d(given.coords.get(name, []))
        kept = np.isin(stored, own)
        if not (kept.any() if name in DIMENSIONS[:2] else kept.all()):
            raise InputError(
                f"This Dataset lacks part of the {name} axis, and metrics need it. {_ADVICE} "
                "The tables have a row for each species and window of years."
            )
        if not kept.all():
            chosen[name] = stored[kept].tolist()
    return whole.sel(chosen)
