"""The CEATTLE estimator, as the loop and the operating model call it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimators.ceattle.draws import HistoryDraws
from estimators.ceattle.model import Model, history_of, independent_sets
from estimators.ceattle.settings import Settings
from estimators.ceattle.simulator import CeattleSimulator
from estimators.ceattle.solve import solve
from estimators.ceattle.standalone import StandaloneOptions, check_dataset, fit_file
from estimators.ceattle.system_fit import GRADIENT_LIMIT, SystemFit, fit_system
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.verdict import full_verdict, quick_verdict
from mse.fitting.warm_start import WarmStart
from operating_models.ceattle.fit_options import FitOptions


class EstimatorOptions(FitOptions):
    """A `verdict` of "full" computes each refit's Hessian, at about ten times the cost."""

    tolerance: Annotated[float, Field(ge=1e-9, le=1)] = GRADIENT_LIMIT
    verdict: Literal["quick", "full"] = "quick"


@dataclass(frozen=True)
class Memory:
    """For each independent set of species, its last converged fit."""

    starts: tuple[WarmStart | None, ...]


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
        check_dataset(Dataset(biology, history), self._options)

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def assess(self, evidence: Evidence) -> Assessment:
        dataset, tolerance = (
            Dataset(evidence.biology, evidence.observations),
            self._options.tolerance,
        )
        judge = full_verdict if self._options.verdict == "full" else quick_verdict
        earlier = evidence.memory.starts if evidence.memory else (None,) * len(self._sets)
        fits, starts, converged = [], [], True
        for members, warm in zip(self._sets, earlier, strict=True):
            fitted = solve(Model(dataset, self._settings, members), tolerance, warm)
            sound = judge(fitted.model.tape, fitted.solution, tolerance).converged
            fitted.restore()
            fits.append(fitted)
            starts.append(fitted.warm_start if sound else warm)
            converged &= sound
        history = history_of([fitted.model for fitted in fits])
        return Assessment(
            series=history.series,
            forecast=history.forecast(),
            status=FitStatus.CONVERGED if converged else FitStatus.NOT_CONVERGED,
            max_gradient=float(np.max([fitted.solution.max_gradient for fitted in fits])),
            memory=Memory(tuple(starts)),
        )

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
