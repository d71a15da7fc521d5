"""Giving each fleet its age compositions, with the sample sizes that the run gave them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np
from scipy.special import ndtr

from mse.arrays import Array
from mse.contracts import Compositions, Fleet, FleetData, FleetModel, Stock
from mse.contracts.observations import Sexes
from mse.errors import InputError
from mse.importing.remarks import Remarks
from mse.importing.sampling import selectivity_model
from mse.importing.stock_synthesis.data_file import AgeData, age_data
from mse.importing.stock_synthesis.population import Population

Numbered = tuple[int, Fleet, FleetData]
_YEAR, _MONTH, _FLEET, _SEX, _PART, _ERROR, _SHORTEST, _LONGEST, _SIZE, _COUNTS = range(10)
_SEXES: tuple[Sexes, ...] = ("combined", "female", "male", "joint")
_DISCARDED, _RETAINED, _EXACT = 1, 2, 0.1


def with_ages(
    report: Path, run: Population, stock: Stock, fleets: Sequence[Numbered], remarks: Remarks
) -> tuple[Stock, list[Numbered]]:
    """The stock gains its ageing error, and each fleet the way that it is customarily modelled."""
    data, sizes, result, used = _data(report, run, remarks), _sample_sizes(run), [], []
    for number, fleet, own in fleets:
        fold = None
        if data and len(rows := _rows(data, number, run.years, sizes)):
            own = replace(own, compositions=_compositions(rows, data, stock, fleet))
            first, last = (
                data.bins[[0, -1]].clip(stock.ages[0], stock.ages[-1]).astype(int).tolist()
            )
            fold = None if last - first + 1 == stock.n_ages else (first, last)
            used.append(rows)
        model = FleetModel(selectivity=selectivity_model(stock, own, fleet.kind), fold_ages=fold)
        result.append((number, replace(fleet, model=model), own))
    if data and used:
        rows = np.vstack(used)
        stock = replace(stock, ageing_error=_ageing_error(data, rows[:, _ERROR], stock))
        if (rows[:, _PART] == _RETAINED).any():
            remarks.notes.append("age compositions of retained fish stand for the whole catch.")
    return stock, result


def _data(report: Path, run: Population, remarks: Remarks) -> AgeData | None:
    """The estimates do not rest on the data file, so the import goes on without it."""
    named = PureWindowsPath(run.report.setting("Data_File:")).name[:200]
    beside = {file.name.lower(): file for file in report.parent.iterdir()}
    names = [name for name in (named.lower(), "data_echo.ss_new", "data.ss_new") if name in beside]
    problem = f"neither {named!r} nor data_echo.ss_new is beside the report."
    for name in names:
        try:
            data = age_data(beside[name], run)
        except InputError as error:
            problem = str(error)
            continue
        if data is None or (data.bins == np.arange(len(data.bins)) + np.round(data.bins[0])).all():
            return data
        problem = "their bins are not single years."
    remarks.warnings.append(f"age compositions are left out, since {problem}")
    return None


def _sample_sizes(run: Population) -> dict[tuple[float, ...], float]:
    """After weighting, by year, month, fleet, sex, partition and ageing error."""
    table = run.report.section("FIT_AGE_COMPS", "Fleet", last="effN", needed=False)
    columns = "Yr", "Month", "Fleet", "Sexes", "Part", "Ageerr"
    if not {*columns, "Nsamp_adj"} <= set(table.header):
        return {}
    sizes = table.numbers("Nsamp_adj")
    if "Nsamp_DM" in table.header:
        sizes = np.where(table.numbers("Nsamp_DM") > 0, table.numbers("Nsamp_DM"), sizes)
    keys = zip(*(np.abs(table.numbers(column)).tolist() for column in columns), strict=True)
    return {key: size for key, size in zip(keys, sizes.tolist(), strict=True) if size > 0}


def _rows(data: AgeData, fleet: int, years: range, sizes: dict[tuple[float, ...], float]) -> Array:
    """Those of all lengths. Rows that were not fitted serve in years with only ages at length."""
    rows = data.rows[np.isin(data.rows[:, _YEAR], years) & np.isfinite(data.rows).all(axis=1)]
    rows = rows[(np.abs(rows[:, _FLEET]) == fleet) & (rows[:, _PART] != _DISCARDED)]
    first, last = data.lengths
    whole = (rows[:, _SHORTEST] <= first) & ((rows[:, _LONGEST] <= 0) | (rows[:, _LONGEST] >= last))
    fitted = rows[:, _FLEET] > 0
    stand_in = np.isin(
        rows[:, _YEAR], np.setdiff1d(rows[fitted, _YEAR], rows[fitted & whole, _YEAR])
    )
    rows = rows[
        whole & (fitted | stand_in) & (rows[:, _SIZE] > 0) & (rows[:, _COUNTS:] >= 0).all(axis=1)
    ]
    rows[:, _SIZE] = [
        sizes.get(tuple(np.abs(row[:_SHORTEST]).tolist()), row[_SIZE]) for row in rows
    ]
    return np.asarray(rows[rows[:, _YEAR].argsort(kind="stable")])


def _compositions(
    rows: Array, data: AgeData, stock: Stock, fleet: Fleet
) -> tuple[Compositions, ...]:
    belongs = data.bins.clip(stock.ages[0], stock.ages[-1])[:, None] == stock.ages
    counts = rows[:, _COUNTS:].reshape(len(rows), stock.n_sexes, -1) @ belongs
    by_code = counts[:, 0], counts[:, 0], counts[:, -1], counts.reshape(len(rows), -1)
    # A month of 1007 is July, and a negative one starts or ends a period of several years.
    month = (np.abs(rows[:, _MONTH]) % 1000 - 1).clip(0, 12) * (fleet.kind == "survey")
    kinds = (
        Compositions(
            year=rows[:, _YEAR].astype(np.int64),
            axis="age",
            sexes=_SEXES[code],
            month=month,
            sample_size=rows[:, _SIZE],
            shares=own / own.sum(axis=1, keepdims=True),
        ).where((rows[:, _SEX] * (stock.n_sexes - 1) == code) & own.any(axis=1))
        for code, own in enumerate(by_code)
    )
    return tuple(kind for kind in kinds if len(kind.year))


def _ageing_error(data: AgeData, definitions: Array, stock: Stock) -> Array | None:
    """Of the definition that most rows use. A read age is normal, and a mean of −1 is age + ½."""
    uses = [(definitions == k + 1).sum() for k in range(len(data.ageing_error))]
    if not any(uses):
        return None
    mean, sd = data.ageing_error[np.argmax(uses)][:, stock.ages]
    if not ((sd > 0).all() and sd.max() > _EXACT and np.isfinite(mean).all()):
        return None
    mean = np.where(mean < 0, stock.ages + 0.5, mean)
    below = ndtr((stock.ages[1:] - mean[:, None]) / sd[:, None])
    return np.diff(below, axis=1, prepend=0.0, append=1.0)
