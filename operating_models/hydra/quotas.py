"""From advice to fishing, where a gear cannot catch one species without the others."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mse.arrays import Array, Mask, ratio
from mse.contracts import Advice
from mse.dynamics.mortality import f_for_catch
from operating_models.hydra.gears import Gears
from operating_models.hydra.steps import AT_RISK
from operating_models.hydra.year import Year

Stop = Literal["separate", "first", "last"]
QUOTA_EXTRAS = {"choke": "tonnes", "over_quota": "tonnes", "limiting": "1"}


class Plan(NamedTuple):
    """A year's fishing. The rest is by species, and only for gears that stop together."""

    nominal_f: Array  # species, gear
    quota: Array | None = None
    alone: Array | None = None  # what each species' quota would give if it were fished separately
    limiting: Mask | None = None  # whether its quota stopped a gear


@dataclass(frozen=True, kw_only=True)
class MixedFishery:
    gears: Gears
    pattern: Array  # species, gear: the nominal F behind an F of 1
    last_effort: Array  # gear
    stop: Stop
    max_f: float

    def plan(self, year: Year, advice: Advice, exact: bool) -> Plan:
        """With `exact`, F advice is followed species by species, whatever `stop` is."""
        if advice.kind == "effort":
            return Plan(self._at_effort(self._effort(advice.values)))
        limit = np.where(self.pattern.any(axis=1), self.max_f, 0.0)
        if advice.kind == "F":
            f = np.minimum(advice.values, limit)
        else:
            f = f_for_catch(lambda trial: year.project(trial).catch, advice.values, limit)
        separate = f[:, None] * self.pattern
        if self.stop == "separate" or (exact and advice.kind == "F"):
            return Plan(separate)
        catches = self._catches(year, separate)
        alone = catches.sum(axis=1)
        quota = advice.values if advice.kind == "catch" else alone
        return self._together(year, catches * ratio(quota, alone)[:, None])._replace(
            quota=quota, alone=alone
        )

    def _effort(self, advised: Array) -> Array:
        """One value stands for all gears. Those without a target have no scale for it."""
        names = self.gears.names
        if np.size(advised) not in (1, len(names)):
            raise ValueError(
                f"The rule advised {np.size(advised)} efforts. Give one for all gears, or one for "
                f"each of {', '.join(names)}."
            )
        return np.where(self.gears.targets.any(axis=0), advised, self.last_effort)

    def _at_effort(self, effort: Array) -> Array:
        nominal_f = effort * self.gears.q * self.gears.caught
        return nominal_f / np.maximum(self.gears.f(nominal_f) / self.max_f, 1.0)[:, None]

    def _catches(self, year: Year, nominal_f: Array) -> Array:
        """(species, gear)."""
        deaths = nominal_f[..., None] * self.gears.selectivity * self.gears.lethality
        at_risk = year.live(deaths.sum(axis=1))[1][AT_RISK]
        return (deaths * (at_risk * year.rates.weight.reshape(at_risk.shape))[:, None]).sum(axis=2)

    def _together(self, year: Year, shares: Array) -> Plan:
        """Each gear fishes until it has the first of its `shares` of the quotas, or the last of
        those of its targets."""
        gears, first = self.gears, self.stop == "first"
        counted = gears.kills if first else gears.targets & (shares > 0)
        exhausted = counted & (shares == 0)
        is_open = counted.any(axis=0) & ~exhausted.any(axis=0)

        def used(effort: Array) -> Array:
            part = ratio(self._catches(year, effort * gears.q * gears.caught), shares)
            return np.where(counted, part, -np.inf if first else np.inf)

        def progress(effort: Array) -> Array:
            return np.where(is_open, (np.max if first else np.min)(used(effort), axis=0), 0.0)

        peak = (gears.q[..., None] * gears.selectivity * gears.lethality).max(axis=2)
        limit = ratio(np.array(self.max_f), (peak * gears.kills).max(axis=0))
        effort = f_for_catch(progress, is_open.astype(float), limit)
        stopping = (np.abs(used(effort) - 1) < 1e-6) | (exhausted & (self.pattern > 0))
        return Plan(self._at_effort(effort), limiting=np.asarray(stopping.any(axis=1)))
