"""From a tuning question to its answer, confirmed on fresh replicates."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from math import hypot, inf, isfinite, isnan
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mse.contracts.options import check_names
from mse.errors import InputError, located
from mse.experiment.loading import Loaded
from mse.metrics.scoring import SYSTEM
from mse.metrics.settings import WHOLE
from mse.results.files import check_folder, write_csv, write_text
from mse.running.pool import Pool, open_pool
from mse.tuning import search
from mse.tuning.target import Target
from mse.tuning.trials import Trials


@dataclass(frozen=True)
class Question:
    policy: str | None
    setting: str
    low: float
    high: float
    target: str
    maximise: str | None
    species: str | None
    window: str
    scenario: str | None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The target's metric, for the species that does worst, and the metric to be maximised."""

    setting: float
    replicates: str
    species: str
    value: float
    mc_error: float
    maximised: float | None
    failed_fit_rate: float

    def __str__(self) -> str:
        gain = "" if self.maximised is None else f", giving {self.maximised:,.6g}"
        failed = f", {self.failed_fit_rate:.1%} failed fits" if self.failed_fit_rate else ""
        return f"{self.value:.4g} ± {self.mc_error:.2g} ({self.species}){gain}{failed}"


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """`confirmed`: on fresh replicates the target holds within 1.96 Monte Carlo errors.

    That error includes the tuning run's own, since the setting was chosen on noisy results.
    """

    policy: str
    setting: str
    value: float
    target: str
    confirmed: bool
    tuned: Reading
    fresh: Reading
    trials: tuple[Reading, ...]

    def __str__(self) -> str:
        verdict = "Confirmed" if self.confirmed else "NOT CONFIRMED"
        return (
            f"{self.policy}: {self.setting} = {self.value:.6g}, for {self.target}.\n"
            f"Replicates {self.tuned.replicates}: {self.tuned}.\n"
            f"Fresh replicates {self.fresh.replicates}: {self.fresh}.\n"
            f"{verdict} within Monte Carlo error."
        )

    def write(self, folder: Path) -> None:
        answer = {key: value for key, value in asdict(self).items() if key != "trials"}
        write_text(folder / "tuning.json", json.dumps(answer, indent=2) + "\n")
        write_csv(folder / "trials.csv", pd.DataFrame(map(asdict, self.trials)))


def tuned(
    loaded: Loaded,
    question: Question,
    out: Path | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
) -> Tuning:
    def show(reading: Reading) -> None:
        if progress:
            print(f"{question.setting} = {reading.setting:.6g}: {reading}", file=sys.stderr)

    if out is not None:
        check_folder(out)
    with threadpool_limits(1):
        tuner = Tuner(loaded, question)
    with open_pool(workers, scheduler) as pool:
        tuning = tuner.run(pool, show)
    if out is not None:
        tuning.write(out)
    return tuning


class Tuner:
    def __init__(self, loaded: Loaded, question: Question) -> None:
        """Checks the whole question before any replicate is run."""
        experiment, self._question = loaded.experiment, question
        self._policy = _chosen_policy(loaded, question.policy)
        metrics = experiment.metrics.metrics()
        with located("--target"):
            target = Target.of(question.target, metrics)
        self._target = target if question.maximise is None else replace(target, exact=False)
        check_names("--maximise", "metric", filter(None, [question.maximise]), list(metrics))
        if not (isfinite(question.low + question.high) and question.low < question.high):
            raise InputError("--low must be below --high.")
        if experiment.replicates < 2:
            raise InputError("--replicates: give at least 2, for a Monte Carlo error.")
        self._trials = Trials(loaded, self._policy, question.setting, _scenarios(loaded, question))
        check_names("--species", "species", filter(None, [question.species]), self._trials.species)
        check_names("--window", "window", [question.window], list(self._trials.scoring.windows))
        for end in question.low, question.high:
            self._trials.tasks(end)
        self._n = experiment.replicates

    def run(self, pool: Pool, show: Callable[[Reading], None]) -> Tuning:
        readings: dict[float, Reading] = {}

        def at(value: float) -> Reading:
            if value not in readings:
                readings[value] = self._read(pool, value, range(1, self._n + 1))
                show(readings[value])
            return readings[value]

        best = at(self._search(at))
        fresh = self._read(pool, best.setting, range(self._n + 1, 2 * self._n + 1))
        return Tuning(
            policy=self._policy,
            setting=self._question.setting,
            value=best.setting,
            target=str(self._target),
            confirmed=self._target.holds_within(fresh.value, hypot(best.mc_error, fresh.mc_error)),
            tuned=best,
            fresh=fresh,
            trials=tuple(reading for _, reading in sorted(readings.items())),
        )

    def _search(self, at: Callable[[float], Reading]) -> float:
        question, low, high = self._question, self._question.low, self._question.high

        def meets(value: float) -> bool:
            return self._target.margin(at(value).value) >= -1e-12

        if question.maximise is not None:
            best = search.peak(lambda x: (at(x).maximised or 0) if meets(x) else -inf, low, high)
            if best is not None:
                return best
        elif meets(low) != meets(high):
            return search.boundary(meets, *((low, high) if meets(low) else (high, low)))
        bound = replace(self._target, exact=False)
        raise InputError(
            f"{bound} is met at {'both ends' if meets(low) else 'neither end'} of the "
            f"range: it is {at(low).value:.4g} at {question.setting} = {low:g}, and "
            f"{at(high).value:.4g} at {high:g}. Change --low or --high."
        )

    def _read(self, pool: Pool, value: float, replicates: range) -> Reading:
        question, table = self._question, self._trials.scores(pool, value, replicates)
        failed = table[(table["metric"] == "failed_fit_rate") & (table["window"] == WHOLE)]
        table = table[table["window"] == question.window]
        if question.species is not None:
            table = table[table["species"].isin([question.species, SYSTEM])]
        rows = table[table["metric"] == self._target.metric].dropna(subset="value")
        if rows.empty:
            raise InputError(
                f"{self._target.metric} has no value at {question.setting} = {value:g}."
            )
        worst = min(rows.itertuples(), key=lambda row: self._target.margin(row.value))
        gains = table[table["metric"] == question.maximise]["value"]
        return Reading(
            setting=value,
            replicates=f"{replicates[0]} to {replicates[-1]}",
            species=worst.species,
            value=worst.value,
            mc_error=0.0 if isnan(worst.mc_error) else worst.mc_error,
            maximised=None if question.maximise is None else float(gains.sum()),
            failed_fit_rate=float(failed["value"].max()),
        )


def _chosen_policy(loaded: Loaded, policy: str | None) -> str:
    policies = list(loaded.experiment.policies)
    if policy is None and len(policies) > 1:
        raise InputError(f"--policy: name the one to tune. Allowed: {', '.join(policies)}.")
    check_names("--policy", "policy", [policy or policies[0]], policies)
    return policy or policies[0]


def _scenarios(loaded: Loaded, question: Question) -> list[str]:
    scenarios = loaded.experiment.scenarios
    if question.scenario is not None:
        check_names("--scenario", "scenario", [question.scenario], list(scenarios))
        return [question.scenario]
    if reference := [name for name, own in scenarios.items() if own.role == "reference"]:
        return reference
    raise InputError("--scenario: no scenario has the role 'reference', so name one.")
