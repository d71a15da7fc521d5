"""A truth that is the Hydra estimator's fit to saved observations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mse.contracts import Biology, Dataset
from mse.errors import InputError
from mse.fitting.conditioning import conditioning_fit, sampling_as_last
from mse.fitting.uncertainty import ParameterDraws
from operating_models.hydra.conditioning.history import HydraConditioning, conditioning_at
from operating_models.hydra.options import FileSettings, FitSettings, HydraOptions
from operating_models.hydra.parameters import Parameters, Structure

FIT_SETTINGS = (*FitSettings.model_fields, "last_year")
_NOT_WITH_A_FIT = (*FileSettings.model_fields, "history_seed", "last_age")
_NO_DISCARDS = (
    "The observations do not tell landings from discards, or targets from bycatch. All catch "
    "counts as landed, a landing ban saves no fish, and a gear targets all that it catches."
)


def conditioned_on_fit(options: HydraOptions, dataset: Dataset, written: str) -> HydraConditioning:
    _check(options, dataset.biology, written)
    settings = {name: getattr(options, name) for name in FIT_SETTINGS}
    fit, fit_notes, draws = conditioning_fit("hydra", dataset, written, options, settings)
    dataset = fit.inputs.dataset  # through last_year
    sampling, silent = sampling_as_last(dataset, [None] * len(dataset.biology.fleets))
    notes = f"Conditioned on a Hydra fit to {written}.", *fit_notes, *fit.model.notes(fit.inputs)
    return replace(
        _conditioning(options, dataset.biology, fit.likelihoods[0].estimates()),
        dataset=dataset,
        sampling=tuple(
            replace(own, compositions=tuple(c for c in own.compositions if c.axis == "length"))
            for own in sampling
        ),
        notes=(*notes, *silent, _NO_DISCARDS),
        draw=None if draws is None else partial(_drawn, options, dataset.biology, draws),
    )


def _check(options: HydraOptions, biology: Biology, written: str) -> None:
    if strays := options.changed(_NOT_WITH_A_FIT):
        raise InputError(f"{strays} cannot be used with saved observations. Leave them out.")
    if not isinstance(biology.structure, Structure):
        raise InputError(
            f"data: {written} holds no Hydra structure (length bins, growth, intake and size "
            "preferences). Observations that are saved from a Hydra scenario have one."
        )
    if not any(fleet.kind == "fishery" for fleet in biology.fleets):
        raise InputError(f"data: {written} has no fishery, so no advice could be followed.")


def _conditioning(options: HydraOptions, biology: Biology, fitted: Parameters) -> HydraConditioning:
    """A fit has no curve to keep, so one is fitted to its recruits: by default their mean."""
    settings = options.recruitment.each(biology.species)
    given = [own.model_copy(update={"curve": own.curve}) for own in settings]
    n_ages = [stock.n_ages for stock in biology.stocks]
    return conditioning_at(fitted, biology.structure, n_ages, given, options)


def _drawn(
    options: HydraOptions,
    biology: Biology,
    draws: ParameterDraws[Any, Any, Any],
    rng: np.random.Generator,
) -> HydraConditioning:
    return _conditioning(options, biology, draws.likelihoods(rng)[0].estimates())
