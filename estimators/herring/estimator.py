"""The herring estimator, as the loop and the commands call it."""

from pathlib import Path
from typing import Literal

import numpy as np

from estimators.herring.schema import design_of, fleets_of, run_of
from estimators.herring.settings import EstimatorOptions, setup_of
from estimators.herring.simulator import HerringSimulator
from estimators.herring.solve import solve
from estimators.herring.standalone import StandaloneOptions, fit_data
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.refitting import last_memory
from operating_models.herring.operating_model import Herring


class LoopOptions(EstimatorOptions):
    """A `verdict` of "full" computes each refit's Hessian."""

    verdict: Literal["quick", "full"] = "quick"


class HerringEstimator:
    """Alaska's catch-conditioned herring assessments: least squares (LS) or likelihood (HER)."""

    Options = LoopOptions
    FileOptions = StandaloneOptions
    needs = frozenset({"catch", "index", "compositions"})
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Herring.f_scale

    def __init__(self, options: LoopOptions, biology: Biology) -> None:
        fleets_of(biology)
        options.check(biology.first_year, biology.last_year, design_of(biology))
        self._options = options

    def check(self, biology: Biology, history: Observations) -> None:
        run_of(Dataset(biology.through(history.last_year), history))

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def assess(self, evidence: Evidence) -> Assessment:
        run = run_of(Dataset(evidence.biology, evidence.observations))
        setup = setup_of(run, self._options, evidence.biology.stocks[0])
        fitted = solve(setup, last_memory(evidence))
        quick = self._options.verdict == "quick"
        converged = fitted.seems_converged if quick else fitted.verdict.converged
        return Assessment(
            series=fitted.history.series,
            forecast=fitted.history.forecast(),
            status=FitStatus.CONVERGED if converged else FitStatus.NOT_CONVERGED,
            max_gradient=fitted.solution.max_gradient,
            memory=fitted.warm_start if converged else evidence.memory,
        )

    @staticmethod
    def fit(data: Path | Dataset, options: StandaloneOptions) -> Fit:
        return fit_data(data, options)

    @staticmethod
    def simulator(data: Path | Dataset, options: StandaloneOptions) -> HerringSimulator:
        return HerringSimulator(data, options)
