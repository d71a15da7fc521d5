"""Reading assessments, and making one system of several."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mse.cautions import warn
from mse.contracts import Dataset
from mse.datasets.files import read_dataset
from mse.datasets.recognising import is_saved
from mse.errors import InputError, located, missing, unknown
from mse.importing import lowestoft, r_sources
from mse.importing.agreement import check_finite, disagreements, odd_units
from mse.importing.combining import combined, renamed, rescaled, without_fleets
from mse.importing.recognising import Source
from mse.importing.remarks import Remarks
from mse.importing.stock_synthesis import reader as stock_synthesis
from mse.importing.stock_synthesis.report import reports_in

_ALLOWED = (
    "Allowed: Stock Synthesis's Report.sso, an R file with a SAM fit or an FLStock, Lowestoft "
    "files, or the common schema with estimates.csv; or a folder with one of these."
)


def imported(
    sources: Source | Sequence[Source],
    *,
    objects: str | Sequence[str] = (),
    names: str | Sequence[str] = (),
    multiplier: float | Sequence[float] = 1.0,
    weight_multiplier: float | Sequence[float] = 1.0,
    leave_out: str | Sequence[str] = (),
) -> Dataset:
    """One system, with a stock for each assessment in order. See `mse.import_assessment`."""
    paths = [Path(source) for source in _listed(sources)]
    with np.errstate(all="ignore"):  # what is not finite is refused by name
        parts = _read(paths, _listed(objects))
        parts = _without(parts, _listed(leave_out))
        chosen = zip(
            parts,
            _each("--name", _listed(names), len(parts), shared=False) or [None] * len(parts),
            _multipliers("--multiplier", multiplier, len(parts)),
            _multipliers("--weight-multiplier", weight_multiplier, len(parts)),
            strict=True,
        )
        datasets, notes, warnings = [], list[str](), list[str]()
        for (dataset, remarks), name, of_numbers, of_weights in chosen:
            with located(remarks.place):
                dataset = rescaled(renamed(dataset, name), of_numbers, of_weights)
                check_finite(dataset)
            remarks.warnings += disagreements(dataset)
            remarks.warnings += odd_units(dataset, remarks.multiplier / (of_numbers * of_weights))
            label = f"{', '.join(dataset.biology.species)}: "
            notes += [*dataset.notes, *(label + text for text in remarks.notes)]
            warnings += [label + text for text in remarks.warnings]
            datasets.append(dataset)
    system = combined(datasets)
    warn(warnings)
    return replace(system, notes=(*warnings, *notes, *system.notes))


def _read(paths: Sequence[Path], objects: Sequence[str]) -> list[tuple[Dataset, Remarks]]:
    if not paths:
        raise InputError(f"name a file or folder to import. {_ALLOWED}")
    sources: list[tuple[Path, list[r_sources.Found]]] = []
    for path in paths:
        if not os.path.lexists(path):
            raise InputError(missing(path))
        other = is_saved(path) or reports_in(path)
        sources.append((path, [] if other else r_sources.objects_in(path)))
    by_source = r_sources.assessments([found for _, found in sources], objects)
    parts = []
    for (path, found), assessments in zip(sources, by_source, strict=True):
        parts += [own.read() for own in assessments] if found else [_read_text(path)]
    return parts


def _read_text(path: Path) -> tuple[Dataset, Remarks]:
    remarks = Remarks(str(path))
    if is_saved(path):
        return read_dataset(path), remarks
    if reports_in(path):
        return stock_synthesis.read(path, remarks), remarks
    if lowestoft.holds_files(path):
        return lowestoft.read(path, remarks), remarks
    raise InputError(f"{path}: this holds no assessment that can be imported. {_ALLOWED}")


def _without(
    parts: Sequence[tuple[Dataset, Remarks]], names: Sequence[str]
) -> list[tuple[Dataset, Remarks]]:
    surveys = [f.name for own, _ in parts for f in own.biology.fleets if f.kind == "survey"]
    if strays := [name for name in names if name not in surveys]:
        raise InputError(*(f"--leave-out: {unknown('survey', name, surveys)}" for name in strays))
    return [(without_fleets(dataset, names), remarks) for dataset, remarks in parts]


def _listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]


def _each(flag: str, given: list[Any], n: int, shared: bool) -> list[Any]:
    if shared and len(given) == 1:
        return given * n
    if given and len(given) != n:
        raise InputError(
            f"{flag} is given {len(given)} time{'s' * (len(given) > 1)}, for {n} "
            f"assessment{'s' * (n > 1)}. Give it once for each, in their order."
        )
    return given


def _multipliers(flag: str, given: float | Sequence[float], n: int) -> list[float]:
    values: list[float] = _each(flag, _listed(given) or [1.0], n, shared=True)
    if not all(isinstance(value, int | float) and 1e-12 <= value <= 1e12 for value in values):
        raise InputError(f"{flag}: give a number above 0, such as 1000 or 0.001.")
    return values
