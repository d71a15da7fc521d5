"""The SMS estimator."""

from collections.abc import Sequence
from pathlib import Path

from estimators.sms import predictions, starts
from estimators.sms.data import FitInputs, flat_ages, peels, read, run_of
from estimators.sms.likelihood import Likelihood
from estimators.sms.options import EstimatorOptions, FileOptions
from estimators.sms.simulation import SmsSampler
from mse.contracts import Biology, Dataset, Forecast, Series
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from operating_models.sms.dynamics import History, Year, replay
from operating_models.sms.operating_model import Sms
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Values

SmsFit = CheckedFit[FitInputs, Likelihood, History]


class SmsModel(AssessmentModel[FitInputs, Likelihood, History]):
    read = staticmethod(read)
    peels = staticmethod(peels)
    cold_starts = staticmethod(starts.cold_starts)
    match_new_years = staticmethod(starts.match_new_years)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)

    def sets(self, inputs: FitInputs) -> Sequence[Members]:
        stocks = range(len(inputs.run.species))
        # A report and a self-test read all the stocks from one likelihood.
        apart = isinstance(inputs.options, EstimatorOptions) and not inputs.run.feeding
        return [(s,) for s in stocks] if apart else [tuple(stocks)]

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        return Likelihood(_run_of(inputs.run, members))

    def stand_in(self, inputs: FitInputs, members: Members) -> Likelihood:
        return starts.stand_in(_run_of(inputs.run, members))

    def history(self, inputs: FitInputs, likelihoods: Sequence[Likelihood]) -> History:
        return replay(inputs.run, _values(likelihoods))

    def forecast(
        self, inputs: FitInputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        return Year.after(history, inputs.run.preference(_values(likelihoods)), inputs.run.groups)

    def reported_series(self, history: History) -> Series:
        return history.published_series

    def describe(self, data: Path | Dataset, inputs: FitInputs) -> str:
        source = data.resolve().name if isinstance(data, Path) else "data in the common schema"
        return f"SMS {'with' if inputs.run.feeding else 'without'} predation, fitted to {source}"

    def notes(self, inputs: FitInputs) -> Sequence[str]:
        return inputs.run.notes

    def why_no_start(self, data: Path | Dataset, fit: SmsFit) -> str:
        return (
            f"The likelihood cannot be computed for {fit.broken_components}. Look for an SSB of 0, "
            "or for predators that need far more food than there is."
        )

    def sampler(self, fit: SmsFit) -> SmsSampler:
        return SmsSampler(fit.likelihoods[0])


class SmsEstimator(TapeEstimator[FitInputs]):
    """SMS's separable catch-at-age assessment, with or without stomach contents."""

    model = SmsModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Sms.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        flat_ages(biology, options)
        feeding = ("diet", "ration") if options.predation else ()
        self.needs = frozenset({"catch", "index", "compositions", *feeding})

    def inputs(self, dataset: Dataset) -> FitInputs:
        return FitInputs(run_of(dataset, self._options, self._options.predation), self._options)


def _run_of(run: Inputs, members: Members) -> Inputs:
    return run if len(members) == len(run.species) else run.only(*members)


def _values(likelihoods: Sequence[Likelihood]) -> Values:
    return {key: x for own in likelihoods for key, x in own.effects.values().items()}
