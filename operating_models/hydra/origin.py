"""What a projection starts from: a system, its history and its future recruitment."""

from dataclasses import replace
from functools import partial

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import by_species
from mse.contracts.optional import RecruitmentCurve
from mse.dynamics.model_curves import laid_over, names_a_curve, recruit_histories
from mse.dynamics.recruitment import Recruitment as Settings
from mse.dynamics.recruitment import SystemRecruitment
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit
from mse.errors import located
from operating_models.hydra.bridge import Bridge
from operating_models.hydra.cohorts import ssb_per_recruit
from operating_models.hydra.history import Course, recruitment_noise, replay
from operating_models.hydra.native import read_system
from operating_models.hydra.options import LAST_AGE, HydraOptions
from operating_models.hydra.quotas import MixedFishery
from operating_models.hydra.recorder import Recorder
from operating_models.hydra.recruitment import Recruitment
from operating_models.hydra.simulated import simulated


class Origin:
    def __init__(self, options: HydraOptions) -> None:
        system = read_system(options.data.path, options) if options.data else simulated(options)
        noise, self.deviations = recruitment_noise(system, options.history_seed)
        self.system, self.past = system, replay(system, noise)
        last_ages = by_species("last_age", options.last_age, system.life.species, LAST_AGE)
        self.bridge = Bridge(system, self.past, last_ages.astype(int).tolist())
        self.recorder = Recorder(system, self.bridge)
        self.fishery = MixedFishery(
            gears=system.gears,
            pattern=system.gears.pattern(system.nominal_f),
            last_effort=system.effort[-1],
            stop=options.stop,
            max_f=options.max_f,
        )
        species, self._noise = system.life.species, noise
        # Life histories have taken the settings up already.
        self._given = (options.recruitment if options.data else SystemRecruitment()).each(species)
        self.recruitment = tuple(map(self._projected, range(len(species))))
        self.never_fished = self._never_fished()
        described = zip(species, self.recruitment, strict=True)
        self.notes = [*system.notes, *(f"Recruitment of {k}: {text}." for k, text in described)]
        self.notes += self.bridge.crowded_plus_groups()

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        """A curve of eggs takes the history's eggs per tonne of SSB."""
        fecundity = ratio(self.past.eggs.sum(axis=0), self.past.series.ssb.sum(axis=0))
        return tuple(
            RecruitmentCurve(
                recruits=partial(own.at, own.mean_factor(self.system.covariates), float(eggs)),
                lag=1,
                years=given.years,
                made_history=not names_a_curve(given),
            )
            for own, given, eggs in zip(self.recruitment, self._given, fecundity, strict=True)
        )

    def _never_fished(self) -> Course:
        """A curve that did not make the history takes the history's deviations about itself."""
        system, past = self.system, self.past
        recruitment, noise = list(system.recruitment), self._noise.copy()
        for s, own in enumerate(self.recruitment):
            if names_a_curve(self._given[s]):
                first = past.tonnes(system.initial * past.maturity[0])[s]
                expected = own.at(1.0, 0.0, np.append(first, past.series.ssb[:-1, s]))
                recruitment[s] = own
                noise[:, s] = ratio(past.recruits[:, s], expected * own.trend(system.covariates))
        return replay(replace(system.without_fishing(), recruitment=tuple(recruitment)), noise)

    def _projected(self, s: int) -> Recruitment:
        """The experiment's settings act from the first projected year."""
        given = self._given[s]
        if not given.model_fields_set:
            return self.system.recruitment[s]
        with located(f"recruitment of {self.system.life.species[s]}"):
            return self._replaced(s, given) if names_a_curve(given) else self._kept(s, given)

    def _replaced(self, s: int, given: Settings) -> Recruitment:
        system = self.system
        rates = system.life.rates(system.covariates)
        per_recruit = ssb_per_recruit(rates, system.n_years - 1, self.bridge.mean_m2)[s]
        relation = stock_recruit(given, self._history(s, self.past.recruits[:, s]), per_recruit)
        self.deviations[s] = relation.last_deviation
        return Recruitment.of(relation)

    def _kept(self, s: int, given: Settings) -> Recruitment:
        """The files' curve, with a factor that is fitted to the history's recruits over it."""
        own, covariates = self.system.recruitment[s], self.system.covariates
        effects = {k: x for k, x in own.file_effects.items() if k not in given.covariates}
        # An effect that is given anew leaves recruitment in the mean climate as it was.
        bare = replace(own, file_effects=effects, known=None)
        level = own.mean_factor(covariates) / bare.mean_factor(covariates)
        factors = self._noise[:, s] * own.trend(covariates) / bare.trend(covariates)
        history = self._history(s, factors * (self.past.recruits[:, s] > 0))
        noise = Settings(mean=level, sd=own.factor.sd, autocorrelation=own.factor.autocorrelation)
        factor = stock_recruit(laid_over(noise, given), history, 0.0)
        self.deviations[s] *= factor.sd > 0
        return replace(bare, factor=factor)

    def _history(self, s: int, recruits: Array) -> RecruitHistory:
        histories = recruit_histories(
            self.past.series, [1] * len(self._given), self.system.covariates
        )
        return replace(histories[s], recruits=recruits)
