"""The CEATTLE estimator, as the loop and the operating model call it."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from estimators.ceattle.draws import HistoryDraws
from estimators.ceattle.model import Model, independent_sets
from estimators.ceattle.settings import Settings
from estimators.ceattle.simulator import CeattleSimulator
from estimators.ceattle.solve import Fitted, solve
from estimators.ceattle.standalone import StandaloneOptions, check_dataset, fit_file
from estimators.ceattle.system_fit import SystemFit, fit_system, history_at
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.fitted import GRADIENT_LIMIT
from mse.fitting.gain import Gain
from mse.fitting.verdict import full_verdict, quick_verdict
from mse.fitting.warm_start import WarmStart
from operating_models.ceattle.fit_options import FitOptions


class EstimatorOptions(FitOptions):
    """A `verdict` of "full" computes each refit's Hessian, at about ten times the cost."""

    tolerance: Annotated[float, Field(ge=1e-9, le=1)] = GRADIENT_LIMIT
    verdict: Literal["quick", "full"] = "quick"


class Memory(NamedTuple):
    """An independent set of species' last converged fit. Only the pilot measures its `gain`."""

    start: WarmStart | None = None
    gain: Gain | None = None


class CeattleEstimator:
    """CEATTLE's statistical catch-at-age assessment, with or without predation."""

    Options = EstimatorOptions
    FileOptions = StandaloneOptions
    gives = frozenset({"forecast", "per_recruit"})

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
        dataset, blank = (
            Dataset(evidence.biology, evidence.observations),
            [Memory()] * len(self._sets),
        )
        earlier, pilot = evidence.memory or blank, evidence.pilot or blank
        fits = [
            solve(
                Model(dataset, self._settings, members),
                self._options.tolerance,
                own.start,
                gain=lent.gain,
            )
            for members, own, lent in zip(self._sets, earlier, pilot, strict=True)
        ]
        history = history_at(fits)
        sound = [self._is_sound(fitted) for fitted in fits]
        is_pilot = evidence.streams is not None and evidence.streams.replicate == 0
        return Assessment(
            series=history.series,
            forecast=history.forecast(),
            status=FitStatus.CONVERGED if all(sound) else FitStatus.NOT_CONVERGED,
            max_gradient=float(np.max([fitted.solution.max_gradient for fitted in fits])),
            memory=tuple(
                _remembered(fitted, own.start, is_pilot) if converged else Memory(own.start)
                for fitted, own, converged in zip(fits, earlier, sound, strict=True)
            ),
        )

    @staticmethod
    def lend(memory: tuple[Memory, ...]) -> tuple[Memory, ...]:
        return tuple(Memory(gain=own.gain) for own in memory)

    def _is_sound(self, fitted: Fitted) -> bool:
        judge = full_verdict if self._options.verdict == "full" else quick_verdict
        return judge(fitted.model.tape, fitted.solution, self._options.tolerance).converged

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


def _remembered(fitted: Fitted, warm: WarmStart | None, is_pilot: bool) -> Memory:
    return Memory(*fitted.measured(warm)) if is_pilot else Memory(fitted.warm_start)
