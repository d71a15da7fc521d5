"""The Hydra estimator."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimators.hydra import predictions, simulation, starts
from estimators.hydra.data import Assumptions, FitInputs, read
from estimators.hydra.likelihood.general import Likelihood
from estimators.hydra.likelihood.original import OriginalLikelihood
from estimators.hydra.options import EstimatorOptions, FileOptions
from mse.contracts import Biology, Dataset, Forecast
from mse.contracts.original import OriginalResults
from mse.contracts.trial import Quantities
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.estimator import TapeEstimator
from mse.fitting.simulator import TapeSimulator
from operating_models.hydra.dynamics import History
from operating_models.hydra.operating_model import Hydra
from operating_models.hydra.reader.files import is_estimation_version


class HydraModel(AssessmentModel[FitInputs, Likelihood, History]):
    no_start_hint = (
        "Look for a catch in a year without time steps, or by a gear whose discards all survive."
    )
    read = staticmethod(read)
    cold_starts = staticmethod(starts.cold_starts)
    match_catches = staticmethod(starts.match_catches)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)
    simulate = staticmethod(simulation.simulate)

    def check(self, inputs: FitInputs) -> None:
        inputs.assumptions.check(inputs.dataset.biology, inputs.dataset.observations)

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        kind = OriginalLikelihood if inputs.is_original else Likelihood
        return kind(inputs.dataset, inputs.assumptions)

    def start_at_stored(self, inputs: FitInputs, members: Members) -> Likelihood | None:
        if inputs.stored is None:
            return None
        likelihood = OriginalLikelihood(inputs.dataset, inputs.assumptions)
        likelihood.move_to(inputs.stored)
        return likelihood

    def original_results(self, inputs: FitInputs) -> OriginalResults | None:
        return inputs.results

    def forecast(
        self, inputs: FitInputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        return likelihoods[0].forecast()

    def name(self, inputs: FitInputs) -> str:
        return "Hydra's estimation version" if inputs.is_original else "Hydra"

    def truth(self, likelihoods: Sequence[Likelihood]) -> Quantities:
        return simulation.recoverable(self.with_parameters(likelihoods))


class HydraEstimator(TapeEstimator[FitInputs]):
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

    def inputs(self, dataset: Dataset) -> FitInputs:
        return FitInputs(dataset, self._assumptions)

    @classmethod
    @np.errstate(all="ignore")
    def simulator(cls, data: Path | Dataset, options: Any) -> TapeSimulator:
        """The simulator's files hold too little to fit, so their truth is the stored parameters."""
        if isinstance(data, Dataset) or is_estimation_version(data):
            return super().simulator(data, options)
        stored, remarks = simulation.stored_likelihood(data, options)
        description = f"Hydra, with the parameters stored in {data.resolve().name}"
        inputs = FitInputs(stored.dataset, stored.assumptions)
        return TapeSimulator(cls.model, inputs, [stored], description, remarks)
