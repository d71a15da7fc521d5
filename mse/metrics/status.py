"""Putting limits and targets beside a scenario's stored arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import by_species
from mse.metrics.settings import DEFAULT_LIMIT, MetricSettings


class Yardsticks:
    """`points` holds the scenario's true reference points, each by species."""

    def __init__(
        self, settings: MetricSettings, species: Sequence[str], points: Mapping[str, Array]
    ) -> None:
        self._unfished = by_species("unfished_ssb", settings.unfished_ssb, species, np.nan)
        if settings.unfished == "static":
            self._unfished = np.where(np.isnan(self._unfished), points["B0"], self._unfished)
        self._share = by_species("limit", settings.limit, species, DEFAULT_LIMIT)
        blim = settings.blim
        self._has_blim = [not isinstance(blim, dict) or name in blim for name in species]
        # A level is a fixed part plus a multiple of dynamic unfished SSB, of which one is 0.
        zeros = np.zeros(len(species))
        self._levels = {
            name: (
                own.at({**points, "dynamic B0": zeros}),
                own.at({**points, "dynamic B0": zeros + 1}),
            )
            for name, own in settings.levels(species).items()
        }

    def added_to(self, run: Mapping[str, Array]) -> dict[str, Array]:
        dynamic = run["ssb_unfished"]
        levels = {
            name: np.where(at_one > fixed, (at_one - fixed) * dynamic, fixed)
            for name, (fixed, at_one) in self._levels.items()
        }
        unfished = np.where(np.isnan(self._unfished), dynamic, self._unfished)
        return {
            **run,
            "depletion": ratio(run["ssb"], unfished, np.nan),
            "ssb_limit": np.where(self._has_blim, levels["blim"], self._share * unfished),
            "ssb_target": levels["ssb_target"],
            "f_target": levels["f_target"],
        }
