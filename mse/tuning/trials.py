"""Running one policy at trial values of one setting."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from mse.arrays import Array
from mse.contracts.options import validated
from mse.errors import InputError, located
from mse.experiment.grids import with_setting
from mse.experiment.loading import Loaded
from mse.experiment.pairings import pair
from mse.experiment.planning import plan
from mse.experiment.schema import Policy
from mse.metrics.scoring import WEIGHTED, Scoring
from mse.metrics.status import Yardsticks
from mse.running.pool import Pool
from mse.running.tasks import PairingTask

_CHOOSE = "Name the setting to vary with --setting, and its range with --low and --high."


class Trials:
    """Over the given scenarios, by their weights."""

    def __init__(self, loaded: Loaded, policy: str, setting: str, scenarios: list[str]) -> None:
        self._loaded, self._policy, self._setting = loaded, policy, setting
        experiment = loaded.experiment
        chosen = {name: experiment.scenarios[name] for name in scenarios}
        only = {"scenarios": chosen, "policies": {}}
        self._plan = plan(replace(loaded, experiment=experiment.model_copy(update=only)))
        self.species, metrics = self._plan.species, experiment.metrics
        self.scoring = Scoring(
            weights={name: scenario.weight for name, scenario in chosen.items()},
            policies=[policy],
            species=self.species,
            windows=metrics.year_slices(self._plan.years),
            metrics=metrics.metrics(),
        )
        self._yardsticks = {
            name: Yardsticks(metrics, self.species, self._plan.true_points(name)) for name in chosen
        }

    def tasks(self, value: float) -> dict[str, PairingTask]:
        given = self._loaded.given["policies"][self._policy]
        with located(f"policies.{self._policy} with {self._setting} = {value:g}"):
            changed = with_setting(given, self._setting.split("."), value)
            try:
                policy = validated(Policy, changed, self._loaded.folders)
            except InputError as error:
                raise InputError(*error.problems, _CHOOSE) from None
            return {k: PairingTask(pair(own, policy)) for k, own in self._plan.scenarios.items()}

    def scores(self, pool: Pool, value: float, replicates: range) -> pd.DataFrame:
        results = pool.compute(self.tasks(value), self._loaded.experiment.seed, replicates)
        for result in results.values():
            # A failed fit is part of the policy. An exception would tune its fallback instead.
            if faults := [failure for failure in result.failures if failure.stage != "estimator"]:
                raise InputError(
                    f"with {self._setting} = {value:g}, the {faults[0].stage} failed in replicate "
                    f"{faults[0].replicate}: {faults[0].message}. `mse run` stores the traceback."
                )

        def batch(scenario: str, policy: str) -> Mapping[str, Array]:
            return self._yardsticks[scenario].added_to(results[scenario].arrays)

        table = self.scoring.tables(lambda: iter([batch]))[0]
        return table[table["scenario"] == WEIGHTED] if len(results) > 1 else table
