"""A system of lengths told in ages, as the common schema has it.

A fish is of age 1 in the year in which it enters the first bin. All that is by age comes from
following a recruit through the bins at the history's mean rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import (
    Biology,
    Catchability,
    CompositionSampling,
    Fleet,
    FleetModel,
    Sampling,
    Selectivity,
    Stock,
)
from operating_models.hydra.cohorts import Passage
from operating_models.hydra.givens import Givens, first_year_at_age, stomach_bins
from operating_models.hydra.history import Course
from operating_models.hydra.life import TEMPERATURE, Covariates
from operating_models.hydra.system import System

_MONTHS = 12.0


class Bridge:
    """`sources` holds each fleet's species, and its gear or None for the survey."""

    def __init__(self, system: System, past: Course, n_ages: Sequence[int]) -> None:
        self._system, life, gears = system, system.life, system.gears
        self.mean_m2 = past.mean_m2
        fishing = past.fishing.deaths.mean(axis=0)
        cohorts = {n: _cohort(system, self.mean_m2, fishing, n) for n in set(n_ages)}
        self._cohorts = [cohorts[n] for n in n_ages]
        self.sources: list[tuple[int, int | None]] = [
            (s, gear)
            for s in range(len(life.species))
            for gear in (*np.flatnonzero(gears.kills[s]).tolist(), None)
        ]
        # The mean of the times at which the steps end.
        self._survey_month = _MONTHS * (life.steps + 1) / (2 * life.steps)
        self.sampling = tuple(self._sampling(*source) for source in self.sources)
        self.predator_bins = stomach_bins(life, system.covariates, n_ages)
        at_risk = (cohort.at_risk[s] for s, cohort in enumerate(self._cohorts))
        self.prey_ages = [ratio(own, own.sum(axis=1, keepdims=True)) for own in at_risk]

    def crowded_plus_groups(self) -> list[str]:
        """A fish's weight leaps as it enters such a group, and an assessment by age exploits it."""
        life, notes = self._system.life, []
        for s, (name, cohort) in enumerate(zip(life.species, self._cohorts, strict=True)):
            ssb = (cohort.maturity[s] * life.weight[s]) @ cohort.end[s]
            if ssb[-1] > ssb.sum() / 2:
                notes.append(
                    f"Ages {len(ssb)} and over hold {ssb[-1] / ssb.sum():.0%} of the SSB of "
                    f"{name}, which biases assessments by age. last_age sets that plus group."
                )
        return notes

    def biology(self, covariates: Covariates, separate_from: int | None = None) -> Biology:
        """Over the years of `covariates`, of which only the ration follows them."""
        system, life = self._system, self._system.life
        rations = life.feeding.rations(covariates[TEMPERATURE])
        stocks = tuple(self._stock(s, rations[:, s]) for s in range(len(life.species)))
        told = [first_year_at_age(stock) for stock in stocks]
        at_age = {name: tuple(own[name] for own in told) for name in told[0]}
        return Biology(
            first_year=system.first_year,
            stocks=stocks,
            fleets=tuple(self._fleet(s, gear, len(rations)) for s, gear in self.sources),
            covariates=dict(covariates),
            structure=replace(Givens.of(system), at_age=at_age, separate_from=separate_from),
        )

    def _stock(self, s: int, ration: Array) -> Stock:
        life, cohort, n_years = self._system.life, self._cohorts[s], len(ration)
        weight, at_risk, end = life.weight[s], cohort.at_risk[s], cohort.end[s]
        residual = 1 - cohort.share_of_deaths(cohort.fishing + self.mean_m2)[s]
        eaten = cohort.share_of_deaths(self.mean_m2)[s]
        eats = life.feeding.is_predator[s]
        return Stock(
            name=life.species[s],
            first_age=1,
            weight=_yearly(_mean(weight, at_risk), n_years),
            spawning_weight=_yearly(_mean(weight, end), n_years),
            maturity=np.tile(_mean(cohort.maturity[s], end * weight[:, None]), (n_years, 1)),
            female_share=np.ones(end.shape[1]),  # Hydra's SSB counts both sexes
            natural_mortality=_yearly(cohort.z[s] * (residual + eaten), n_years),
            residual_mortality=_yearly(cohort.z[s] * residual, n_years),
            spawn_month=_MONTHS,
            recruitment_sd=max(float(self._system.monitoring.recruitment_sd[s]), 0.1),
            ration=life.residency[s] * _mean(ration, at_risk)[:, None] if eats else None,
            other_food=float(life.feeding.other_food[s]) if eats else 0.0,
        )

    def _fleet(self, s: int, gear: int | None, n_years: int) -> Fleet:
        """Its weights and lengths at age are those of the fish that it takes. Lengths then say
        little of its selectivity at age, so that is given too."""
        system, life, cohort = self._system, self._system.life, self._cohorts[s]
        if gear is None:
            seen = system.monitoring.survey_selectivity[s, :, None] * cohort.present[s]
        else:
            taken = system.gears.selectivity[s, gear] * system.gears.lethality[s, gear]
            seen = taken[:, None] * cohort.at_risk[s]
        sample = np.where(seen.any(axis=0), seen, cohort.at_risk[s])
        weight = _mean(life.weight[s], sample)
        model = FleetModel(selectivity=Selectivity(form="fixed"))
        if gear is None:
            left = np.exp(-cohort.z[s] * self._survey_month / _MONTHS)
            selectivity = ratio(seen.sum(axis=0), cohort.start[s].sum(axis=0) * left)
            q = Catchability(form="fixed", value=system.monitoring.survey_q[s])
            model = model.model_copy(update={"catchability": q})
        else:
            selectivity = ratio(seen.sum(axis=0), cohort.at_risk[s].sum(axis=0))
            # The plus group is too mixed for that: a catch of its few large fish would remove too
            # little of its assessed biomass. So it is fished by weight.
            mean_weight = _mean(life.weight[s], cohort.at_risk[s])[-1]
            selectivity[-1] *= weight[-1] / mean_weight
            weight[-1] = mean_weight
            selectivity /= selectivity.max()
        return Fleet(
            name=f"{life.species[s]} {'survey' if gear is None else system.gears.names[gear]}",
            species=s,
            kind="survey" if gear is None else "fishery",
            weight=_yearly(weight, n_years),
            age_length=ratio(sample, sample.sum(axis=0)).T[None].copy(),
            model=model,
            fixed_selectivity=_yearly(selectivity, n_years),
        )

    def _sampling(self, s: int, gear: int | None) -> Sampling:
        own = self._system.monitoring
        if gear is None:
            log_sd, size, month = (
                own.survey_log_sd[s],
                own.survey_sample_size[s],
                self._survey_month,
            )
        else:
            log_sd, size, month = own.catch_log_sd[s, gear], own.catch_sample_size[s, gear], 0.0
        lengths = CompositionSampling(axis="length", sample_size=float(size), month=month)
        return Sampling(log_sd=float(log_sd), month=month, compositions=(lengths,))


@dataclass(frozen=True, kw_only=True)
class _Cohort:
    """Numbers per recruit by (species, bin, age), and the rates by (species, bin) behind them."""

    start: Array
    end: Array
    at_risk: Array
    present: Array
    fishing: Array
    maturity: Array

    @property
    def z(self) -> Array:
        """(species, age)."""
        return -np.log(ratio(self.end.sum(axis=1), self.start.sum(axis=1), np.exp(-1.0)))

    def share_of_deaths(self, rate: Array) -> Array:
        deaths = (rate[..., None] * self.at_risk).sum(axis=1)
        return ratio(deaths, (self.start - self.end).sum(axis=1))


def _cohort(system: System, m2: Array, fishing: Array, n_ages: int) -> _Cohort:
    rates = system.life.rates({k: x.mean(keepdims=True) for k, x in system.covariates.items()})
    passage = Passage.of(rates, 0, m2 + fishing)
    start = passage.by_age(n_ages)
    return _Cohort(
        start=start,
        end=passage.year @ start,
        at_risk=passage.at_risk @ start,
        present=passage.present @ start,
        fishing=fishing,
        maturity=rates.maturity.reshape(m2.shape),
    )


def _mean(by_bin: Array, numbers: Array) -> Array:
    """(..., age), over the fish of (bin, age)."""
    return ratio(by_bin @ numbers, numbers.sum(axis=0))


def _yearly(by_age: Array, n_years: int) -> Array:
    return np.tile(by_age, (n_years, 1, 1))
