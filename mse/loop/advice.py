"""From a rule's advice to the quota."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.arrays import Array, Mask, is_finite
from mse.contracts import Advice, Assessment
from mse.loop.limits import LimitStep
from mse.loop.pairing import Pairing
from mse.loop.timing import f_taking

_TRIAL_F = 0.1


class ForecastError(ValueError):
    """The estimator's fault, though it shows only when the rule is applied."""


@dataclass(frozen=True)
class Decision:
    """`advice` is as the rule gave it, or as the limits left it. `order` goes to the fishery."""

    advice: Advice
    order: Advice
    catch: Array | None  # what it implies; for effort, only the operating model can tell
    f: Array | None = None  # the advised F, on the forecast's own scale
    steps: tuple[LimitStep, ...] = ()  # from the first advice to `catch`; none for effort

    @classmethod
    def of(cls, advice: Advice) -> "Decision":
        """Of catch or effort."""
        return cls(advice, advice, advice.values if advice.kind == "catch" else None)

    def with_catch(self, catch: Array) -> "Decision":
        """Bans and the overfishing limit stand."""
        return Decision.of(replace(self.advice, kind="catch", values=catch))

    def repeated(self) -> "Decision":
        """For a year without new advice, the quota stands, not the F behind it."""
        return self if self.catch is None else self.with_catch(self.catch)

    def after(self, steps: tuple[LimitStep, ...]) -> "Decision":
        """With the last step's catch. An F stands only if that is still its catch."""
        catch = steps[-1].catch
        own = self if catch is self.catch else self.with_catch(catch)
        return Decision(own.advice, own.order, own.catch, own.f, steps)

    def overlaid(self, other: "Decision", species: Mask) -> "Decision":
        """With the other's catch, bans and overfishing limit for `species`."""
        if species.all():
            return other

        def joined(under: Any, over: Any, blank: float | bool) -> Any:
            if under is None and over is None:
                return None
            return np.where(species, *(blank if own is None else own for own in (over, under)))

        under, over = self.advice, other.advice
        catch = joined(self.catch, other.catch, np.nan)
        banned = joined(under.banned, over.banned, False)
        limit = joined(under.overfishing_limit, over.overfishing_limit, np.nan)
        return Decision.of(Advice("catch", catch, banned, overfishing_limit=limit))


def decide(pairing: Pairing, assessment: Assessment, advice: Advice, f: Array | None) -> Decision:
    """`f` is given for advice in F, on the forecast's own scale."""
    if f is None:
        return Decision.of(advice)
    catch = assessment.forecast.project(f).catch
    if not is_finite(catch):
        raise ForecastError(f"The forecast gives the catch {catch} at the advised F.")
    # F means the same to both sides only if the forecast is the operating model's own.
    if pairing.is_exact and not assessment.intermediate_years and "F" in pairing.model.accepts:
        return Decision(advice, replace(advice, values=f), catch, f)
    return Decision(advice, replace(advice, kind="catch", values=catch), catch, f)


def fallback(pairing: Pairing, last: Decision | None) -> Decision:
    """After a failed assessment, before limits. Before any advice, the starting one stands."""
    schedule, catch = pairing.schedule, pairing.calendar.starting_advice
    if schedule.fallback == "no_fishing":
        return Decision.of(Advice("catch", 0 * catch))
    if last is not None and last.catch is None:
        effort = schedule.fallback_factor * last.advice.values
        return Decision.of(replace(last.advice, values=effort))
    catch = catch if last is None or last.catch is None else last.catch
    return Decision.of(Advice("catch", schedule.fallback_factor * catch))


def expected_ssb(
    assessment: Assessment,
    decision: Decision,
    true_f: Array | None = None,
    known: Mask | bool = False,
) -> Array:
    """The advice year's SSB as assessed. The F taken is `known` where the estimator sees truth."""
    if true_f is not None and np.count_nonzero(known) == np.size(known):
        return assessment.forecast.project(true_f).ssb
    if decision.f is not None:
        f = decision.f
    elif decision.catch is not None:
        # Where spawning comes before any fishing, there is no need to solve for F.
        closed = np.zeros(len(decision.catch))
        ssb = assessment.forecast.project(closed).ssb.copy()
        if ssb.tolist() == assessment.forecast.project(closed + _TRIAL_F).ssb.tolist():
            return ssb
        f = f_taking(assessment.forecast, decision.catch)
    else:
        f = assessment.series.F[-1]
    return assessment.forecast.project(f if true_f is None else np.where(known, true_f, f)).ssb
