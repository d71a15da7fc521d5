"""The SMS estimator."""

from collections.abc import Sequence
from pathlib import Path

from estimators.sms import predictions, starts
from estimators.sms.data import Inputs, peels, read
from estimators.sms.model import Model
from estimators.sms.options import EstimatorOptions, FileOptions
from estimators.sms.schema import flat_ages, run_of
from estimators.sms.simulation import SmsSampler
from mse.contracts import Biology, Dataset, Forecast, Series
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from mse.fitting.search import Search
from operating_models.sms.feeding import Values
from operating_models.sms.history import History
from operating_models.sms.operating_model import Sms
from operating_models.sms.run import Run
from operating_models.sms.year import Year

SmsFit = CheckedFit[Inputs, Model, History]


class SmsModel(AssessmentModel[Inputs, Model, History]):
    search = Search(
        polish=1e-6,
        retry_rebuilds=True,
        fits_sets_together=True,
        jitter_keeps_curvature=True,
        tolerance_follows_error=True,
    )
    read = staticmethod(read)
    peels = staticmethod(peels)
    cold_starts = staticmethod(starts.cold_starts)
    match_new_years = staticmethod(starts.match_new_years)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)

    def sets(self, inputs: Inputs) -> Sequence[Members]:
        stocks = range(len(inputs.run.species))
        return [tuple(stocks)] if inputs.run.feeding else [(s,) for s in stocks]

    def likelihood(self, inputs: Inputs, members: Members) -> Model:
        return Model(_run_of(inputs.run, members))

    def stand_in(self, inputs: Inputs, members: Members) -> Model:
        return starts.stand_in(_run_of(inputs.run, members))

    def history(self, inputs: Inputs, likelihoods: Sequence[Model]) -> History:
        return inputs.run.replay(_values(likelihoods))

    def forecast(self, inputs: Inputs, likelihoods: Sequence[Model], history: History) -> Forecast:
        return Year.after(history, inputs.run.preference(_values(likelihoods)), inputs.run.groups)

    def reported_series(self, history: History) -> Series:
        return history.published_series

    def describe(self, data: Path | Dataset, inputs: Inputs) -> str:
        source = data.resolve().name if isinstance(data, Path) else "data in the common schema"
        return f"SMS {'with' if inputs.run.feeding else 'without'} predation, fitted to {source}"

    def notes(self, inputs: Inputs) -> Sequence[str]:
        return inputs.run.notes

    def why_no_start(self, data: Path | Dataset, fit: SmsFit) -> str:
        return (
            f"The likelihood cannot be computed for {fit.broken_components}. Look for an SSB of 0, "
            "or for predators that need far more food than there is."
        )

    def sampler(self, fit: SmsFit) -> SmsSampler:
        return SmsSampler(fit.likelihoods[0])


class SmsEstimator(TapeEstimator[Inputs]):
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

    def inputs(self, dataset: Dataset) -> Inputs:
        return Inputs(run_of(dataset, self._options, self._options.predation), self._options)


def _run_of(run: Run, members: Members) -> Run:
    return run if len(members) == len(run.species) else run.only(*members)


def _values(likelihoods: Sequence[Model]) -> Values:
    return {key: x for own in likelihoods for key, x in own.ledger.values().items()}
