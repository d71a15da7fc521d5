"""Putting limits and targets beside a scenario's stored arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Mask, ratio
from mse.contracts import Levels, by_species
from mse.contracts.levels import ALL_NAMES, parsed
from mse.metrics.settings import DEFAULT_LIMIT, DEFAULT_TARGETS, MetricSettings, set_for
from mse.reference.stored import DATA_LIMIT, SolvedPoints, f_behind

# An Fmsy that leaves less SSB per recruit is no credible target. More is asked of one at which
# recruitment has not begun to fall, since it is only the F of the largest yield per recruit.
_LEAST_SPR, _LEAST_SPR_AT_FMAX = 0.15, 0.25
_BASELINES = {"dynamic": "ssb_unfished", "never_fished": "ssb_never_fished"}
# An unfished run has died out below this share of B0, or of the fished run's SSB.
_GONE_OF_B0, _GONE_OF_FISHED = 1e-4, 1e-2


@dataclass(frozen=True)
class Start:
    """By species, in the first projected year if nothing is caught in it."""

    ssb: Array
    limit: Array

    @property
    def is_low(self) -> Mask:
        return self.ssb < self.limit


class Yardsticks:
    """What one scenario's stocks are measured against. What does not exist is NaN."""

    def __init__(
        self, settings: MetricSettings, species: Sequence[str], points: SolvedPoints
    ) -> None:
        self.settings, self.species, self.points = settings, species, points
        blank = np.full(len(species), np.nan)
        self.b0, self.data_limit = points.get("B0", blank), points.get(DATA_LIMIT, blank)
        self.share = by_species("limit", settings.limit, species, DEFAULT_LIMIT)
        self._unfished = by_species("unfished_ssb", settings.unfished_ssb, species, np.nan)
        self._levels = {name: _terms(own, points) for name, own in settings.levels(species).items()}
        self.has_blim = set_for(settings.blim, species)
        self.has_data_limit = settings.takes_data_limit(species) & np.isfinite(self.data_limit)
        self.has_unfished_ssb = np.isfinite(self._unfished)
        self._left_blank = {
            name: ~set_for(getattr(settings, name), species) & self.leaves_too_little(default)
            for name, default in DEFAULT_TARGETS.items()
        }

    @property
    def limit_is_a_share(self) -> Mask:
        """Of the unfished SSB that the operating model gives."""
        return ~(self.has_blim | self.has_data_limit | self.has_unfished_ssb)

    @property
    def limit_is_dynamic(self) -> Mask:
        by_default = self.limit_is_a_share & (self.settings.unfished == "dynamic")
        return by_default | (self._levels["blim"][1] > 0)

    def leaves_too_little(self, point: str) -> Mask:
        """Whether it is a point of MSY at an F that leaves almost no SSB per recruit."""
        f = f_behind(point)
        if not f.endswith("msy") or f not in self.points.spr:
            return np.zeros(len(self.species), dtype=bool)
        spr, depletion = self.points.spr[f], self.points[f.replace("F", "B")] / self.b0
        return spr < np.where(depletion > 0.99 * spr, _LEAST_SPR_AT_FMAX, _LEAST_SPR)

    def target_point(self, setting: str, s: int) -> str:
        """The name of the reference point in a species' target, if it has one."""
        given = self.settings.target(setting, self.species[s])
        return parsed(given, ALL_NAMES)[1] if isinstance(given, str) else ""

    def has_targets(self, s: int) -> bool:
        return not any(
            self._left_blank[name][s] or np.isnan(self._levels[name][0][s])
            for name in DEFAULT_TARGETS
        )

    def added_to(self, run: Mapping[str, Array]) -> dict[str, Array]:
        dynamic = self._surviving(run["ssb_unfished"], run["ssb"])
        levels = {
            name: np.where(multiple > 0, multiple * dynamic, fixed)
            for name, (fixed, multiple) in self._levels.items()
        }
        unfished = np.where(self.has_unfished_ssb, self._unfished, self._baseline(run))
        limit = np.where(self.has_data_limit, self.data_limit, self.share * unfished)
        return {
            **run,
            "depletion": ratio(run["ssb"], unfished, np.nan),
            "ssb_limit": np.where(self.has_blim, levels["blim"], limit),
            **{k: np.where(blank, np.nan, levels[k]) for k, blank in self._left_blank.items()},
        }

    def start(self, ssb: Array, never_fished: Array) -> Start:
        run = {"ssb": ssb, "ssb_unfished": ssb, "ssb_never_fished": never_fished}
        return Start(ssb, self.added_to(run)["ssb_limit"])

    def _baseline(self, run: Mapping[str, Array]) -> Array:
        if self.settings.unfished == "static":
            return np.broadcast_to(self.b0, run["ssb"].shape)
        return self._surviving(run[_BASELINES[self.settings.unfished]], run["ssb"])

    def _surviving(self, unfished: Array, fished: Array) -> Array:
        gone = (unfished < _GONE_OF_B0 * self.b0) | (unfished < _GONE_OF_FISHED * fished)
        return np.where(gone | self.points.no_unfished_state, np.nan, unfished)


def _terms(levels: Levels, points: SolvedPoints) -> tuple[Array, Array]:
    """A level is a fixed part plus a multiple of dynamic unfished SSB, of which one is 0."""
    zeros = np.zeros(points.past_ssb.shape[1])
    fixed, at_one = (levels.at({**points, "dynamic B0": zeros + x}) for x in (0, 1))
    return fixed, at_one - fixed
