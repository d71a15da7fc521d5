"""The true reference points of an experiment's scenarios, as they are stored and read."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from mse.arrays import Array, Mask, ratio
from mse.contracts import OperatingModel
from mse.contracts.levels import family
from mse.contracts.optional import HasRecruitmentCurves, HasSsbLimits, estimates_of
from mse.dynamics.equilibria import CALM
from mse.dynamics.per_recruit import LARGEST_F
from mse.dynamics.targets import HIGHEST_F
from mse.reference.points import TruePoints, solved_with
from mse.storage.groups import Group, Variable, axes

DATA_LIMIT = "Blim"  # the limit that the operating model's data state
TONNES = "tonnes"
# As multiples of the history's mean SSB: beyond these, an unfished stock dies out or never settles.
_LEAST_B0, _MOST_B0 = 0.01, 1e6
_DIMENSIONS = ("scenario", "point", "species")


@dataclass(frozen=True)
class SolvedPoints(Mapping[str, Array]):
    """One scenario's points by name, each by species. A point that does not exist is NaN.

    `found` has them where each search ended, and `spr` the share of unfished SSB per recruit
    that each F leaves. `past_ssb` is by (year, species).
    """

    found: Mapping[str, Array]
    past_ssb: Array
    spr: Mapping[str, Array] = field(default_factory=dict)
    ssb_units: Sequence[str] = ()  # by species, if any is not tonnes

    def ssb_unit(self, s: int) -> str:
        return self.ssb_units[s] if self.ssb_units and self.ssb_units[s] != TONNES else "t"

    def ssb_text(self, ssb: float, s: int) -> str:
        unit = self.ssb_unit(s)
        return f"{ssb:,.0f} t" if unit == "t" else f"{ssb:.3g} {unit}"

    def __getitem__(self, name: str) -> Array:
        absent = self.at_search_limit(name)
        if name == "B0" or family(name)[0] == "FB40%":
            absent = absent | self.no_unfished_state
        return np.where(absent, np.nan, self.found[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.found)

    def __len__(self) -> int:
        return len(self.found)

    @cached_property
    def no_unfished_state(self) -> Mask:
        usual = np.nanmean(self.past_ssb, axis=0)
        b0 = self.found.get("B0", usual)
        return ~((b0 > _LEAST_B0 * usual) & (b0 <= _MOST_B0 * usual))

    def at_search_limit(self, name: str) -> Mask:
        """Fmsy, for one, is there if long-term yield never falls as F rises."""
        f = f_behind(name)
        if not f.startswith("F") or f not in self.found:
            return np.zeros(self.past_ssb.shape[1], dtype=bool)
        return self.found[f] >= 0.999 * (LARGEST_F if family(f)[0] == "F40%" else HIGHEST_F)


def f_behind(name: str) -> str:
    """Fmsy for Bmsy and MSY, and likewise of multispecies MSY. Any other name as it is."""
    return solved_with(name)[0]


def solved(
    model: OperatingModel,
    points: TruePoints,
    names: Sequence[str],
    progress: Callable[[str, int], None] = lambda name, tried: None,
) -> SolvedPoints:
    """With the points that come from the same solution, and the data's own limit."""
    past_ssb = np.array([truth.ssb for truth in model.history])
    found = {}
    for name in dict.fromkeys(own for asked in names for own in solved_with(asked)):
        try:
            found[name] = points.watched(partial(progress, name))[name]
        except ArithmeticError:
            found[name] = np.full(past_ssb.shape[1], np.nan)
    if isinstance(model, HasSsbLimits) and np.isfinite(limits := model.ssb_limits()).any():
        found[DATA_LIMIT] = limits
    spr = _spr_left(model, found) if points.has_per_recruit else {}
    return SolvedPoints(found, past_ssb, spr, ssb_units(model))


def ssb_units(model: OperatingModel) -> list[str]:
    """By species, or none if all are tonnes. An imported assessment may count eggs."""
    units = [own.ssb_unit for own in estimates_of(model)]
    return units if set(units) - {TONNES} else []


def _spr_left(model: OperatingModel, found: Mapping[str, Array]) -> dict[str, Array]:
    """With predation held fixed or, for MSY if that is less, as it is at that equilibrium."""
    rates = {name: f for name, f in found.items() if name.startswith("F") and np.isfinite(f).all()}
    per_recruit = model.forecast(model.start(CALM)).ssb_per_recruit
    spr = {name: ratio(per_recruit(f), per_recruit(0 * f), np.nan) for name, f in rates.items()}
    if not isinstance(model, HasRecruitmentCurves):
        return spr

    def at_equilibrium(ssb: Array) -> Array:
        curves = enumerate(model.recruitment_curves())
        return ratio(ssb, np.concatenate([own.recruits(ssb[[s]]) for s, own in curves]), np.nan)

    for f, ssb, _ in map(solved_with, ("Fmsy", "Fmmsy")):
        if f in spr:
            realised = ratio(at_equilibrium(found[ssb]), at_equilibrium(found["B0"]), np.nan)
            spr[f] = np.fmin(spr[f], realised)
    return spr


def as_group(by_scenario: Mapping[str, SolvedPoints], species: Sequence[str]) -> Group:
    names = list(dict.fromkeys(name for own in by_scenario.values() for name in own))
    shape, blank = (len(by_scenario), len(names), len(species)), np.full(len(species), np.nan)

    def table(rows: Sequence[Mapping[str, Array]]) -> Array:
        return np.array([[own.get(name, blank) for name in names] for own in rows]).reshape(shape)

    about = {"long_name": "true reference point", "units": "1/year for F, and otherwise tonnes"}
    about_spr = {"long_name": "share of unfished SSB per recruit that an F leaves", "units": "1"}
    units = next(iter(by_scenario.values())).ssb_units
    if units:
        about["units"] += ", or for SSB the file's ssb_units"
    found, spr = (
        [own.found for own in by_scenario.values()],
        [own.spr for own in by_scenario.values()],
    )
    return Group(
        {
            "value": Variable(_DIMENSIONS, table(found), about),
            "spr": Variable(_DIMENSIONS, table(spr), about_spr),
        },
        axes(scenario=list(by_scenario), point=names, species=species),
        {"ssb_units": json.dumps(units)} if units else {},
    )


def of_scenario(reference: Group, history: Group, scenario: str) -> SolvedPoints:
    def own(group: Group, variable: str) -> Array:
        return np.asarray(group[variable].values[group["scenario"].values.tolist().index(scenario)])

    def by_name(variable: str) -> dict[str, Array]:
        return dict(zip(reference["point"].values.tolist(), own(reference, variable), strict=True))

    past_ssb, units = own(history, "ssb"), reference.attrs.get("ssb_units", "[]")
    spr = by_name("spr") if "spr" in reference else {}
    return SolvedPoints(by_name("value"), past_ssb, spr, json.loads(units))
