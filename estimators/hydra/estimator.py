"""The Hydra estimator, as the loop and the commands call it."""

from pathlib import Path

import numpy as np

from estimators.hydra.model import Model
from estimators.hydra.options import EstimatorOptions, StandaloneOptions
from estimators.hydra.premises import Premises
from estimators.hydra.simulator import HydraSimulator
from estimators.hydra.solve import solve
from estimators.hydra.standalone import fit_data
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.refitting import last_memory, status_of
from operating_models.hydra.operating_model import Hydra


class HydraEstimator:
    """Hydra's multispecies assessment by length, fitted to catches, surveys and stomachs."""

    Options = EstimatorOptions
    FileOptions = StandaloneOptions
    gives = frozenset({"forecast", "per_recruit"})
    f_scale = Hydra.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        self._options, self._premises = options, Premises.of(options, biology)
        feeding = ("diet",) if self._premises.life.feeding.is_predator.any() else ()
        self.needs = frozenset({"catch", "compositions", *feeding})

    def check(self, biology: Biology, history: Observations) -> None:
        self._premises.check(biology, history)

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def assess(self, evidence: Evidence) -> Assessment:
        model = Model(Dataset(evidence.biology, evidence.observations), self._premises)
        start = last_memory(evidence)
        fitted = solve(model, self._options.tolerance, start)
        status = status_of(fitted, self._options, warm=start is not None)
        return Assessment(
            series=fitted.restored().course().series,
            forecast=model.forecast(),
            status=status,
            max_gradient=fitted.solution.max_gradient,
            memory=fitted.warm_start if status == FitStatus.CONVERGED else start,
        )

    @staticmethod
    def fit(data: Path | Dataset, options: StandaloneOptions) -> Fit:
        return fit_data(data, options)

    @staticmethod
    def simulator(data: Path | Dataset, options: StandaloneOptions) -> HydraSimulator:
        return HydraSimulator(data, options)
