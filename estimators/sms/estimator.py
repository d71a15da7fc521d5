"""The SMS estimator, as the loop, `mse fit` and `mse self-test` call it."""

from pathlib import Path

import numpy as np

from estimators.sms.judging import judged
from estimators.sms.options import EstimatorOptions, StandaloneOptions, with_year_effects
from estimators.sms.schema import flat_ages, run_of
from estimators.sms.simulator import SmsSimulator
from estimators.sms.solve import solve
from estimators.sms.standalone import fit_data
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Observations
from mse.contracts.fit import Fit
from mse.fitting.verdict import quick_verdict
from operating_models.sms.run import Run
from operating_models.sms.year import Year


class SmsEstimator:
    """SMS's separable catch-at-age assessment, with or without stomach contents."""

    Options = EstimatorOptions
    FileOptions = StandaloneOptions
    gives = frozenset({"forecast", "per_recruit"})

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
        run, tolerance = self._run(evidence.biology, evidence.observations), self._options.tolerance
        fitted = solve(run, tolerance, evidence.memory)
        if self._options.verdict == "full":
            converged = judged(fitted, tolerance).converged
        else:
            converged = quick_verdict(fitted.model.tape, fitted.solution, tolerance).converged
        preference, history = run.preference(fitted.values), fitted.model.history()
        return Assessment(
            series=history.series,
            forecast=Year.after(history, preference, run.groups),
            status=FitStatus.CONVERGED if converged else FitStatus.NOT_CONVERGED,
            max_gradient=fitted.solution.max_gradient,
            memory=fitted.warm_start if converged else evidence.memory,
        )

    @staticmethod
    def fit(data: Path | Dataset, options: StandaloneOptions) -> Fit:
        return fit_data(data, options)

    @staticmethod
    def simulator(data: Path | Dataset, options: StandaloneOptions) -> SmsSimulator:
        return SmsSimulator(data, options)
