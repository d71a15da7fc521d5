"""From a tuning question to its answer, confirmed on fresh replicates."""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import compress
from math import inf, isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mse.cautions import listed, warn
from mse.contracts.options import check_names
from mse.errors import InputError, located
from mse.experiment.loading import Loaded
from mse.metrics.intervals import interval, margin_of
from mse.metrics.scoring import SYSTEM
from mse.metrics.standard import MOST_ERRORS
from mse.running.pool import Pool, open_pool
from mse.storage.files import check_folder
from mse.tuning import search
from mse.tuning.answer import Tuning
from mse.tuning.confirmation import confirmation
from mse.tuning.outcome import Outcome
from mse.tuning.reading import Reading
from mse.tuning.target import Target
from mse.tuning.trials import Trials

_RISKS = ("risk_1", "risk_2", "risk_3")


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
        self._n, self._metric = experiment.replicates, metrics[target.metric]
        self._species = [question.species] if question.species else self._trials.species
        self._errors: dict[float, str] = {}  # the first of each trial
        self._starts_low = set(self._species)  # in every trial so far
        warn(self._trials.cautions(question.high))

    def run(self, pool: Pool, show: Callable[[Reading], None]) -> Tuning:
        readings: dict[float, Reading] = {}

        def at(value: float) -> Reading:
            if value not in readings:
                readings[value] = self._read(pool, value, range(1, self._n + 1))
                show(readings[value])
            return readings[value]

        best = at(self._search(at))
        self._check_errors(best, list(readings.values()))
        fresh = self._read(pool, best.setting, range(self._n + 1, 2 * self._n + 1))
        if not fresh.can_be_judged:
            raise InputError(self._too_many_errors(fresh))
        return Tuning(
            policy=self._policy,
            setting=self._question.setting,
            value=best.setting,
            target=str(self._target),
            tuned=best,
            fresh=fresh,
            trials=tuple(reading for _, reading in sorted(readings.items())),
            **asdict(confirmation(self._target, self._metric, best, fresh, self._n)),
        )

    def _meets(self, reading: Reading) -> bool:
        return reading.can_be_judged and self._target.is_met_by(reading.value)

    def _search(self, at: Callable[[float], Reading]) -> float:
        question, low, high = self._question, self._question.low, self._question.high

        def meets(value: float) -> bool:
            return self._meets(at(value))

        if question.maximise is not None:
            best = search.peak(lambda x: (at(x).maximised or 0) if meets(x) else -inf, low, high)
            if best is not None:
                return best
        elif meets(low) != meets(high):
            return search.boundary(meets, *((low, high) if meets(low) else (high, low)))
        raise InputError(self._no_answer(at(low), at(high)))

    def _no_answer(self, low: Reading, high: Reading) -> str:
        for end in low, high:
            if not end.can_be_judged:
                return self._too_many_errors(end)
        met, advice = self._meets(low), "Change --low or --high."
        if not met and self._metric.name in _RISKS and self._starts_low:
            names = listed(name for name in self._species if name in self._starts_low)
            advice = f"SSB starts below its limit for {names}, which no setting can change. "
            advice += self._later_windows()
        bound = replace(self._target, exact=False)
        return (
            f"{bound} is met at {'both ends' if met else 'neither end'} "
            f"of the range: it is {low.value:.4g} at {self._question.setting} = {low.setting:g}, "
            f"and {high.value:.4g} at {high.setting:g}. {advice}"
        )

    def _later_windows(self) -> str:
        windows = self._trials.scoring.windows
        later = [
            k for k, own in windows.items() if own.start > windows[self._question.window].start
        ]
        if later:
            return f"Leave it time to rebuild with --window {' or '.join(later)}."
        return "Leave it time to rebuild, with more --years and a later --window."

    def _check_errors(self, best: Reading, readings: list[Reading]) -> None:
        """A bisection that ends beside errors has found where they begin, and not the target."""
        missed = [own for own in readings if not self._meets(own)]
        missed.sort(key=lambda own: abs(own.setting - best.setting))
        if self._question.maximise is None and not missed[0].can_be_judged:
            raise InputError(self._too_many_errors(missed[0]))
        if left_out := [own for own in missed if not own.can_be_judged]:
            warn([f"Some trials were left out: {self._too_many_errors(left_out[0])}"])

    def _too_many_errors(self, reading: Reading) -> str:
        return (
            f"with {self._question.setting} = {reading.setting:g}, the policy raises an error in "
            f"{reading.error_rate:.1%} of years, and above {MOST_ERRORS:.0%} it cannot be judged. "
            f"First, {self._errors[reading.setting]} Mend that, or change --low or --high."
        )

    def _read(self, pool: Pool, value: float, replicates: range) -> Reading:
        question, outcome = self._question, self._trials.outcome(pool, value, replicates)
        self._check_yardsticks(outcome)
        self._errors[value] = outcome.first_error
        self._starts_low &= set(compress(self._trials.species, outcome.starts_below_limit()))
        rows, gains = (self._rows(outcome, own) for own in (self._metric.name, question.maximise))
        error_rate = outcome.highest("error_rate")
        if rows["value"].isna().all() and error_rate <= MOST_ERRORS:
            raise InputError(f"{self._metric.name} has no value at {question.setting} = {value:g}.")
        mean, error, count = rows[["value", "mc_error", "replicates"]].to_numpy(float).T
        error = np.nan_to_num(error)
        low, high = interval(self._metric, mean, np.nan_to_num(margin_of(error, count)), count)
        worst = np.nan_to_num([self._target.margin(x) for x in mean], nan=inf).argmin()
        return Reading(
            setting=value,
            replicates=f"{replicates[0]} to {replicates[-1]}",
            species=rows["species"].iloc[worst],
            value=float(mean[worst]),
            mc_error=float(error[worst]),
            # Wilson's interval of 0 starts at 0, but for rounding.
            low=round(float(low[worst]), 14) + 0.0,
            high=round(float(high[worst]), 14),
            maximised=None if question.maximise is None else float(gains["value"].sum()),
            failed_fit_rate=outcome.highest("failed_fit_rate"),
            error_rate=error_rate,
        )

    def _rows(self, outcome: Outcome, metric: str | None) -> pd.DataFrame:
        rows = outcome.rows(metric, self._question.window)
        return rows[rows["species"].isin([*self._species, SYSTEM])]

    def _check_yardsticks(self, outcome: Outcome) -> None:
        """Leaving such a stock out would tune for the others at its cost."""
        years = self._trials.scoring.windows[self._question.window]
        for name in self._species:
            if lacking := outcome.lacking(self._metric, years, self._trials.species.index(name)):
                raise InputError(
                    f"{self._metric.name} cannot be judged for {name}, which has no unfished state "
                    f"or no credible target to measure it against. Give it {listed(lacking)} under "
                    "[metrics], or tune for another stock with --species."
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
