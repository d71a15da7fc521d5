"""Reading hydra_sim.dat and hydra_sim.pin, by position and in their own units."""

from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.tables import ANY, NON_NEGATIVE, POSITIVE, SHARE, Range
from mse.tables.admb import Numbers, find_file, run_files

Items = dict[str, np.ndarray]

_END_MARKER = 54321
_SIZE, _COUNT, _WHOLE = Range(1, 10_000), Range(0, 10_000), Range(-1e9, 1e9)
_RECRUITMENT_TYPE, _GROWTH_TYPE = Range(1, 9), Range(1, 4)
_INTEGERS = (_SIZE, _COUNT, _WHOLE, _RECRUITMENT_TYPE, _GROWTH_TYPE)
_CORRELATION = Range(-0.999, 0.999)

# Each item's name, axes and range. An axis is a size, or the letter of an earlier item.
_AXES = {
    "Y": "number of years",
    "S": "number of species",
    "J": "number of bins",
    "A": "number of areas",
    "F": "number of fleets",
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


def read_items(path: Path, area: int | None) -> tuple[Path, Items]:
    """The .dat file, and the items of both files by name, for one area."""
    dat, pin = _locate(path)
    items: Items = {}
    problems: list[str] = []
    for file, layout, marker in (dat, _DAT, _END_MARKER), (pin, _PIN, None):
        try:
            numbers = Numbers(file)
            for name, axes, allowed in layout:
                shape = [int(items[_AXES[a]] if a in _AXES else a) for a in axes.split()]
                whole = any(allowed is kind for kind in _INTEGERS)
                take = numbers.integers if whole else numbers.array
                items[name] = take(name, *shape, allowed=allowed)
            numbers.finish(marker)
        except InputError as error:
            problems += error.problems
            if layout[-1][0] not in items:
                break
    if problems:
        raise InputError(*problems)
    return dat, _in_area(items, area, dat)


def _in_area(items: Items, area: int | None, dat: Path) -> Items:
    n_areas = int(items[_AXES["A"]])
    if (area or 1) > n_areas or (area is None and n_areas > 1):
        raise InputError(f"{dat}: set area to one of the file's areas, 1 to {n_areas}.")
    axis = {name: axes.split().index("A") for name, axes, _ in (*_DAT, *_PIN) if "A" in axes}
    return items | {name: items[name].take((area or 1) - 1, axis=i) for name, i in axis.items()}


def _locate(path: Path) -> tuple[Path, Path]:
    """Runs that differ only in their .dat may share a .pin in the folder above."""
    folder = path.parent if path.is_file() else path
    dat = path if path.is_file() and path.suffix.lower() != ".pin" else _only(folder, ".dat")
    if dat is None:
        raise InputError(
            f"{folder}: there is no hydra_sim.dat. Name the folder that holds it (for an "
            "experiment, with --data)."
        )
    pin = find_file(folder, f"{dat.stem}.pin") or _only(folder, ".pin")
    pin = pin or find_file(folder.resolve().parent, f"{dat.stem}.pin")
    if pin is None:
        raise InputError(
            f"{folder}: there is no {dat.stem}.pin here or in the folder above. Add it."
        )
    return dat, pin


def _only(folder: Path, suffix: str) -> Path | None:
    """The file of the customary name, or else the only one of its kind."""
    found = [path for path in run_files(folder) if path.suffix.lower() == suffix]
    customary = find_file(folder, f"hydra_sim{suffix}")
    if customary is None and len(found) > 1:
        raise InputError(
            f"{folder}: there are several {suffix} files ({', '.join(p.name for p in found)}). "
            f"Name the .dat file itself, or call the one to use hydra_sim{suffix}."
        )
    return customary or next(iter(found), None)
