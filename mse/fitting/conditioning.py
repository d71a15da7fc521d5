"""The fit that an operating model is conditioned on, and draws of its parameters."""

from pathlib import Path
from typing import Any, NamedTuple

from mse.contracts import Dataset, Options
from mse.contracts.options import validated
from mse.errors import InputError
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from mse.fitting.uncertainty import ParameterDraws
from mse.registry import find


class ConditioningOptions(Options):
    """With `parameter_uncertainty`, each replicate draws its parameters from the fit."""

    parameter_uncertainty: bool = False
    allow_unconverged: bool = False


class ConditioningFit(NamedTuple):
    fit: CheckedFit[Any, Any, Any]
    notes: tuple[str, ...]
    draws: ParameterDraws[Any, Any, Any] | None


def conditioning_fit(
    model: str,
    data: Path | Dataset,
    written: str,
    options: ConditioningOptions,
    fit_options: Options | dict[str, Any],
) -> ConditioningFit:
    """A table of `fit_options` is read as by `mse fit`. `written` names the data in messages."""
    # Through the registry, since estimators may import operating models but not the reverse.
    estimator: type[TapeEstimator[Any]] = find("estimator", model)
    if isinstance(fit_options, dict):
        fit_options = validated(estimator.FileOptions, fit_options)
    fit = estimator.reconstruct(data, fit_options)
    if fit.problems and not options.allow_unconverged:
        raise InputError(
            f"the fit to {written} did not converge. {' '.join(fit.problems)} "
            "Look at it with `mse fit`, or set allow_unconverged = true."
        )
    unconverged = (f"The conditioning fit did not converge. {problem}" for problem in fit.problems)
    draws = estimator.draws(fit) if options.parameter_uncertainty else None
    return ConditioningFit(fit, (*unconverged, *fit.warnings), draws)
