"""The Hydra estimator."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimators.hydra import predictions, starts
from estimators.hydra.data import Assumptions, Inputs, notes, peels, read
from estimators.hydra.likelihood import Likelihood
from estimators.hydra.options import EstimatorOptions, FileOptions
from estimators.hydra.simulation import HydraSampler, stored_likelihood
from mse.arrays import Mask
from mse.contracts import Biology, Dataset, Forecast
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from mse.fitting.simulator import TapeSimulator
from operating_models.hydra.dynamics import History
from operating_models.hydra.operating_model import Hydra

HydraFit = CheckedFit[Inputs, Likelihood, History]


class HydraModel(AssessmentModel[Inputs, Likelihood, History]):
    read = staticmethod(read)
    peels = staticmethod(peels)
    notes = staticmethod(notes)
    cold_starts = staticmethod(starts.cold_starts)
    quantities = staticmethod(predictions.quantities)

    def check(self, inputs: Inputs) -> None:
        inputs.assumptions.check(inputs.dataset.biology, inputs.dataset.observations)

    def sets(self, inputs: Inputs) -> Sequence[Members]:
        return [tuple(range(len(inputs.dataset.biology.stocks)))]

    def likelihood(self, inputs: Inputs, members: Members) -> Likelihood:
        return Likelihood(inputs.dataset, inputs.assumptions)

    def match_new_years(self, likelihood: Likelihood, new: Mask) -> None:
        starts.match_catches(likelihood, passes=2, only=new)

    def history(self, inputs: Inputs, likelihoods: Sequence[Likelihood]) -> History:
        return likelihoods[0].history()

    def forecast(
        self, inputs: Inputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        return likelihoods[0].forecast()

    def describe(self, data: Path | Dataset, inputs: Inputs) -> str:
        return "Hydra, fitted to the observations"

    def why_no_start(self, data: Path | Dataset, fit: HydraFit) -> str:
        return (
            "The likelihood cannot be computed. Look for a catch in a year without time steps, or "
            "by a gear whose discards all survive."
        )

    def details(self, fit: HydraFit, options: FileOptions) -> dict[str, Any]:
        return predictions.details(fit.likelihoods[0])

    def sampler(self, fit: HydraFit) -> HydraSampler:
        return HydraSampler(fit.likelihoods[0])


class HydraEstimator(TapeEstimator[Inputs]):
    """Hydra's multispecies assessment by length, fitted to catches, surveys and stomachs."""

    model = HydraModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    gives = frozenset({"forecast", "per_recruit"})
    f_scale = Hydra.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        self._assumptions = Assumptions.of(options, biology)
        feeding = ("diet",) if self._assumptions.life.feeding.is_predator.any() else ()
        self.needs = frozenset({"catch", "compositions", *feeding})

    def inputs(self, dataset: Dataset) -> Inputs:
        return Inputs(dataset, self._assumptions)

    @classmethod
    @np.errstate(all="ignore")
    def simulator(cls, data: Path | Dataset, options: Any) -> TapeSimulator:
        """Hydra's own files hold too little to fit, so their truth is the parameters they store."""
        if isinstance(data, Dataset):
            return super().simulator(data, options)
        stored, remarks = stored_likelihood(data, options)
        description = f"Hydra, with the parameters stored in {data.resolve().name}"
        return TapeSimulator(cls.model, HydraSampler(stored), description, remarks)
