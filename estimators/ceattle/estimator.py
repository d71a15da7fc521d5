"""The CEATTLE estimator."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.ceattle import predictions, starts
from estimators.ceattle.data import Inputs, check_dataset, independent_sets, peels, read
from estimators.ceattle.likelihood import Likelihood
from estimators.ceattle.options import EstimatorOptions, FileOptions, Settings
from estimators.ceattle.simulation import CeattleSampler
from mse.arrays import Mask
from mse.contracts import Biology, Dataset, Forecast
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from operating_models.ceattle.dynamics import History
from operating_models.ceattle.operating_model import Ceattle


class CeattleModel(AssessmentModel[Inputs, Likelihood, History]):
    read = staticmethod(read)
    peels = staticmethod(peels)
    cold_starts = staticmethod(starts.cold_starts)
    stand_in = staticmethod(starts.stand_in)
    quantities = staticmethod(predictions.quantities)
    log_sd = staticmethod(predictions.estimated_log_sd)
    details = staticmethod(predictions.details)
    sampler = staticmethod(CeattleSampler)

    def check(self, inputs: Inputs) -> None:
        check_dataset(inputs.dataset, inputs.settings.predation)

    def sets(self, inputs: Inputs) -> Sequence[Members]:
        return inputs.sets

    def likelihood(self, inputs: Inputs, members: Members) -> Likelihood:
        return Likelihood(inputs.dataset, inputs.settings, members)

    def match_new_years(self, likelihood: Likelihood, new: Mask) -> None:
        starts.match_catches(likelihood, passes=1, only=new)

    def history(self, inputs: Inputs, likelihoods: Sequence[Likelihood]) -> History:
        return predictions.history_of(likelihoods)

    def forecast(
        self, inputs: Inputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        return history.forecast()

    def describe(self, data: Path | Dataset, inputs: Inputs) -> str:
        estimated = ", with M estimated" if any(inputs.settings.estimate_m) else ""
        predation = "with" if inputs.settings.predation else "without"
        in_schema = "observations in the common schema"
        source = in_schema if isinstance(data, Dataset) else data.resolve().name
        return f"CEATTLE {predation} predation{estimated}, fitted to {source}"

    def notes(self, inputs: Inputs) -> Sequence[str]:
        return inputs.dataset.notes

    def why_no_start(
        self, data: Path | Dataset, fit: CheckedFit[Inputs, Likelihood, History]
    ) -> str:
        place = "" if isinstance(data, Dataset) else f"{data}: "
        if fit.inputs.settings.predation and np.isnan(fit.history.m2).any():
            return (
                f"{place}predation mortality has no solution, because predators need more than "
                "their prey can supply. Check the units of ration_data, other_food and the weights."
            )
        return (
            f"{place}the likelihood cannot be computed for {fit.broken_components}. Look for an "
            "observation where selectivity or weight is 0 at every age."
        )


class CeattleEstimator(TapeEstimator[Inputs]):
    """CEATTLE's statistical catch-at-age assessment, with or without predation."""

    model = CeattleModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Ceattle.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        self._settings = Settings.of(options, biology)
        self._sets = independent_sets(biology, self._settings)
        feeding = ("diet", "ration") if options.predation else ()
        self.needs = frozenset({"catch", "compositions", *feeding})

    def inputs(self, dataset: Dataset) -> Inputs:
        return Inputs(dataset, self._settings, self._sets)
