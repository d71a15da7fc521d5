"""The true reference points of an experiment's scenarios, as they are stored."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from mse.arrays import Array
from mse.reference.points import TruePoints

_TOGETHER = ("Fmsy", "Bmsy", "MSY"), ("Fmmsy", "Bmmsy", "MMSY")


def solved(points: TruePoints, names: Sequence[str], n_species: int) -> dict[str, Array]:
    """With the points that come from the same solution. One that has no solution is NaN."""
    wanted = (next((own for own in _TOGETHER if name in own), (name,)) for name in names)
    values = {}
    for name in dict.fromkeys(name for own in wanted for name in own):
        try:
            values[name] = points[name]
        except ArithmeticError:
            values[name] = np.full(n_species, np.nan)
    return values


def as_dataset(
    by_scenario: Mapping[str, Mapping[str, Array]], species: Sequence[str]
) -> xr.Dataset:
    names = list(next(iter(by_scenario.values())))
    values = np.array([[own[name] for name in names] for own in by_scenario.values()])
    about = {"long_name": "true reference point", "units": "1/year for F, and otherwise tonnes"}
    shape = len(by_scenario), len(names), len(species)
    return xr.Dataset(
        {"value": (("scenario", "point", "species"), values.reshape(shape), about)},
        {"scenario": list(by_scenario), "point": names, "species": list(species)},
    )


def of_scenario(stored: xr.Dataset, scenario: str) -> dict[str, Array]:
    values = stored["value"].sel(scenario=scenario).values
    return dict(zip(stored["point"].values.tolist(), values, strict=True))
