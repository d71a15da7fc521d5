"""Running one policy at trial values of one setting."""

from dataclasses import replace

from mse.contracts.options import validated
from mse.errors import InputError, located
from mse.experiment.grids import with_setting
from mse.experiment.loading import Loaded
from mse.experiment.pairings import pair
from mse.experiment.planning import plan
from mse.experiment.schema import Policy
from mse.loop.pairing import Pairing
from mse.loop.record import Failure
from mse.metrics.scoring import Scoring
from mse.metrics.status import Yardsticks
from mse.running.pool import Pool
from mse.running.tasks import PairingTask
from mse.tuning.outcome import Outcome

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
        return {name: PairingTask(own) for name, own in self._paired(value)[1].items()}

    def cautions(self, value: float) -> list[str]:
        policy, pairings = self._paired(value)
        experiment = self._plan.experiment.model_copy(update={"policies": {self._policy: policy}})
        loaded = replace(self._loaded, experiment=experiment)
        keyed = {(name, self._policy): own for name, own in pairings.items()}
        return replace(self._plan, loaded=loaded, pairings=keyed).cautions()

    def _paired(self, value: float) -> tuple[Policy, dict[str, Pairing]]:
        given = self._loaded.given["policies"][self._policy]
        with located(f"policies.{self._policy} with {self._setting} = {value:g}"):
            changed = with_setting(given, self._setting.split("."), value)
            try:
                policy = validated(Policy, changed, self._loaded.folders)
            except InputError as error:
                raise InputError(*error.problems, _CHOOSE) from None
            return policy, {name: pair(own, policy) for name, own in self._plan.scenarios.items()}

    def outcome(self, pool: Pool, value: float, replicates: range) -> Outcome:
        results = pool.compute(self.tasks(value), self._loaded.experiment.seed, replicates)
        failures = [failure for result in results.values() for failure in result.failures]
        # The fallback covers the estimator and the rule. A replicate that ended would drop out.
        if ended := [failure for failure in failures if failure.stage == "simulation"]:
            raise InputError(f"with {self._setting} = {value:g}, {_described(ended[0])}")
        runs = {name: self._yardsticks[name].added_to(own.arrays) for name, own in results.items()}
        table = self.scoring.scored(lambda: iter([lambda name, policy: runs[name]])).performance()
        return Outcome(runs, table, _described(failures[0]) if failures else "")


def _described(failure: Failure) -> str:
    return (
        f"the {failure.stage} failed in replicate {failure.replicate}: "
        f"{failure.message.rstrip('.')}. `mse run` stores the traceback."
    )
