"""The fit that an operating model is conditioned on, and draws of its parameters."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mse.contracts import CompositionSampling, Dataset, FleetData, Options, Sampling
from mse.contracts.options import validated
from mse.dynamics.drivers import DriverOptions
from mse.errors import InputError
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.estimator import TapeEstimator
from mse.fitting.kept_fits import kept_fit
from mse.fitting.uncertainty import ParameterDraws
from mse.registry import find

# A survey that has been silent for longer is taken to have ended.
LONGEST_SILENCE = 10


class ConditioningOptions(Options):
    """With `parameter_uncertainty`, each replicate draws its parameters from the fit."""

    parameter_uncertainty: bool = False
    allow_unconverged: bool = False


class UnconvergedError(InputError):
    """`allow_unconverged` would let it pass."""


class ConditioningFit(NamedTuple):
    fit: CheckedFit[Any, Any, Any]
    notes: tuple[str, ...]
    draws: ParameterDraws[Any, Any, Any] | None
    doubts: tuple[str, ...]


def saved_observations(path: Path, objects: Sequence[str] = ()) -> Dataset | None:
    """Those in the common schema, or another program's assessment, imported.

    None if the path holds something else, such as a model's own files. `objects` chooses among
    those of an R file.
    """
    if objects:
        from mse.importing.sources import imported  # it loads pandas, which workers do without

        return imported(path, objects=objects)
    from mse.importing.recognising import opened

    data = opened(path)
    return data if isinstance(data, Dataset) else None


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
    fit, cautions = kept_fit(
        estimator.model,
        estimator.conditioning_inputs(data, fit_options),
        # Drivers act only on the projection, so scenarios that differ in them share a fit.
        f"{model} {options.model_dump_json(exclude=set(DriverOptions.model_fields))}",
        with_covariance=options.parameter_uncertainty,
    )
    if fit.problems and not options.allow_unconverged:
        raise UnconvergedError(
            f"the fit to {written} did not converge. {' '.join(fit.problems)} "
            "Look at it with `mse fit`, or set allow_unconverged = true."
        )
    unconverged = (f"It did not converge. {problem}" for problem in fit.problems)
    draws = estimator.draws(fit) if options.parameter_uncertainty else None
    return ConditioningFit(fit, fit.warnings, draws, (*unconverged, *cautions))


def sampling_as_last(
    dataset: Dataset, fitted_sd: Sequence[float | None]
) -> tuple[tuple[Sampling, ...], list[str]]:
    """By fleet, sampling that carries on the data's, and notes on the surveys that have ended."""
    observations, fleets = dataset.observations, dataset.biology.fleets
    sampling = tuple(
        _last_sampling(own, log_sd, None if fleet.kind == "fishery" else observations.last_year)
        for fleet, own, log_sd in zip(fleets, observations.fleets, fitted_sd, strict=True)
    )
    return sampling, [
        f"{fleet.name} has no data in the last {LONGEST_SILENCE} years, and is not sampled."
        for fleet, own in zip(fleets, sampling, strict=True)
        if own == Sampling(log_sd=None)
    ]


def is_active(years_sampled: Iterable[int], now: int) -> bool:
    return any(year >= now - LONGEST_SILENCE for year in years_sampled)


def _last_sampling(data: FleetData, fitted_sd: float | None, now: int | None) -> Sampling:
    """As at the fleet's last observation. A survey must have been active shortly before `now`."""
    totals = data.totals.where(data.totals.fitted)
    samples = [rows.where(rows.sample_size > 0) for rows in data.compositions]
    last_sampled = max((rows.year.max() for rows in samples if len(rows.year)), default=None)
    aged = [rows.where(rows.sample_size > 0) for rows in data.ages_at_length]
    last_aged = max((rows.year.max() for rows in aged if len(rows.year)), default=None)
    active = [*totals.year, *(year for year in (last_sampled, last_aged) if year is not None)]
    if now is not None and not is_active(active, now):
        return Sampling(log_sd=None)
    compositions = tuple(
        CompositionSampling(
            axis=rows.axis,
            sexes=rows.sexes,
            sample_size=float(rows.sample_size[rows.year == last_sampled][-1]),
            month=float(rows.month[rows.year == last_sampled][-1]),
        )
        for rows in samples
        if last_sampled in rows.year
    )
    log_sd, month = 0.05 if now is None else None, 0.0
    if len(totals.year):
        log_sd, month = fitted_sd or float(totals.log_sd[-1]), float(totals.month[-1])
    ages_at_length = tuple(
        CompositionSampling(
            axis="age",
            sexes=rows.sexes,
            sample_size=float(rows.sample_size[rows.year == last_aged].sum()),
            month=float(rows.month[-1]),
        )
        for rows in aged
        if last_aged in rows.year
    )
    return Sampling(
        log_sd=log_sd, month=month, compositions=compositions, ages_at_length=ages_at_length
    )
