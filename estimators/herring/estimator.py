"""The herring estimator."""

from collections.abc import Sequence
from pathlib import Path

from estimators.herring import predictions, starts
from estimators.herring.data import (
    FitInputs,
    fleets_of,
    from_dataset,
    peels,
    read,
    structure_of,
    with_options,
)
from estimators.herring.likelihood import Likelihood, likelihood_of
from estimators.herring.options import EstimatorOptions, FileOptions
from estimators.herring.simulation import HerringSampler
from mse.arrays import Array
from mse.contracts import Biology, Dataset, Forecast
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from mse.fitting.fitted import Optimum
from operating_models.herring.dynamics import History
from operating_models.herring.operating_model import Herring


class HerringModel(AssessmentModel[FitInputs, Likelihood, History]):
    # LS's objective is small, and weak year classes hardly move it.
    largest_gradient = 1e-7
    read = staticmethod(read)
    peels = staticmethod(peels)
    cold_starts = staticmethod(starts.cold_starts)
    make_feasible = staticmethod(starts.make_feasible)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)
    sampler = staticmethod(HerringSampler)

    def sets(self, inputs: FitInputs) -> Sequence[Members]:
        return [(0,)]

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        return likelihood_of(inputs)

    def covariance(self, optimum: Optimum[Likelihood], inverse_hessian: Array) -> Array:
        return optimum.restored().covariance(inverse_hessian)

    def history(self, inputs: FitInputs, likelihoods: Sequence[Likelihood]) -> History:
        return likelihoods[0].history()

    def forecast(
        self, inputs: FitInputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        return history.forecast()

    def describe(self, data: Path | Dataset, inputs: FitInputs) -> str:
        source = "the observations" if isinstance(data, Dataset) else data.resolve().name
        return f"The {inputs.structure.form.upper()} herring model, fitted to {source}"

    def notes(self, inputs: FitInputs) -> Sequence[str]:
        return inputs.notes

    def why_no_start(
        self, data: Path | Dataset, fit: CheckedFit[FitInputs, Likelihood, History]
    ) -> str:
        return (
            "The objective has no value at any start. Check that the bounds and the fixed "
            "parameters allow a stock that can supply the catches, and that fecundity is above 0."
        )


class HerringEstimator(TapeEstimator[FitInputs]):
    """Alaska's catch-conditioned herring assessments: least squares (LS) or likelihood (HER)."""

    model = HerringModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    needs = frozenset({"catch", "index", "compositions"})
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Herring.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        fleets_of(biology)
        options.check(biology.first_year, biology.last_year, structure_of(biology))

    def inputs(self, dataset: Dataset) -> FitInputs:
        return with_options(from_dataset(dataset), self._options, dataset.biology.stocks[0])
