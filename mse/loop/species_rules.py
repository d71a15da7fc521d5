"""Several rules as one, each for some of the species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts import (
    Advice,
    Assessment,
    Biology,
    Forecast,
    Observations,
    Projection,
    ReferencePoints,
    Rule,
)
from mse.contracts.optional import ChecksData, needs_of
from mse.contracts.truth import QUANTITIES
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.per_recruit import LARGEST_F
from mse.errors import InputError

RuleFailure = tuple[Mask, Exception]  # the species of a rule, and what it raised


class SpeciesRules:
    """Each rule sees only its own species. In its forecasts, the others keep their last F."""

    def __init__(self, rules: Mapping[tuple[int, ...], Rule]) -> None:
        self._rules = [(np.array(own), rule) for own, rule in rules.items()]
        kinds = {rule.advises for rule in rules.values()}
        if "effort" in kinds:
            raise InputError("a rule that advises effort cannot be given to some species only.")
        self.advises = "F" if kinds == {"F"} else "catch"
        needs = map(needs_of, rules.values())
        self.needs = frozenset({"forecast"} if "F" in kinds else ()).union(*needs)

    def check(self, biology: Biology, history: Observations) -> None:
        for own, rule in self._rules:
            if isinstance(rule, ChecksData):
                rule.check(*_own_data(biology, history, own))

    def advise_or(
        self, fallback: Array, assessment: Assessment, past: Sequence[Advice]
    ) -> tuple[Advice, list[RuleFailure]]:
        """The species of a rule that raises get their catch in `fallback`."""
        values, limit = np.array(fallback), np.full(len(fallback), np.nan)
        is_f, failures = np.zeros(len(values), dtype=bool), []
        for own, rule in self._rules:
            own_past = [Advice(advice.kind, advice.values[own]) for advice in past]
            try:
                advice = checked(rule.advise(_own_part(assessment, own), own_past), rule, len(own))
            except Exception as error:
                failures.append((np.isin(np.arange(len(values)), own), error))
                continue
            values[own], is_f[own] = advice.values, advice.kind == "F"
            limit[own] = np.nan if advice.overfishing_limit is None else advice.overfishing_limit
        if is_f.any() and not is_f.all():
            values[is_f] = _catch_at_f(assessment.forecast, values, is_f)
        return Advice("F" if is_f.all() else "catch", values, overfishing_limit=limit), failures


def checked(advice: Advice, rule: Rule, n_species: int) -> Advice:
    if not isinstance(advice, Advice) or advice.kind != rule.advises:
        raise TypeError(f"The rule must return Advice('{rule.advises}', values).")
    values = np.array(advice.values, dtype=float)
    if advice.kind != "effort" and values.shape != (n_species,):
        raise ValueError(f"The rule advised {values}, but there are {n_species} species.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"The rule advised {values}. Advice must be finite and not negative.")
    return replace(advice, values=values)


def _catch_at_f(forecast: Forecast, values: Array, is_f: np.ndarray) -> Array:
    """Of the species advised as F, while the others take their quotas."""
    quotas = _Part(forecast, np.flatnonzero(~is_f), np.where(is_f, values, 0.0))
    f = f_for_catch(lambda trial: quotas.project(trial).catch, values[~is_f], LARGEST_F)
    return forecast.project(quotas.joint(f)).catch[is_f]


def _own_part(assessment: Assessment, own: Ints) -> Assessment:
    assert assessment.biology is not None and assessment.observations is not None
    series, status = assessment.series, assessment.species_status
    biology, observations = _own_data(assessment.biology, assessment.observations, own)
    return replace(
        assessment,
        series=replace(series, **{name: getattr(series, name)[:, own] for name in QUANTITIES}),
        forecast=_Part(assessment.forecast, own, series.F[-1]),
        reference_points=_OwnPoints(assessment.reference_points, own),
        species_status=status and tuple(status[s] for s in own),
        previous_catch=assessment.previous_catch[own],
        last_historical_catch=assessment.last_historical_catch[own],
        biology=biology,
        observations=observations,
    )


def _own_data(biology: Biology, data: Observations, own: Ints) -> tuple[Biology, Observations]:
    place = {int(s): k for k, s in enumerate(own)}
    kept = {i: fleet for i, fleet in enumerate(biology.fleets) if fleet.species in place}
    fleets = tuple(replace(fleet, species=place[fleet.species]) for fleet in kept.values())
    observed = tuple(rows for i, rows in enumerate(data.fleets) if i in kept)
    return (
        replace(biology, stocks=tuple(biology.stocks[s] for s in own), fleets=fleets),
        Observations(last_year=data.last_year, fleets=observed),
    )


@dataclass(frozen=True)
class _OwnPoints:
    whole: ReferencePoints
    own: Ints

    def __getitem__(self, name: str) -> Array:
        return self.whole[name][self.own]


@dataclass(frozen=True)
class _Part:
    whole: Forecast
    own: Ints
    others_f: Array

    def joint(self, values: Array, others: Array | None = None) -> Array:
        result = np.array(self.others_f if others is None else others, dtype=float)
        result[self.own] = values
        return result

    @property
    def mean_recruits(self) -> Array:
        return self.whole.mean_recruits[self.own]

    def project(self, f: Array) -> Projection:
        catch, ssb = self.whole.project(self.joint(f))
        return Projection(catch[self.own], ssb[self.own])

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.whole.ssb_per_recruit(self.joint(f))[self.own]

    def yield_per_recruit(self, f: Array) -> Array:
        return self.whole.yield_per_recruit(self.joint(f))[self.own]

    def advance(self, f: Array, recruits: Array) -> Forecast:
        recruits = self.joint(recruits, self.whole.mean_recruits)
        return replace(self, whole=self.whole.advance(self.joint(f), recruits))
