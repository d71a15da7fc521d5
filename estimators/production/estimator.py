"""The surplus production estimator."""

from collections.abc import Sequence

from estimators.production import data, predictions, simulation, starts
from estimators.production.data import FitInputs
from estimators.production.likelihood import Likelihood
from estimators.production.options import EstimatorOptions, FileOptions
from estimators.production.population import History
from mse.arrays import Array
from mse.contracts import Dataset
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.estimator import TapeEstimator


class ProductionModel(AssessmentModel[FitInputs, Likelihood, History]):
    no_start_hint = "Check that the indices and their log_sd are above 0."
    read = staticmethod(data.read)
    check = staticmethod(data.check)
    cold_starts = staticmethod(starts.cold_starts)
    match_catches = staticmethod(starts.match_catchability)
    make_feasible = staticmethod(starts.make_feasible)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)
    simulate = staticmethod(simulation.simulate)

    def sets(self, inputs: FitInputs) -> Sequence[Members]:
        return [(s,) for s in range(len(inputs.species_names))]

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        return Likelihood(inputs, members[0])

    def history(self, inputs: FitInputs, likelihoods: Sequence[Likelihood]) -> History:
        return predictions.history(likelihoods)

    def reference_points(self, history: History) -> dict[str, Array]:
        return history.next_year.reference_points()

    def name(self, inputs: FitInputs) -> str:
        return "A Pella-Tomlinson production model"


class ProductionEstimator(TapeEstimator[FitInputs]):
    """A Pella-Tomlinson surplus production model of each species, from catches and indices."""

    model = ProductionModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    needs = frozenset({"catch", "index"})
    gives = frozenset({"forecast", "biomass", "Fmsy", "Bmsy", "MSY", "B0"})
    f_scale = "catch over biomass"

    def inputs(self, dataset: Dataset) -> FitInputs:
        return FitInputs(dataset, self._options)
