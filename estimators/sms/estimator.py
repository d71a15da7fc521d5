"""The SMS estimator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.sms import predictions, simulation, starts
from estimators.sms.data import FitInputs, flat_ages, form, read, run_of
from estimators.sms.likelihood import Likelihood
from estimators.sms.options import EstimatorOptions, FileOptions
from mse.contracts import Biology, Dataset, Forecast, Series, by_species
from mse.contracts.original import OriginalResults
from mse.fitting.assessment_model import AssessmentModel, Members
from mse.fitting.estimator import TapeEstimator
from operating_models.sms.dynamics import History, Year, replay
from operating_models.sms.operating_model import Sms
from operating_models.sms.predation import Values


class SmsModel(AssessmentModel[FitInputs, Likelihood, History]):
    no_start_hint = "Look for an SSB of 0, or for predators that need far more food than there is."
    read = staticmethod(read)
    form = staticmethod(form)
    cold_starts = staticmethod(starts.cold_starts)
    match_catches = staticmethod(starts.match_catches)
    start_at_stored = staticmethod(starts.start_at_stored)
    stand_in = staticmethod(starts.stand_in)
    quantities = staticmethod(predictions.quantities)
    details = staticmethod(predictions.details)
    simulate = staticmethod(simulation.simulate)

    def sets(self, inputs: FitInputs) -> Sequence[Members]:
        stocks = range(len(inputs.run.species))
        # A report and a self-test read all the stocks from one likelihood.
        apart = isinstance(inputs.options, EstimatorOptions) and not inputs.run.feeding
        return [(s,) for s in stocks] if apart else [tuple(stocks)]

    def likelihood(self, inputs: FitInputs, members: Members) -> Likelihood:
        return Likelihood(inputs.of(members))

    def refill(self, likelihood: Likelihood, inputs: FitInputs, members: Members) -> bool:
        likelihood.refill(inputs.of(members))
        return True

    def history(self, inputs: FitInputs, likelihoods: Sequence[Likelihood]) -> History:
        return replay(inputs.run, _values(likelihoods))

    def forecast(
        self, inputs: FitInputs, likelihoods: Sequence[Likelihood], history: History
    ) -> Forecast:
        year = Year.after(history, inputs.run.preference(_values(likelihoods)), inputs.run.groups)
        if not isinstance(inputs.options, EstimatorOptions):
            return year
        recruits, past = year.recruits.copy(), history.series.recruits
        for s, n_years in enumerate(_recent_years(inputs.options, inputs.run.species)):
            if n_years:
                recruits[s] = np.exp(np.log(past[-n_years:, s]).mean())
        return replace(year, recruits=recruits, mean_recruits=recruits)

    def reported_series(self, history: History) -> Series:
        return history.published_series

    def original_results(self, inputs: FitInputs) -> OriginalResults | None:
        return inputs.run.original

    def name(self, inputs: FitInputs) -> str:
        return f"SMS {'with' if inputs.run.feeding else 'without'} predation"


class SmsEstimator(TapeEstimator[FitInputs]):
    """SMS's separable catch-at-age assessment, with or without stomach contents."""

    model = SmsModel()
    Options = EstimatorOptions
    FileOptions = FileOptions
    f_scale = Sms.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        super().__init__(options, biology)
        flat_ages(biology, options)
        _recent_years(options, biology.species)
        feeding = ("diet", "ration") if options.predation else ()
        self.needs = frozenset({"catch", "index", "compositions", *feeding})

    def inputs(self, dataset: Dataset) -> FitInputs:
        return FitInputs(run_of(dataset, self._options, self._options.predation), self._options)


def _recent_years(options: EstimatorOptions, species: Sequence[str]) -> list[int]:
    return [int(n) for n in by_species("recent_recruits", options.recent_recruits, species, 0)]


def _values(likelihoods: Sequence[Likelihood]) -> Values:
    return {key: x for own in likelihoods for key, x in own.effects.values().items()}
