"""Several rules as one, each for some of the species."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts import (
    Advice,
    Assessment,
    Biology,
    Forecast,
    Observations,
    Rule,
)
from mse.contracts.optional import ChecksData, needs_of
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.per_recruit import LARGEST_F
from mse.errors import InputError
from mse.loop.parts import ForecastOfSome, own_biology, own_catches_and_surveys, own_estimates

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
                data = own_catches_and_surveys(biology, history, own)
                rule.check(own_biology(biology, own), data)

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
    quotas = ForecastOfSome(forecast, np.flatnonzero(~is_f), np.where(is_f, values, 0.0))
    f = f_for_catch(lambda trial: quotas.project(trial).catch, values[~is_f], LARGEST_F)
    return forecast.project(quotas.joint(f)).catch[is_f]


def _own_part(assessment: Assessment, own: Ints) -> Assessment:
    biology, data = assessment.biology, assessment.observations
    assert biology is not None and data is not None
    return replace(
        own_estimates(assessment, own),
        previous_catch=assessment.previous_catch[own],
        last_historical_catch=assessment.last_historical_catch[own],
        biology=own_biology(biology, own),
        observations=own_catches_and_surveys(biology, data, own),
    )
