"""Settings that are a number, or a multiple of a reference point such as "0.5 Bmsy"."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from math import isfinite
from typing import Annotated, Any, Literal, NamedTuple, Protocol, get_args

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator

from mse.arrays import Array
from mse.contracts.options import check_names
from mse.errors import InputError, unknown

Quantity = Literal["F", "ssb", "catch"]
# Those that the data state, and the history's lowest SSB. Every estimator is told them.
STATED = ("Blim", "Bpa", "Bloss")
# 40 stands for any percentage.
NAMES: dict[Quantity, tuple[str, ...]] = {
    "F": ("F40%", "FB40%", "Fmsy", "Fmmsy"),
    "ssb": ("B0", "dynamic B0", "B40%", "Bmsy", "Bmmsy", *STATED),
    "catch": ("MSY", "MMSY"),
}
_NUMBER = r"\d+\.?\d*|\.\d+"
_PERCENTAGE = re.compile(rf"({_NUMBER})%$")
_MULTIPLE = re.compile(rf"\s*(?:({_NUMBER})\s*(%?)\s*[*×]?\s*)?(.*?)\s*", re.DOTALL)


class ReferencePoints(Protocol):
    def __getitem__(self, name: str, /) -> Array:
        """By species, a reference point such as "Fmsy", "F35%" or "B0"."""


def family(name: str) -> tuple[str, float]:
    """The entry of NAMES that a name belongs to, and its percentage as a share."""
    found = _PERCENTAGE.search(name)
    return _PERCENTAGE.sub("40%", name), float(found[1]) / 100 if found else np.nan


@cache
def parsed(text: str, allowed: tuple[str, ...]) -> tuple[float, str]:
    """The factor and the reference point's proper name."""
    found = _MULTIPLE.fullmatch(text)
    assert found is not None
    kind, share = family(" ".join(found[3].split()))
    proper = {name.lower(): name for name in allowed}.get(kind.lower())
    if proper is None:
        message = unknown("reference point", found[3], allowed)
        raise InputError(f"{message} A factor may come first. Write plain numbers without quotes.")
    if share <= 0 or share > 1:
        raise InputError(f"'{text}' is not allowed. Give a percentage above 0, up to 100.")
    factor = float(found[1] or 1) / (100 if found[2] else 1)
    return factor, proper.replace("40%", f"{100 * share:.10g}%")


def _level(quantity: Quantity, given: Any) -> float | str:
    if isinstance(given, str):
        parsed(given, NAMES[quantity])
        return given
    if isinstance(given, bool) or not isinstance(given, int | float) or not isfinite(given):
        raise ValueError(f"{given!r} is not allowed. Give a number or name a reference point.")
    if given < 0:
        raise ValueError(f"{given!r} is not allowed. Give 0 or more.")
    return float(given)


@dataclass(frozen=True)
class _LevelOf:
    """Marks a setting as a level, so that `levels_in` finds it."""

    quantity: Quantity


_AS_GIVEN = PlainSerializer(lambda value: value)
FLevel = Annotated[float | str, PlainValidator(partial(_level, "F")), _AS_GIVEN, _LevelOf("F")]
SsbLevel = Annotated[
    float | str, PlainValidator(partial(_level, "ssb")), _AS_GIVEN, _LevelOf("ssb")
]
CatchLevel = Annotated[
    float | str, PlainValidator(partial(_level, "catch")), _AS_GIVEN, _LevelOf("catch")
]
ALL_NAMES = tuple(name for names in NAMES.values() for name in names)


def proper_name(name: str, *, allowed: tuple[str, ...] = ALL_NAMES) -> str:
    factor, proper = parsed(name, allowed)
    if factor != 1:
        raise InputError(f"'{name}' is not allowed. Name the reference point without a factor.")
    return proper


class Levels:
    """One level for each species. Those left out of a table take `default`, if there is one."""

    def __init__(
        self,
        setting: str,
        given: float | str | Mapping[str, float | str],
        species: Sequence[str],
        default: float | str | None = None,
    ) -> None:
        table = given if isinstance(given, Mapping) else dict.fromkeys(species, given)
        check_names(setting, "species", table, species)
        if default is None and (missing := [name for name in species if name not in table]):
            raise InputError(f"{setting}: give a value for {', '.join(missing)} too.")
        levels = [table.get(name, default or 0.0) for name in species]
        self._terms = [parsed(x, ALL_NAMES) if isinstance(x, str) else (x, "") for x in levels]
        self.names = tuple(dict.fromkeys(name for _, name in self._terms if name))

    @property
    def points(self) -> list[str]:
        """By species, the name of its reference point, or "" for a number."""
        return [name for _, name in self._terms]

    @property
    def needs(self) -> frozenset[str]:
        """What an estimator must give for these levels to be computed.

        A rule that declares the `names` as its needs also takes an estimator's own points.
        """
        msy = any("msy" in name.lower() for name in self.names)
        computed = set(self.names).difference(STATED)
        return frozenset(["per_recruit"] * bool(computed) + ["msy"] * msy)

    def at(self, points: ReferencePoints) -> Array:
        terms = enumerate(self._terms)
        return np.array([factor * (points[name][s] if name else 1) for s, (factor, name) in terms])


class Level(NamedTuple):
    """`factor` times the reference point `point`, or without one a plain number."""

    species: str
    quantity: Quantity
    factor: float
    point: str


def levels_in(options: BaseModel, species: Sequence[str]) -> Iterator[Level]:
    """What every FLevel, SsbLevel and CatchLevel setting holds, as given or by default."""
    for setting, field in type(options).model_fields.items():
        quantity, given = _quantity_in(field.annotation, *field.metadata), getattr(options, setting)
        if isinstance(given, BaseModel):
            yield from levels_in(given, species)
        if quantity is None:
            continue
        for name in species:
            own = given.get(name, field.default) if isinstance(given, Mapping) else given
            if isinstance(own, str):
                yield Level(name, quantity, *parsed(own, ALL_NAMES))
            elif isinstance(own, int | float):
                yield Level(name, quantity, own, "")


def _quantity_in(*annotations: Any) -> Quantity | None:
    for own in annotations:
        if found := own.quantity if isinstance(own, _LevelOf) else _quantity_in(*get_args(own)):
            return found
    return None
