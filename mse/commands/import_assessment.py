"""Saving an import, and saying what it holds."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mse.contracts import Dataset
from mse.datasets.files import check_target, write_dataset
from mse.dynamics.estimates import EstimatedSeries, estimated_series, f_measures, reported_gaps
from mse.errors import InputError
from mse.storage.files import write_csv

SERIES = "series.csv"


def check_out(out: Path, sources: Sequence[Path], overwrite: bool) -> None:
    if out.suffix.lower() in (".nc", ".nc4"):
        raise InputError(f"--out: name a folder. `mse observations` can then save it as {out}.")
    if any(out.resolve() == source.resolve() for source in sources):
        raise InputError(f"--out: {out} is where the data are read from. Choose another.")
    check_target(out, overwrite)
    if os.path.lexists(out / SERIES) and not overwrite:
        raise InputError(f"--out: {out} holds a {SERIES}. Choose another, or pass --overwrite.")


def save(dataset: Dataset, out: Path, overwrite: bool) -> tuple[str, ...]:
    """Returns notes on what is left out."""
    left_out = write_dataset(dataset, out, overwrite)
    (out / SERIES).unlink(missing_ok=True)
    years = dataset.biology.first_year + np.arange(dataset.biology.n_years)
    tables = [
        pd.DataFrame({"species": name, "year": years} | own._asdict())
        for name, own in zip(dataset.biology.species, estimated_series(dataset), strict=False)
    ]
    if tables:
        write_csv(out / SERIES, pd.concat(tables))
    return left_out


def outcome(dataset: Dataset) -> str:
    biology, lines = dataset.biology, []
    series = estimated_series(dataset)
    for s, stock in enumerate(biology.stocks):
        kinds = [fleet.kind for fleet in biology.fleets if fleet.species == s]
        n, m = kinds.count("fishery"), kinds.count("survey")
        lines.append(
            f"{stock.name}: {biology.first_year}-{biology.last_year}, ages {stock.ages[0]}-"
            f"{stock.ages[-1]}, {n} {'fishery' if n == 1 else 'fisheries'} and "
            f"{m or 'no'} survey{'s' * (m != 1)}."
        )
        if series:
            lines.append(f"  In {biology.last_year}: {_last(series[s], dataset, s)}.")
    return "\n".join([*lines, *reported_gaps(dataset)])


def _last(series: EstimatedSeries, dataset: Dataset, species: int) -> str:
    own = dataset.estimates[species]
    unit = "t" if own.ssb_unit == "tonnes" else f"({own.ssb_unit})"
    measure = f_measures([""], [own])
    return (
        f"SSB {_amount(series.ssb[-1])} {unit}, catch {_amount(series.catch[-1])} t, "
        f"F {series.F[-1]:.3g} ({measure})"
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
