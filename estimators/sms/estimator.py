"""The SMS estimator, as the loop, `mse fit` and `mse self-test` call it."""

from pathlib import Path

import numpy as np

from estimators.sms.options import EstimatorOptions, StandaloneOptions, with_year_effects
from estimators.sms.schema import flat_ages, run_of
from estimators.sms.simulator import SmsSimulator
from estimators.sms.solve import Fitted, solve, stand_in
from estimators.sms.standalone import fit_data
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.refitting import Outcome, fit_apart, last_memory, outcome_of, statuses
from mse.fitting.warm_start import WarmStart
from operating_models.sms.feeding import Values
from operating_models.sms.operating_model import Sms
from operating_models.sms.run import Run
from operating_models.sms.year import Year


class SmsEstimator:
    """SMS's separable catch-at-age assessment, with or without stomach contents."""

    Options = EstimatorOptions
    FileOptions = StandaloneOptions
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    f_scale = Sms.f_scale

    def __init__(self, options: EstimatorOptions, biology: Biology) -> None:
        self._options = options
        flat_ages(biology, options)
        feeding = ("diet", "ration") if options.predation else ()
        self.needs = frozenset({"catch", "index", "compositions", *feeding})

    def check(self, biology: Biology, history: Observations) -> None:
        self._run(biology.through(history.last_year), history)

    def _run(self, biology: Biology, observations: Observations) -> Run:
        run = run_of(Dataset(biology, observations), self._options, self._options.predation)
        return with_year_effects(run, self._options)

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def assess(self, evidence: Evidence) -> Assessment:
        run = self._run(evidence.biology, evidence.observations)
        stocks = range(len(run.species))
        parts = [run] if run.feeding else [run.only(s) for s in stocks]
        starts = last_memory(evidence) or [None] * len(parts)
        outcomes = fit_apart(lambda i: self._fit(parts[i], starts[i]), len(parts))
        values = Values()
        for part, start, (fitted, *_) in zip(parts, starts, outcomes, strict=True):
            values |= fitted.values if fitted else stand_in(part, start)
        history = run.replay(values)
        return Assessment(
            series=history.series,
            forecast=Year.after(history, run.preference(values), run.groups),
            memory=tuple(
                fitted.warm_start if fitted and status == FitStatus.CONVERGED else start
                for start, (fitted, status, _) in zip(starts, outcomes, strict=True)
            ),
            **statuses([stocks] if run.feeding else [[s] for s in stocks], outcomes),
        )

    def _fit(self, run: Run, warm: WarmStart | None) -> Outcome[Fitted]:
        fitted = solve(run, self._options.tolerance, warm)
        return outcome_of(fitted, self._options, warm=warm is not None)

    @staticmethod
    def fit(data: Path | Dataset, options: StandaloneOptions) -> Fit:
        return fit_data(data, options)

    @staticmethod
    def simulator(data: Path | Dataset, options: StandaloneOptions) -> SmsSimulator:
        return SmsSimulator(data, options)
