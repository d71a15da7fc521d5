"""The estimator around an assessment model, as the loop, the commands and conditioning call it."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, Generic, cast

import numpy as np

from mse.contracts import Assessment, Biology, Dataset, Evidence, Observations
from mse.contracts.common_biology import once_per_biology
from mse.contracts.fit import Fit
from mse.fitting import diagnostics
from mse.fitting.assessment_model import AssessmentModel, FitInputs, Members
from mse.fitting.checked_fit import CheckedFit, check_random, checked_fit, first_fit
from mse.fitting.fitted import Optimum
from mse.fitting.options import DiagnosticOptions
from mse.fitting.refitting import Memory, by_species, fit_apart, refit
from mse.fitting.rivals import jitter_cautions
from mse.fitting.simulator import TapeSimulator
from mse.fitting.spares import SPARES
from mse.fitting.uncertainty import ParameterDraws, standard_errors
from mse.fitting.warm_start import WarmStart


class TapeEstimator(ABC, Generic[FitInputs]):
    """A subclass names its `model` and its options, and makes the inputs of a refit in the loop."""

    model: ClassVar[AssessmentModel[Any, Any, Any]]
    FileOptions: ClassVar[type[DiagnosticOptions]]
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})
    variance_interval = 1  # in assessments, between estimates of the variances of random effects

    def __init__(self, options: Any, biology: Biology) -> None:
        self._options = options

    @abstractmethod
    def inputs(self, dataset: Dataset) -> FitInputs: ...

    def check(self, biology: Biology, history: Observations) -> None:
        inputs = self.inputs(Dataset(biology.through(history.last_year), history))
        self.model.check(inputs)
        check_random(self.model, inputs)

    def assess(self, evidence: Evidence) -> Assessment:
        """Replicates that begin with the same real data share their first assessment."""
        if evidence.memory is not None:
            return self._assessed(evidence)
        first = _first_assessment(evidence.biology, self)
        if not (first and first[0] is evidence.observations and first[1] is evidence.pilot):
            first[:] = evidence.observations, evidence.pilot, self._assessed(evidence)
        return cast(Assessment, first[2])

    @np.errstate(all="ignore")  # a fit that breaks down is told by its status
    def _assessed(self, evidence: Evidence) -> Assessment:
        model, inputs = self.model, self.inputs(Dataset(evidence.biology, evidence.observations))
        sets = model.sets(inputs)
        own, lent = (kept or [Memory()] * len(sets) for kept in (evidence.memory, evidence.pilot))
        starts = [last.with_pilots(pilots) for last, pilots in zip(own, lent, strict=True)]
        manner = self._options.tolerance, self._options.verdict == "quick", SPARES
        holds = [
            last.start is not None and last.n_held + 1 < self.variance_interval for last in own
        ]
        outcomes = fit_apart(
            lambda i: refit(model, inputs, sets[i], starts[i], *manner, holds[i]), len(sets)
        )
        likelihoods = [
            self._estimated(inputs, members, outcome.optimum, memory.start)
            for members, outcome, memory in zip(sets, outcomes, starts, strict=True)
        ]
        history = model.history(inputs, likelihoods)
        is_pilot = evidence.streams is not None and evidence.streams.replicate == 0
        # Stocks that are all fitted together have one status.
        apart = by_species(sets, outcomes) if len(sets) > 1 else []
        return Assessment(
            series=history.series,
            forecast=model.forecast(inputs, likelihoods, history),
            reference_points=model.reference_points(history),
            stock_recruit=model.curves(history),
            memory=tuple(
                outcome.remembered(memory, is_pilot)
                for outcome, memory in zip(outcomes, starts, strict=True)
            ),
            status=max(outcome.status for outcome in outcomes),
            species_status=tuple(own.status for own in apart) or None,
            max_gradient=np.array([own.max_gradient for own in apart])
            if apart
            else outcomes[0].max_gradient,
        )

    def _estimated(
        self,
        inputs: FitInputs,
        members: Members,
        optimum: Optimum[Any] | None,
        warm: WarmStart | None,
    ) -> Any:
        """The likelihood at its optimum, or without one a stand-in at the last fit's parameters."""
        if optimum and optimum.solution.value < np.inf:
            return optimum.likelihood
        likelihood = self.model.stand_in(inputs, members)
        if warm is not None:
            warm.apply(likelihood.tape.parameters)
        likelihood.tape.forward()
        return likelihood

    @staticmethod
    def lend(memory: tuple[Memory, ...]) -> tuple[Memory, ...]:
        return tuple(Memory(gain=own.gain) for own in memory)

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, data: Path | Dataset, options: DiagnosticOptions) -> Fit:
        """With its uncertainty and diagnostics."""
        model, fit = cls.model, first_fit(cls.model, data, options)
        errors, components = standard_errors(fit), fit.components
        details = model.details(fit, options)
        jitter = diagnostics.jitter(fit, options.jitter, options.seed)
        species, series = fit.inputs.species_names, fit.reported_series
        cautions = *fit.cautions, *jitter_cautions(fit.objective, series, jitter, species)
        peels = diagnostics.retrospective(fit, options.retrospective)
        skipped = diagnostics.skipped_peels(fit, options.retrospective)
        return Fit(
            description=_description(data, fit),
            series=series,
            standard_errors=None if errors is None else errors.series,
            components=components,
            max_gradient=fit.max_gradient,
            problems=fit.problems,
            warnings=(*cautions, *fit.warnings, *fit.inputs.notes),
            cautions=cautions,
            comparison=fit.comparison,
            rival=fit.rival,
            parameters=fit.parameters,
            covariance=fit.covariance,
            recruitment_sd=fit.recruitment_sd,
            n_random_effects=sum(
                int(own.tape.parameters.effects().sum()) for own in fit.likelihoods
            ),
            retrospective=peels,
            skipped_peels=skipped,
            jitter=jitter,
            **details,
        )

    @classmethod
    @np.errstate(all="ignore")
    def simulator(cls, data: Path | Dataset, options: DiagnosticOptions) -> TapeSimulator:
        """With a fit to the data as its truth."""
        model, fit = cls.model, first_fit(cls.model, data, options)
        unconverged = (f"The fit behind the truth did not converge. {p}" for p in fit.problems)
        notes = *unconverged, *fit.cautions, *fit.warnings, *fit.inputs.notes
        return TapeSimulator(model, fit.inputs, fit.likelihoods, _description(data, fit), notes)

    @classmethod
    def conditioning_inputs(cls, data: Path | Dataset, options: Any) -> Any:
        """With FileOptions the data are read as by `fit`, and with others as in the loop."""
        if isinstance(data, Dataset) and not isinstance(options, cls.FileOptions):
            return cls(options, data.biology).inputs(data)
        return cls.model.read(data, options)

    @classmethod
    def reconstruct(cls, data: Path | Dataset, options: Any) -> CheckedFit[FitInputs, Any, Any]:
        """A fit to condition an operating model on."""
        return checked_fit(cls.model, cls.conditioning_inputs(data, options))

    @staticmethod
    def draws(fit: CheckedFit[FitInputs, Any, Any]) -> ParameterDraws[FitInputs, Any, Any]:
        """A function from a random generator to a history."""
        return ParameterDraws(fit)


@once_per_biology
def _first_assessment(biology: Biology, estimator: TapeEstimator[Any]) -> list[Any]:
    """Its observations, its pilot memory and itself. Empty until the caller fills it."""
    return []


def _description(data: Path | Dataset, fit: CheckedFit[Any, Any, Any]) -> str:
    source = "the observations" if isinstance(data, Dataset) else data.resolve().name
    return f"{fit.model.name(fit.inputs)}, fitted to {source}"
