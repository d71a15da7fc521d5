"""The CEATTLE estimator, as the loop and the operating model call it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.ceattle.draws import HistoryDraws
from estimators.ceattle.model import Model, history_of, independent_sets
from estimators.ceattle.settings import Settings
from estimators.ceattle.simulator import CeattleSimulator
from estimators.ceattle.solve import Fitted, solve, stand_in
from estimators.ceattle.standalone import StandaloneOptions, check_dataset, fit_file
from estimators.ceattle.system_fit import SystemFit, fit_system
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.gain import Gain
from mse.fitting.refitting import Checking, Outcome, fit_apart, outcome_of, statuses
from mse.fitting.warm_start import WarmStart
from operating_models.ceattle.fit_options import FitOptions
from operating_models.ceattle.operating_model import Ceattle


class EstimatorOptions(Checking, FitOptions):
    """The settings of a fit, and of its verdict in the loop."""


class Memory(NamedTuple):
    """An independent set of species' last converged fit. Only the pilot measures its `gain`."""

    start: WarmStart | None = None
    gain: Gain | None = None


class CeattleEstimator:
    """CEATTLE's statistical catch-at-age assessment, with or without predation."""

    Options = EstimatorOptions
    FileOptions = StandaloneOptions
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Ceattle.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        self._options = options
        self._settings = Settings.of(options, biology)
        self._sets = independent_sets(biology, self._settings)
        feeding = ("diet", "ration") if options.predation else ()
        self.needs = frozenset({"catch", "compositions", *feeding})

    def check(self, biology: Biology, history: Observations) -> None:
        check_dataset(Dataset(biology.through(history.last_year), history), self._options)

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def assess(self, evidence: Evidence) -> Assessment:
        dataset = Dataset(evidence.biology, evidence.observations)
        starts = self._starts(evidence)
        is_pilot = evidence.streams is not None and evidence.streams.replicate == 0
        outcomes = fit_apart(lambda i: self._fit(dataset, self._sets[i], starts[i]), len(starts))
        history = history_of(
            [
                fitted.restored() if fitted else stand_in(dataset, self._settings, own, start.start)
                for own, start, (fitted, *_) in zip(self._sets, starts, outcomes, strict=True)
            ]
        )
        return Assessment(
            series=history.series,
            forecast=history.forecast(),
            memory=tuple(
                _remembered(outcome, own.start, is_pilot)
                for outcome, own in zip(outcomes, starts, strict=True)
            ),
            **statuses(self._sets, outcomes),
        )

    def _starts(self, evidence: Evidence) -> list[Memory]:
        """The replicate's last fit with the pilot's gain since then, or else the pilot's fit."""
        blank = [Memory()] * len(self._sets)
        return [
            Memory(own.start, lent.gain) if own.start else Memory(lent.start)
            for own, lent in zip(evidence.memory or blank, evidence.pilot or blank, strict=True)
        ]

    def _fit(self, dataset: Dataset, members: tuple[int, ...], memory: Memory) -> Outcome[Fitted]:
        model, tolerance = Model(dataset, self._settings, members), self._options.tolerance
        fitted = solve(model, tolerance, memory.start, gain=memory.gain)
        return outcome_of(fitted, self._options, warm=memory.start is not None)

    @staticmethod
    def lend(memory: tuple[Memory, ...]) -> tuple[Memory, ...]:
        return tuple(Memory(gain=own.gain) for own in memory)

    @staticmethod
    def reconstruct(dataset: Dataset, options: FitOptions) -> SystemFit:
        """A polished fit with a full verdict, to condition an operating model on."""
        return fit_system(dataset, Settings.of(options, dataset.biology))

    @staticmethod
    def draws(fit: SystemFit) -> HistoryDraws:
        return HistoryDraws.of(fit)

    @staticmethod
    def fit(data: Path | Dataset, options: StandaloneOptions) -> Fit:
        return fit_file(data, options)

    @staticmethod
    def simulator(data: Path | Dataset, options: StandaloneOptions) -> CeattleSimulator:
        return CeattleSimulator(data, options)


def _remembered(outcome: Outcome[Fitted], warm: WarmStart | None, is_pilot: bool) -> Memory:
    fitted = outcome.result
    if fitted is None or outcome.status != FitStatus.CONVERGED:
        return Memory(warm)
    return Memory(*fitted.measured(warm)) if is_pilot else Memory(fitted.warm_start)
