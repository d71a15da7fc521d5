"""What a projection starts from: its history, with and without fishing, and future recruitment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Dataset, Sampling, Truth
from mse.contracts.optional import RecruitmentCurve
from mse.dynamics.model_curves import laid_over, names_a_curve, recruit_histories
from mse.dynamics.projection import Conditioning
from mse.dynamics.recruitment import Recruitment as Settings
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit
from mse.errors import located
from operating_models.hydra.dynamics import History, recruitment_noise, replay, ssb_per_recruit
from operating_models.hydra.fishing import QUOTA_EXTRAS, MixedFishery
from operating_models.hydra.observables import Observables, customary_sampling
from operating_models.hydra.options import HydraOptions
from operating_models.hydra.parameters import Parameters, Structure
from operating_models.hydra.recruitment import Recruitment


@dataclass(frozen=True, kw_only=True)
class HydraConditioning(Conditioning):
    """Recruits are one of Hydra's own `forms` times a factor. `recruitment` holds the factors."""

    parameters: Parameters
    past: History
    never_fished: History
    forms: tuple[Recruitment, ...]
    observables: Observables
    fishery: MixedFishery
    sampling: tuple[Sampling, ...]
    dataset: Dataset | None = None  # if the parameters were fitted to one

    def truths(self) -> list[Truth]:
        no_quotas = dict.fromkeys(QUOTA_EXTRAS, np.zeros(len(self.forms)))
        return self.observables.truths(self.past, no_quotas)

    def describe_recruitment(self, species: int) -> str:
        return str(self.forms[species])


def conditioning_at(
    parameters: Parameters,
    structure: Structure,
    n_ages: Sequence[int],
    given: Sequence[Settings],
    options: HydraOptions,
) -> HydraConditioning:
    """`n_ages` and the recruitment settings `given` are by species."""
    noise, deviations = recruitment_noise(parameters, options.history_seed)
    past, species = replay(parameters, noise), parameters.life.species
    histories = recruit_histories(past.series, [1] * len(species), parameters.covariates)
    forms = list(parameters.recruitment)
    for s, own in enumerate(given):  # the settings act from the first projected year
        with located(f"recruitment of {species[s]}"):
            if names_a_curve(own):
                rates = parameters.life.rates(parameters.covariates)
                per_recruit = ssb_per_recruit(rates, parameters.n_years - 1, past.mean_m2)[s]
                relation = stock_recruit(own, histories[s], per_recruit)
                forms[s], deviations[s] = Recruitment.of(relation), relation.last_deviation
            elif own.model_fields_set:
                forms[s] = _with_new_factor(forms[s], own, histories[s], noise[:, s])
                deviations[s] *= forms[s].factor.sd > 0
    ends = zip(forms, deviations.tolist(), strict=True)
    return HydraConditioning(
        parameters=parameters,
        past=past,
        never_fished=_never_fished(parameters, past, noise, forms, given),
        forms=tuple(forms),
        recruitment=tuple(replace(form.factor, last_deviation=last) for form, last in ends),
        curves=_curves(parameters, past, forms, given),
        observables=Observables(parameters, structure, past, n_ages),
        fishery=MixedFishery(
            gears=parameters.gears,
            pattern=parameters.gears.pattern(parameters.nominal_f),
            last_effort=parameters.effort[-1],
            stop=options.stop,
            max_f=options.max_f,
        ),
        sampling=customary_sampling(parameters),
        notes=parameters.notes,
    )


def _with_new_factor(
    own: Recruitment, given: Settings, history: RecruitHistory, noise: Array
) -> Recruitment:
    """The files' curve, with a factor that is fitted to the history's recruits over it."""
    covariates = history.covariates
    effects = {k: x for k, x in own.file_effects.items() if k not in given.covariates}
    # An effect that is given anew leaves recruitment in the mean climate as it was.
    bare = replace(own, file_effects=effects, known=None)
    level = own.mean_factor(covariates) / bare.mean_factor(covariates)
    factors = noise * own.trend(covariates) / bare.trend(covariates)
    history = replace(history, recruits=factors * (history.recruits > 0))
    kept = Settings(mean=level, sd=own.factor.sd, autocorrelation=own.factor.autocorrelation)
    return replace(bare, factor=stock_recruit(laid_over(kept, given), history, 0.0))


def _curves(
    parameters: Parameters, past: History, forms: Sequence[Recruitment], given: Sequence[Settings]
) -> tuple[RecruitmentCurve, ...]:
    """A curve of eggs takes the history's eggs per tonne of SSB."""
    fecundity = ratio(past.eggs.sum(axis=0), past.series.ssb.sum(axis=0))
    return tuple(
        RecruitmentCurve(
            recruits=partial(form.at, form.mean_factor(parameters.covariates), float(eggs)),
            lag=1,
            years=settings.years,
            made_history=not names_a_curve(settings),
        )
        for form, settings, eggs in zip(forms, given, fecundity, strict=True)
    )


def _never_fished(
    parameters: Parameters,
    past: History,
    noise: Array,
    forms: Sequence[Recruitment],
    given: Sequence[Settings],
) -> History:
    """A curve that did not make the history takes the history's deviations about itself."""
    recruitment, noise = list(parameters.recruitment), noise.copy()
    for s, form in enumerate(forms):
        if names_a_curve(given[s]):
            first = past.tonnes(parameters.initial * past.maturity[0])[s]
            expected = form.at(1.0, 0.0, np.append(first, past.series.ssb[:-1, s]))
            recruitment[s] = form
            noise[:, s] = ratio(past.recruits[:, s], expected * form.trend(parameters.covariates))
    return replay(replace(parameters.without_fishing(), recruitment=tuple(recruitment)), noise)
