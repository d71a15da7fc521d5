"""Lowestoft (VPA) files: a folder named as SAM names them, or the files of an index file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from mse.arrays import Array
from mse.contracts import Dataset
from mse.errors import InputError, located
from mse.importing.ices import Fishery, IcesStock, Index, dataset_of, span_of
from mse.importing.lowestoft_files import Lines, Quantity, indices_in, quantity_in
from mse.importing.remarks import Remarks, name_from
from mse.tables import spans

# The kinds of file, which the second line of each states.
_LANDINGS, _DISCARDS, _CATCH = 1, 21, 24  # in tonnes; the next two are numbers and weights
_WEIGHT, _M, _MATURITY, _F_SHARE, _M_SHARE, _F, _NUMBERS, _SURVEYS = 4, 5, 6, 7, 8, 27, 28, 100
_SAM_NAMES = {"cn": 25, "cw": 26, "sw": 4, "nm": 5, "mo": 6, "pf": 7, "pm": 8, "survey": _SURVEYS}
_CONTENTS = {2: "catch numbers", 3: "catch weights", 4: "stock weights", 5: "natural mortality"}
_CONTENTS |= {6: "maturity", 22: "discard numbers", 23: "discard weights", 26: "catch weights"}
_LARGEST_INDEX_FILE = 10_000  # bytes


def holds_files(path: Path) -> bool:
    return bool(_sam_files(path) or _index_files(path))


def _beside(folder: Path) -> dict[str, Path]:
    """By name in lower case, since the files come from Windows."""
    return {file.name.lower(): file for file in sorted(folder.iterdir()) if file.is_file()}


def _sam_files(path: Path) -> dict[int, Path]:
    if not path.is_dir() and path.name.lower() not in (f"{name}.dat" for name in _SAM_NAMES):
        return {}
    files = _beside(path if path.is_dir() else path.parent)
    found = {
        kind: files[f"{name}.dat"] for name, kind in _SAM_NAMES.items() if f"{name}.dat" in files
    }
    return found if _CATCH + 1 in found else {}


def _index_files(path: Path) -> dict[Path, list[str]]:
    """Each with the names that it lists. Most of them are of files beside it."""
    files, found = _beside(path if path.is_dir() else path.parent), {}
    for file in files.values() if path.is_dir() else [path]:
        if file.stat().st_size <= _LARGEST_INDEX_FILE:
            try:
                lines = Lines(file).texts[2:]
            except InputError:
                continue
            names = [PureWindowsPath(x.strip("\"' \t,;")).name for x in lines if x.strip("* \t,;")]
            if sum(name.lower() in files for name in names) >= max(3, len(names) / 2):
                found[file] = names
    return found


def _listed(index: Path, names: list[str]) -> dict[int, Path]:
    files = _beside(index.parent)
    if absent := [name for name in names if name.lower() not in files]:
        raise InputError(f"{index}: it lists {', '.join(absent)}, which the folder lacks.")
    by_kind: dict[int, Path] = {}
    for file in (files[name.lower()] for name in names):
        codes = Lines(file).numbers(1, 1, "the sex and the kind of file")
        kind = (
            _SURVEYS if codes[0] >= _SURVEYS else Lines(file).whole(1, 2, "the sex and the kind")[1]
        )
        if by_kind.setdefault(kind, file) != file and kind in (
            *range(2, 9),
            *range(22, 29),
            _SURVEYS,
        ):
            raise InputError(
                f"{index}: {by_kind[kind].name} and {file.name} are both of kind {kind}. "
                "Correct the second line of one."
            )
    return by_kind


def _files(path: Path, remarks: Remarks) -> dict[int, Path]:
    """Of several index files, that of the whole catch is taken."""
    if files := _sam_files(path):
        return files
    listed = {index: _listed(index, names) for index, names in _index_files(path).items()}
    whole = [index for index, own in listed.items() if {_CATCH + 1, _DISCARDS + 1} & own.keys()]
    if len(chosen := whole or list(listed)) > 1:
        names = ", ".join(index.name for index in chosen)
        raise InputError(f"{path}: holds several index files ({names}). Name the one to import.")
    files = listed[chosen[0]]
    if len(listed) > 1:
        remarks.notes.append(
            f"of the index files, {chosen[0].name} is taken, which has the whole catch."
        )
    surveys = {own[_SURVEYS] for own in listed.values() if _SURVEYS in own}
    if _SURVEYS not in files and len(surveys) == 1:
        files[_SURVEYS] = surveys.pop()
        remarks.notes.append(f"the surveys are those of {files[_SURVEYS].name}.")
    return files


@dataclass
class _Tables:
    """Each file over the years and ages of the catch."""

    quantities: Mapping[int, Quantity]
    years: range
    ages: range
    remarks: Remarks

    def of(self, kind: int, default: float | None = None) -> Array:
        """With a `default`, the file may be absent or cover other years."""
        if (own := self.quantities.get(kind)) is None:
            if default is None:
                raise InputError(f"{self.remarks.place}: no file gives {_CONTENTS[kind]}. Add one.")
            return np.full((len(self.years), len(self.ages)), default)
        years, ages = np.array(self.years), np.array(self.ages)
        if own.values.shape[1] > 1 and not np.isin(ages, own.ages).all():
            raise InputError(
                f"{own.file}: it has ages {spans(own.ages)}, and the catch has {spans(ages)}. "
                "Give the same ages."
            )
        columns = (ages - own.ages[0]).clip(0, own.values.shape[1] - 1)
        values = own.values[(years - own.years[0]).clip(0, len(own.years) - 1)][:, columns]
        if (outside := ~np.isin(years, own.years)).any():
            if default is not None and np.isnan(default):
                values[outside] = np.nan
            else:
                self.remarks.notes.append(
                    f"{own.file.name} lacks {spans(years[outside])}, so its nearest year is used."
                )
        return np.asarray(values)


def read(path: Path, remarks: Remarks) -> Dataset:
    files = _files(path, remarks)
    used = (*range(1, 9), *range(21, 29))
    quantities = {kind: quantity_in(file, remarks) for kind, file in files.items() if kind in used}
    caught = quantities.get(_CATCH + 1) or quantities.get(_LANDINGS + 1)
    if caught is None:
        raise InputError(f"{path}: no file gives catch numbers, of kind 2 or 25. Add one.")
    with located(str(caught.file)):
        tables = _Tables(
            quantities, span_of("years", caught.years), span_of("ages", caught.ages), remarks
        )
    fitted = {_F, _NUMBERS} <= quantities.keys()
    if not fitted:
        remarks.notes.append(
            "Lowestoft files hold inputs only. They give observations to fit, with assumed log sds "
            "and sample sizes, and no estimates."
        )
    if {_F_SHARE, _M_SHARE} - quantities.keys():
        remarks.notes.append("a share of F or M before spawning is not given, and is taken as 0.")
    weight, numbers, tonnes = _catch(tables)
    f = tables.of(_F, np.nan)[None] if fitted else None
    stock = IcesStock(
        name=name_from(path if path.is_dir() else path.parent),
        years=tables.years,
        ages=tables.ages,
        weight=tables.of(_WEIGHT),
        maturity=tables.of(_MATURITY),
        m=tables.of(_M),
        f_before_spawning=tables.of(_F_SHARE, 0.0),
        m_before_spawning=tables.of(_M_SHARE, 0.0),
        fisheries=[Fishery(name="Fishery", weight=weight, numbers=numbers, tonnes=tonnes, f=f)],
        indices=list(_surveys(files[_SURVEYS], remarks)) if _SURVEYS in files else [],
        numbers=tables.of(_NUMBERS, np.nan)[None] if fitted else None,
    )
    with located(str(path)):
        return dataset_of(stock, remarks)


def _catch(tables: _Tables) -> tuple[Array, Array, Array]:
    """Weights, numbers and tonnes: the catch, or else landings with any discards."""
    first = _CATCH if _CATCH + 1 in tables.quantities else _LANDINGS
    weight, numbers = tables.of(first + 2), tables.of(first + 1, np.nan)
    tonnes = tables.of(first, np.nan)[:, 0]
    if first == _CATCH or _DISCARDS + 1 not in tables.quantities:
        return weight, numbers, tonnes
    discards = tables.of(_DISCARDS + 1, np.nan)
    if (unknown := np.isnan(discards).all(axis=1)).any():
        tables.remarks.notes.append(
            f"discards are missing in {spans(np.array(tables.years)[unknown])}, and taken as 0."
        )
    landed, discards = np.nan_to_num(numbers).clip(0), np.nan_to_num(discards).clip(0)
    discarded = np.nan_to_num(discards * tables.of(_DISCARDS + 2))
    mean = (np.nan_to_num(landed * weight) + discarded) / (landed + discards)
    return (
        np.where(discards > 0, mean, weight),
        np.where(discards > 0, landed + discards, numbers),
        tonnes + discarded.sum(axis=1),
    )


def _surveys(file: Path, remarks: Remarks) -> Iterator[Index]:
    indices = list(indices_in(file))
    for index in indices:
        twins = [
            own.name for own in indices if own is not index and index.name.startswith(own.name)
        ]
        if twins and index.name.lower().endswith("biomass") and index.measure == "numbers":
            remarks.notes.append(f"{index.name} is left out: it repeats {twins[0]} in biomass.")
            continue
        if index.measure == "ssb":
            remarks.notes.append(f"{index.name} is an index of biomass, which is taken to be SSB.")
        yield index
