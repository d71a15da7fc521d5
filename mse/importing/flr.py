"""FLR's FLStock and FLIndices. Their slots are arrays by age, year, unit, season, area and iter."""

from collections.abc import Iterator, Sequence

import numpy as np

from mse.arrays import Array
from mse.dynamics.mortality import mean_numbers
from mse.errors import InputError
from mse.importing.ices import Fishery, IcesStock, Index, span_of
from mse.importing.remarks import Remarks
from mse.tables.r_files import RObject

MOST_DRAWN_VALUES = 1_500_000  # so that estimates.csv stays small enough to be read
_MILLIONS = ("millions", "million", "1e6", "1e+06", "10^6", "1000000")
_BIOLOGY = ("stock.wt", "mat", "m", "harvest.spwn", "m.spwn", "catch.wt", "catch.n")


def _labels(quant: RObject, axis: int) -> list[float]:
    """NaN for a label such as "all"."""
    labels = [text for own in quant.attribute("dimnames").items[axis:][:1] for text in own.texts()]
    return [float(x) if x.isdecimal() else np.nan for x in labels]


def _slot(owner: RObject, name: str) -> Array:
    """By (iter, year, age)."""
    quant = owner.attribute(name)
    values = quant.numbers()
    sizes = len(_labels(quant, 0)), len(_labels(quant, 1))
    if values.ndim != 6 or not values.size or values.shape[:2] != sizes:
        raise InputError(f"the slot {name} is missing, or is no FLQuant. Save a whole object.")
    for size, axis in zip(values.shape[2:5], ("units", "seasons", "areas"), strict=True):
        if size > 1:
            raise InputError(f"{name} has {size} {axis}. Join them first, with FLR's simplify().")
    return values[:, :, 0, 0, 0].T


def _range(owner: RObject) -> dict[str, float]:
    own = owner.attribute("range")
    pairs = zip(own.attribute("names").texts(), own.numbers().ravel().tolist(), strict=False)
    return {name: value for name, value in pairs if abs(value) < 10_000}


def _units(owner: RObject, name: str) -> str:
    return "".join(owner.attribute(name).attribute("units").texts()[:1]).strip()


def stock_in(
    stock: RObject, indices: Sequence[tuple[str, RObject]], name: str, remarks: Remarks
) -> IcesStock:
    slots = {slot: _slot(stock, slot) for slot in ("stock.n", "harvest", *_BIOLOGY, "catch")}
    ages = span_of("ages", _labels(stock.attribute("stock.n"), 0))
    years = span_of("years", _labels(stock.attribute("stock.n"), 1))
    _check(stock, slots, (len(years), len(ages)))
    best = {slot: np.median(values, axis=0) for slot, values in slots.items()}
    rows = _assessed(best)
    if (kept := span_of("years", years[rows])) != years:
        remarks.notes.append(
            f"the history is {kept[0]}-{kept[-1]}, the years with estimates and a catch."
        )
    best = {slot: values[rows] for slot, values in best.items()}
    numbers, f = _draws(slots, best, rows, remarks)
    tonnes, limits = _catch(best, remarks), _range(stock)
    if limits.get("plusgroup") != ages[-1]:
        remarks.notes.append(f"no plus group is stated at age {ages[-1]}, which is taken as one.")
    if np.isnan(remarks.multiplier) and _units(stock, "stock.n").lower() in _MILLIONS:
        remarks.multiplier = 1000.0
    has_mean = {"minfbar", "maxfbar"} <= limits.keys()
    return IcesStock(
        name=name,
        years=kept,
        ages=ages,
        weight=best["stock.wt"],
        maturity=best["mat"],
        m=best["m"],
        f_before_spawning=best["harvest.spwn"],
        m_before_spawning=best["m.spwn"],
        fisheries=[
            Fishery(
                name="Fishery", weight=best["catch.wt"], numbers=best["catch.n"], tonnes=tonnes, f=f
            )
        ],
        indices=[index for pair in indices for index in _indices(*pair, ages, remarks)],
        numbers=numbers,
        f_ages=(int(limits["minfbar"]), int(limits["maxfbar"])) if has_mean else None,
        reported={"catch": tonnes} if (tonnes > 0).any() else {},
    )


def _check(stock: RObject, slots: dict[str, Array], shape: tuple[int, int]) -> None:
    n_iters = max(map(len, slots.values()))
    for slot, values in slots.items():
        wanted = (shape[0], 1) if slot == "catch" else shape
        if values.shape[1:] != wanted or len(values) not in (1, n_iters):
            raise InputError(f"{slot} and stock.n differ in their ages, years or iters.")
    for slot in ("stock.n", "harvest"):
        if np.isnan(slots[slot]).all():
            raise InputError(
                f"{slot} is all NA, so the object holds only inputs, and no results. "
                "Add the fit to it in R, and save it again."
            )
    if (unit := _units(stock, "harvest")).lower() != "f":
        raise InputError(
            f"harvest has the units '{unit}', and only 'f' can be read. If it holds F, set "
            'units(harvest(stock)) <- "f" in R.'
        )


def _assessed(best: dict[str, Array]) -> slice:
    """From the first year with estimates to the last that also has a catch."""
    known = np.isfinite(best["stock.n"] + best["harvest"]).any(axis=1)
    caught = (best["catch"] > 0).any(axis=1) | (best["catch.n"] > 0).any(axis=1)
    last = np.flatnonzero(known & caught if caught.any() else known).max(initial=0)
    return slice(int(known.argmax()), int(last) + 1)


def _draws(
    slots: dict[str, Array], best: dict[str, Array], rows: slice, remarks: Remarks
) -> tuple[Array, Array]:
    """Numbers and F. The median is the best estimate, and the iters follow it."""
    numbers, f = np.broadcast_arrays(slots["stock.n"][:, rows], slots["harvest"][:, rows])
    n = 0 if len(f) == 1 else min(len(f), MOST_DRAWN_VALUES // (2 * f[0].size))
    if n:
        first = f"the first {n} of " * (n < len(f))
        remarks.notes.append(
            f"{first}its {len(f)} iters are draws, and their median the best estimate."
        )
    if varied := [slot for slot in _BIOLOGY[:-1] if np.ptp(slots[slot][:, rows], axis=0).max() > 0]:
        remarks.notes.append(f"all draws take the median of {', '.join(varied)}.")
    return np.vstack([[best["stock.n"]], numbers[:n]]), np.vstack([[best["harvest"]], f[:n]])


def _catch(best: dict[str, Array], remarks: Remarks) -> Array:
    """In the unit of numbers × weight, so that one multiplier serves all."""
    f, stated = best["harvest"], best["catch"][:, 0]
    mean = mean_numbers(best["stock.n"].flatten(), (f + best["m"]).flatten()).reshape(f.shape)
    logs = np.log10(stated / np.nansum(f * mean * best["catch.wt"], axis=1))
    known = np.isfinite(logs)
    power = 3 * round(float(np.median(logs[known])) / 3) if known.any() else 0
    if power := int(np.clip(power, -30, 30)):
        remarks.multiplier = 10.0**power
    return np.where(np.isfinite(stated) & (stated >= 0), stated / 10.0**power, np.nan)


def _indices(name: str, saved: RObject, stock_ages: range, remarks: Remarks) -> Iterator[Index]:
    names = saved.attribute("names").texts()
    for i, own in enumerate(saved.items if "FLIndices" in saved.classes else (saved,)):
        label = "".join(names[i : i + 1]) or "".join(own.attribute("name").texts()[:1]) or name
        kind, limits = "".join(own.attribute("type").texts()[:1]).lower(), _range(own)
        try:
            values = np.median(_slot(own, "index"), axis=0)
        except InputError as error:
            remarks.notes.append(f"{label} is left out: {error}")
            continue
        ages, years = (np.array(_labels(own.attribute("index"), axis)) for axis in (0, 1))
        total = len(ages) == 1 and (np.isnan(ages[0]) or kind == "biomass")
        if not total and (kind in ("partial", "biomass") or not (ages < 1000).all()):
            remarks.notes.append(
                f"{label} is left out: it is of type '{kind}', not numbers at age."
            )
            continue
        times = [limits[end] for end in ("startf", "endf") if end in limits]
        if not times:
            remarks.notes.append(f"{label} has no startf or endf, and is taken at mid-year.")
        if total:
            first, last = max(limits.get("min", 0), 0), limits.get("max", -1)
            ages = np.arange(first, (last if last >= first else stock_ages[-1]) + 1)
        yield Index(
            name=label,
            years=np.where(years < 10_000, years, -1).astype(np.int64),
            ages=ages.astype(np.int64),
            values=values,
            time=float(np.mean(times or [0.5])),
            measure="biomass" if total else "numbers",
        )
