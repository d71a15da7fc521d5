"""The herring estimator."""

from collections.abc import Sequence

from estimators.herring import predictions, simulation, starts
from estimators.herring.data import (
    FitInputs,
    fleets_of,
    form,
    from_dataset,
    read,
    structure_of,
    with_options,
)
from estimators.herring.likelihood import Likelihood, likelihood_of
from estimators.herring.options import EstimatorOptions, FileOptions
from mse.arrays import Array, Mask
from mse.contracts import Biology, Dataset
from mse.contracts.original import OriginalResults
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.estimator import TapeEstimator
from mse.fitting.fitted import Optimum
from operating_models.herring.dynamics import History
from operating_models.herring.operating_model import Herring


class HerringModel(AssessmentModel[FitInputs, Likelihood, History]):
    # LS's objective is small, and weak year classes hardly move it.
    largest_gradient = 1e-7
    no_start_hint = (
        "Check that the bounds and the fixed parameters allow a stock that can supply the catches, "
        "and that fecundity is above 0."
    )
    read = staticmethod(read)
    form = staticmethod(form)
    cold_starts = staticmethod(starts.cold_starts)
    make_feasible = staticmethod(starts.make_feasible)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)
    simulate = staticmethod(simulation.simulate)

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        return likelihood_of(inputs)

    def refill(self, likelihood: Likelihood, inputs: FitInputs, members: Members) -> bool:
        likelihood.refill(inputs)
        return True

    def match_catches(self, likelihood: Likelihood, new: Mask) -> None:
        likelihood.match_catches(new)

    def history(self, inputs: FitInputs, likelihoods: Sequence[Likelihood]) -> History:
        return likelihoods[0].last_history()

    def covariance(self, optimum: Optimum[Likelihood], inverse_hessian: Array) -> Array:
        return optimum.restored().covariance(inverse_hessian)

    def original_results(self, inputs: FitInputs) -> OriginalResults | None:
        return inputs.original

    def name(self, inputs: FitInputs) -> str:
        return f"The {inputs.structure.form.upper()} herring model"


class HerringEstimator(TapeEstimator[FitInputs]):
    """Alaska's herring assessments: least squares (LS) or likelihood (HER)."""

    model = HerringModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    needs = frozenset({"catch", "index", "compositions"})
    f_scale = Herring.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        fleets_of(biology)
        options.check(biology.first_year, biology.last_year, structure_of(biology))

    def inputs(self, dataset: Dataset) -> FitInputs:
        return with_options(from_dataset(dataset), self._options, dataset.biology.stocks[0])
