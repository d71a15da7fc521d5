"""The self-test of a model on a tape: data from its sampler, and checked refits to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mse.contracts import FitStatus, Streams
from mse.contracts.trial import Recovery, Trial
from mse.fitting.assessment_model import AssessmentModel, Sampler
from mse.fitting.checked_fit import checked_fit
from mse.fitting.uncertainty import standard_errors, with_parameters


class TapeSimulator:
    def __init__(
        self,
        model: AssessmentModel[Any, Any, Any],
        sampler: Sampler,
        description: str,
        notes: Sequence[str],
    ) -> None:
        self._model, self._sampler = model, sampler
        self.description, self.notes = description, tuple(notes)
        self.species, self.truth = sampler.species, sampler.truth

    @np.errstate(all="ignore")
    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        trial = self._sampler.simulate(streams, error_scale, redraw_recruitment)
        return replace(trial, native=(trial.native, error_scale))

    @np.errstate(all="ignore")
    def refit(self, trial: Trial) -> Recovery:
        model, (inputs, error_scale) = self._model, trial.native
        # Precise data make the slopes steeper, and their rounding with them.
        fit = checked_fit(model, inputs, slack=1 / min(error_scale, 1.0))
        return Recovery(
            estimates=with_parameters(model.quantities(fit.likelihoods), fit.likelihoods),
            standard_errors=standard_errors(fit),
            status=FitStatus.NOT_CONVERGED if fit.problems else FitStatus.CONVERGED,
            max_gradient=fit.max_gradient,
        )
