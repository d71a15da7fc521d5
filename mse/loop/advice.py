"""From a rule's advice to the quota."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Assessment, Rule
from mse.loop.pairing import Pairing
from mse.loop.timing import f_taking


@dataclass(frozen=True)
class Decision:
    """`advice` is as the rule gave it, or as the limits left it. `order` goes to the fishery."""

    advice: Advice
    order: Advice
    catch: Array | None  # what it implies; for effort, only the operating model can tell

    @classmethod
    def of_catch(cls, catch: Array) -> "Decision":
        advice = Advice("catch", catch)
        return cls(advice, advice, catch)

    def with_catch(self, catch: Array) -> "Decision":
        """Bans and the overfishing limit stand."""
        advice = replace(self.advice, kind="catch", values=catch)
        return Decision(advice, advice, catch)

    def repeated(self) -> "Decision":
        """For a year without new advice, the quota stands, not the F behind it."""
        return self if self.catch is None else self.with_catch(self.catch)


def decide(pairing: Pairing, assessment: Assessment, advice: Advice) -> Decision:
    advice = checked(advice, pairing.rule, len(pairing.biology.stocks))
    if advice.kind == "effort":
        return Decision(advice, advice, None)
    catch = advice.values
    if advice.kind == "F":
        catch = assessment.forecast.project(advice.values).catch
        if not np.isfinite(catch).all():
            raise ValueError(f"The forecast gives the catch {catch} at the advised F.")
    # F means the same to both sides only if the forecast is the operating model's own.
    exact = pairing.is_exact and not assessment.intermediate_years
    as_it_is = advice.kind == "catch" or (exact and "F" in pairing.model.accepts)
    order = advice if as_it_is else replace(advice, kind="catch", values=catch)
    return _limited(pairing, assessment, Decision(advice, order, catch))


def checked(advice: Advice, rule: Rule, n_species: int) -> Advice:
    if not isinstance(advice, Advice) or advice.kind != rule.advises:
        raise TypeError(f"The rule must return Advice('{rule.advises}', values).")
    values = np.array(advice.values, dtype=float)
    if advice.kind != "effort" and values.shape != (n_species,):
        raise ValueError(f"The rule advised {values}, but there are {n_species} species.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"The rule advised {values}. Advice must be finite and not negative.")
    return replace(advice, values=values)


def _limited(pairing: Pairing, assessment: Assessment, decision: Decision) -> Decision:
    """Limits that do not bind leave the decision as it is."""
    limits, catch = pairing.limits, decision.catch
    if catch is None or not limits.any:
        return decision
    suspended = np.zeros(len(catch), dtype=bool)
    if limits.can_suspend:
        trigger = limits.suspension.at(assessment.reference_points)
        suspended = expected_ssb(assessment, decision) < trigger
    limited = limits.applied(catch, assessment.previous_catch, suspended)
    if (limited == catch).all():
        return decision
    return decision.with_catch(limited)


def fallback(pairing: Pairing, last: Decision | None) -> Decision:
    """After a failed assessment. Before any advice, the last catch stands in for it."""
    schedule, catch = pairing.schedule, pairing.model.history[-1].catch
    if schedule.fallback == "no_fishing":
        return Decision.of_catch(0 * catch)
    if last is not None and last.catch is None:
        effort = replace(last.advice, values=schedule.fallback_factor * last.advice.values)
        return Decision(effort, effort, None)
    catch = catch if last is None or last.catch is None else last.catch
    return Decision.of_catch(pairing.limits.capped(schedule.fallback_factor * catch))


def expected_ssb(assessment: Assessment, decision: Decision, true_f: Array | None = None) -> Array:
    """The advice year's SSB as assessed. An estimator that sees the truth knows the F taken."""
    if true_f is not None:
        f = true_f
    elif decision.advice.kind == "F":
        f = decision.advice.values
    elif decision.catch is not None:
        f = f_taking(assessment.forecast, decision.catch)
    else:
        f = assessment.series.F[-1]
    return assessment.forecast.project(f).ssb
