"""Reading the .dat of both versions and the simulator's .pin, by position and in their units."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.tables import ANY, NON_NEGATIVE, POSITIVE, SHARE, Range
from mse.tables.admb import SUBFOLDERS, Numbers, find_file, run_files

Items = dict[str, np.ndarray]
Layout = Sequence[tuple[str, str, Range | None]]  # a word has no range

_END_MARKER = 54321
OBSERVATIONS_SUFFIX = "-ts.dat"
_NAME_AT = 8  # where the estimation version names its observation file
_SIZE, _COUNT, _WHOLE = Range(1, 10_000), Range(0, 10_000), Range(-1e9, 1e9)
_RECRUITMENT_TYPE, _GROWTH_TYPE, _SWITCH = Range(1, 9), Range(1, 4), Range(0, 1)
_INTEGERS = (_SIZE, _COUNT, _WHOLE, _RECRUITMENT_TYPE, _GROWTH_TYPE, _SWITCH)
_CORRELATION = Range(-0.999, 0.999)

# Each item's name, axes and range. An axis is a size, or the letter of an earlier item.
_AXES = {
    "Y": "number of years",
    "S": "number of species",
    "J": "number of bins",
    "A": "number of areas",
    "F": "number of fleets",
    "V": "number of surveys",
    "R": "number of recruitment covariates",
    "M": "number of maturity covariates",
    "C": "number of growth covariates",
    "G": "number of guilds",
    "H": "number of thresholds",
}
_DAT = (
    ("debug", "", ANY),
    *((_AXES[letter], "", _SIZE) for letter in "YSJAF"),
    ("weight factor", "", POSITIVE),
    ("bin widths", "S J", POSITIVE),
    ("length-weight a", "S", POSITIVE),
    ("length-weight b", "S", POSITIVE),
    *((_AXES[letter], "", _COUNT) for letter in "RMC"),
    ("recruitment covariates", "R Y", ANY),
    ("maturity covariates", "M Y", ANY),
    ("growth covariates", "C Y", ANY),
    ("observed survey biomass", "A S Y", ANY),
    ("observed catch", "A S Y", ANY),
    ("effort", "A F Y", NON_NEGATIVE),
    ("stomach content", "A S Y J", NON_NEGATIVE),
    ("temperature", "A Y", ANY),
    ("estimation phases", "10", ANY),
    ("recruitment parameters", "8 3 A S", ANY),
    ("recruitment type", "S", _RECRUITMENT_TYPE),
    ("recruitment noise switch", "S", _WHOLE),
    ("female fraction", "A S", SHARE),
    ("recruitment covariate weights", "S R", ANY),
    ("fecundity d", "A S", NON_NEGATIVE),
    ("fecundity h", "A S", ANY),
    ("fecundity theta", "A S J", NON_NEGATIVE),
    ("maturity nu", "A S", ANY),
    ("maturity omega", "A S", ANY),
    ("maturity covariate weights", "S M", ANY),
    ("growth psi", "A S", ANY),
    ("growth kappa", "A S", ANY),
    ("growth covariate weights", "S C", ANY),
    ("Linf", "A S", ANY),
    ("K", "A S", ANY),
    ("growth type", "S", _GROWTH_TYPE),
    ("phimax", "", NON_NEGATIVE),
    ("intake alpha", "A S", NON_NEGATIVE),
    ("intake beta", "A S", ANY),
    ("M1", "A S J", NON_NEGATIVE),
    ("food web", "A S S", NON_NEGATIVE),
    ("preferred weight ratio", "A S", ANY),
    ("size preference sd", "S", POSITIVE),
    ("selectivity c", "S F", ANY),
    ("selectivity d", "S F", ANY),
    ("B0", "A S", NON_NEGATIVE),
    (_AXES["G"], "", _COUNT),
    ("guild of each species", "S", _COUNT),
    ("fleet of each guild", "G", ANY),
    ("assessment period", "", ANY),
    ("ramp switch", "", ANY),
    ("fleets' least and greatest exploitation", "2 F", ANY),
    ("least and greatest exploitation", "2", ANY),
    ("ramp thresholds", "2", ANY),
    (_AXES["H"], "", _COUNT),
    ("step thresholds and exploitation levels", "2 H", ANY),
    ("species buffers", "S", ANY),
    ("assessment switch", "", _WHOLE),
    ("species detection switch", "", _WHOLE),
    ("large-fish length", "", NON_NEGATIVE),
    ("scale of initial numbers", "", POSITIVE),
    ("other food", "", NON_NEGATIVE),
    ("effort multiplier", "A S", NON_NEGATIVE),
    ("discarded fraction", "A S F J", SHARE),
    ("survival of discards", "A S F J", SHARE),
    ("predator flag", "S", _WHOLE),
    ("indicator window", "", _COUNT),
    ("landing-ban level", "", ANY),
    ("target flag", "A S F", ANY),
    ("autocorrelation of survey, recruitment and catch", "3", _CORRELATION),
    ("output switch", "", ANY),
    ("resident fraction", "A S", Range(0, 1, above=True)),
    ("outside death fraction", "A S", SHARE),
)
_PIN = (
    ("initial numbers", "A S J", NON_NEGATIVE),
    ("unused recruitment parameters", "3 A S", ANY),
    ("log mean recruitment", "A S", ANY),
    ("recruitment deviations", "A S Y", ANY),
    ("recruitment sigma", "A S", NON_NEGATIVE),
    ("fishery q", "A S F", NON_NEGATIVE),
    ("survey q", "A S", POSITIVE),
    ("survey sigma", "A S", NON_NEGATIVE),
    ("catch sigma", "A S F", NON_NEGATIVE),
)

# The estimation version's items, in place of those of the simulator's .dat.
_REPLACED = {
    "weight factor": (
        (_AXES["V"], "", _SIZE),
        ("weight factor", "", POSITIVE),
        ("observation file", "", None),
    ),
    "observed survey biomass": (),
    "observed catch": (),
    "effort": (("effort", "A F Y", ANY),),
    "estimation phases": (("estimation phases", "17", _WHOLE),),
    "recruitment type": (("recruitment type", "S", ANY),),
    "M1": (),
    "food web": (("food web", "A S S", _SWITCH),),
    "selectivity c": (),
    "selectivity d": (),
    "B0": (("B0", "A S", ANY),),
    "other food": (),
    "target flag": (("caught flag", "A F S", _SWITCH),),
}
_ESTIMATION_DAT = (
    *(new for item in _DAT for new in _REPLACED.get(item[0], (item,))),
    ("year from which M1 changes", "", _WHOLE),
    ("factor on M1", "", NON_NEGATIVE),
    ("year from which other food changes", "", _WHOLE),
    ("factor on other food", "", NON_NEGATIVE),
    ("yearly-q flag", "", _SWITCH),
)
_OTHER_GENERATION = (
    "Other generations of Hydra's estimation version have other layouts. The one that is read has "
    "17 phases, and ends with the year and factor of a change in M1, the same for other food, the "
    "yearly-q flag and 54321."
)


def is_estimation_version(path: Path) -> bool:
    """Told by a file's name where the simulator has a bin width."""
    words = Numbers(locate_dat(path)).words(_NAME_AT + 1)[_NAME_AT:]
    return any(re.search(r"[A-Za-z]{3}", word) and word.lower() != "nan" for word in words)


def read_estimation_items(dat: Path) -> Items:
    items: Items = {}
    try:
        _read(dat, _ESTIMATION_DAT, _END_MARKER, items)
    except InputError as error:
        is_in_place = _ESTIMATION_DAT[-1][0] in items and "end marker" not in error.problems[-1]
        hint = [] if is_in_place else [f"{dat}: {_OTHER_GENERATION}"]
        raise InputError(*error.problems, *hint) from None
    if items[_AXES["A"]] > 1:
        raise InputError(
            f"{dat}: the estimation version is read for one area only. Fit each apart."
        )
    return _in_area(items, _ESTIMATION_DAT, 1, dat)


def _read(file: Path, layout: Layout, marker: int | None, items: Items) -> None:
    numbers = Numbers(file)
    for name, axes, allowed in layout:
        if allowed is None:
            items[name] = np.array(numbers.word())
            continue
        shape = [int(items[_AXES[a]] if a in _AXES else a) for a in axes.split()]
        take = numbers.integers if any(allowed is kind for kind in _INTEGERS) else numbers.array
        items[name] = take(name, *shape, allowed=allowed)
    numbers.finish(marker)


def read_items(path: Path, area: int | None) -> tuple[Path, Items]:
    """The .dat file, and the items of both files by name, for one area."""
    dat = locate_dat(path)
    if (pin := locate_pin(dat, path.parent if path.is_file() else path)) is None:
        raise InputError(
            f"{dat.parent}: there is no {dat.stem}.pin here or in the folder above. Add it."
        )
    items: Items = {}
    problems: list[str] = []
    for file, layout, marker in (dat, _DAT, _END_MARKER), (pin, _PIN, None):
        try:
            _read(file, layout, marker, items)
        except InputError as error:
            problems += error.problems
            if layout[-1][0] not in items:
                break
    if problems:
        raise InputError(*problems)
    return dat, _in_area(items, (*_DAT, *_PIN), area, dat)


def _in_area(items: Items, layout: Layout, area: int | None, dat: Path) -> Items:
    n_areas = int(items[_AXES["A"]])
    if (area or 1) > n_areas or (area is None and n_areas > 1):
        raise InputError(f"{dat}: set area to one of the file's areas, 1 to {n_areas}.")
    axis = {name: axes.split().index("A") for name, axes, _ in layout if "A" in axes}
    return items | {name: items[name].take((area or 1) - 1, axis=i) for name, i in axis.items()}


def locate_dat(path: Path) -> Path:
    if path.is_file() and not path.name.lower().endswith((".pin", ".par", OBSERVATIONS_SUFFIX)):
        return path
    folder = run_folder(path)
    if (dat := only_file(folder, ".dat")) is None:
        raise InputError(
            f"{folder}: there is no hydra_sim.dat. Name the folder that holds it (for an "
            "experiment, with --data)."
        )
    return dat


def run_folder(path: Path) -> Path:
    """Of a run that is flat, or split into input/ and output/."""
    folder = path.parent if path.is_file() else path
    return folder.resolve().parent if folder.resolve().name.lower() in SUBFOLDERS else folder


def locate_pin(dat: Path, folder: Path) -> Path | None:
    """Runs that differ only in their .dat may share a .pin in the folder above."""
    pin = find_file(folder, f"{dat.stem}.pin") or only_file(folder, ".pin")
    return pin or find_file(folder.resolve().parent, f"{dat.stem}.pin")


def only_file(folder: Path, suffix: str) -> Path | None:
    """The file of the customary name, or else the only one of its kind."""
    found = [path for path in run_files(folder) if path.name.lower().endswith(suffix)]
    if suffix == ".dat":
        found = [path for path in found if not path.name.lower().endswith(OBSERVATIONS_SUFFIX)]
    customary = find_file(folder, f"hydra_sim{suffix}")
    if customary is None and len(found) > 1:
        fix = "Name the .dat file itself, or call" if suffix in (".dat", ".pin") else "Call"
        raise InputError(
            f"{folder}: there are several {suffix} files ({', '.join(p.name for p in found)}). "
            f"{fix} the one to use hydra_sim{suffix}."
        )
    return customary or next(iter(found), None)
