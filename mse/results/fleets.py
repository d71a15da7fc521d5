"""A stored run's metrics for each fleet, for each gear of several, and for all together."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from mse.arrays import Array, Ints
from mse.contracts.metric import Run
from mse.loop.fleets import FLEET_VARIABLES
from mse.metrics.fleets import FLEET_METRICS
from mse.metrics.scoring import SYSTEM, Scored, every_pair
from mse.results.summary import Scores

ALL_FLEETS = "all fleets"


@dataclass(frozen=True)
class FleetScores:
    """Its tables are those of `Scores`, with a `fleet` beside each `species`."""

    scores: Scores

    @property
    def is_stored(self) -> bool:
        return "fleet_catch" in self.scores.chunks.names

    @cached_property
    def species(self) -> dict[str, str]:
        """By the label of each fleet and of each group of them."""
        header = self.scores.header
        own = zip(*(header[k].values.tolist() for k in ("fleet", "fleet_species")), strict=True)
        return dict(own) | dict.fromkeys(self._groups, SYSTEM)

    @cached_property
    def performance(self) -> pd.DataFrame:
        return self._labelled(self._scored.performance())

    @cached_property
    def differences(self) -> pd.DataFrame:
        pairs = every_pair(range(self.scores.header.sizes["policy"]))
        return self._labelled(self._scored.differences(pairs))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.rename(columns={"species": "fleet"})
        table.insert(list(table).index("fleet") + 1, "species", table["fleet"].map(self.species))
        return table

    @cached_property
    def _groups(self) -> dict[str, Ints]:
        fleets, gears = (self.scores.header[name].values for name in ("fleet", "fleet_gear"))
        groups = {gear: np.flatnonzero(gears == gear) for gear in gears.tolist()}
        several = {k: own for k, own in groups.items() if len(own) > 1 and k not in fleets}
        return several | {ALL_FLEETS: np.arange(len(fleets))}

    @cached_property
    def _scored(self) -> Scored:
        scoring = replace(self.scores.scoring, species=list(self.species), metrics=FLEET_METRICS)
        return scoring.scored(partial(self.scores.batches, self._runs))

    def _runs(self, scenario: str, policy: str, replicates: slice) -> Run:
        stored = self.scores.stored([*FLEET_VARIABLES, "fit_status"], scenario, policy, replicates)
        run = {"fit_status": stored.pop("fit_status")}
        for name, values in stored.items():
            sums = [_of_group(name, k, values[..., own]) for k, own in self._groups.items()]
            run[name.removeprefix("fleet_")] = np.dstack([values, *sums])
        return run


def _of_group(variable: str, group: str, values: Array) -> Array:
    """A gear's effort is the most that any of its species needs. Gears' efforts have no sum."""
    if variable == "fleet_effort":
        return np.fmax.reduce(values, axis=2) * (np.nan if group == ALL_FLEETS else 1.0)
    return np.where(np.isnan(values).all(axis=2), np.nan, np.nansum(values, axis=2))
