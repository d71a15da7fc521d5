"""From a rule's advice to what the fishery sets out to take."""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Assessment, Streams
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.per_recruit import LARGEST_F
from mse.loop.pairing import Pairing


@dataclass(frozen=True)
class Decision:
    """`advice` is as the rule gave it, or as the cap left it. `order` goes to the fishery."""

    advice: Advice
    order: Advice
    catch: Array | None  # what it implies; for effort, only the operating model can tell

    @classmethod
    def of_catch(cls, catch: Array) -> "Decision":
        advice = Advice("catch", catch)
        return cls(advice, advice, catch)

    def repeated(self) -> "Decision":
        """For a year without new advice, the quota stands, not the F behind it."""
        return self if self.catch is None else Decision.of_catch(self.catch)


def decide(pairing: Pairing, assessment: Assessment, advice: Advice) -> Decision:
    advice = _checked(advice, pairing)
    if advice.kind == "effort":
        return Decision(advice, advice, None)
    catch = (
        advice.values
        if advice.kind == "catch"
        else assessment.forecast.project(advice.values).catch
    )
    if not np.isfinite(catch).all():
        raise ValueError(f"The forecast gives the catch {catch} at the advised F.")
    order = advice if pairing.passes_f else Advice("catch", catch)
    return capped(Decision(advice, order, catch), pairing.catch_cap)


def _checked(advice: Advice, pairing: Pairing) -> Advice:
    if not isinstance(advice, Advice) or advice.kind != pairing.rule.advises:
        raise TypeError(f"The rule must return Advice('{pairing.rule.advises}', values).")
    values = np.array(advice.values, dtype=float)
    n_species = len(pairing.biology.stocks)
    if advice.kind != "effort" and values.shape != (n_species,):
        raise ValueError(f"The rule advised {values}, but there are {n_species} species.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"The rule advised {values}. Advice must be finite and not negative.")
    return Advice(advice.kind, values, advice.banned)


def capped(decision: Decision, cap: float | None) -> Decision:
    """A cap that binds cuts every species by the same share."""
    if cap is None or decision.catch is None or decision.catch.sum() <= cap:
        return decision
    return Decision.of_catch(decision.catch * (cap / decision.catch.sum()))


def fallback(pairing: Pairing, last: Decision | None) -> Decision:
    """After a failed assessment. Before any advice, the last catch stands in for it."""
    if pairing.fallback == "no_fishing":
        return Decision.of_catch(np.zeros(len(pairing.biology.stocks)))
    if last is not None:
        return last.repeated()
    return capped(Decision.of_catch(pairing.model.history[-1].catch), pairing.catch_cap)


def implemented(pairing: Pairing, decision: Decision, year: int, streams: Streams) -> Decision:
    """With lognormal error of mean 1 on the catch."""
    sd = pairing.implementation_sd
    if decision.catch is None or not sd.any():
        return decision
    normals = [streams.normal(f"implementation/{name}", year) for name in pairing.biology.species]
    return Decision.of_catch(decision.catch * np.exp(sd * normals - sd**2 / 2))


def expected_ssb(assessment: Assessment, decision: Decision, true_f: Array | None) -> Array:
    """The advice year's SSB as assessed. An estimator that sees the truth knows the F taken."""
    forecast = assessment.forecast
    if true_f is not None:
        f = true_f
    elif decision.advice.kind == "F":
        f = decision.advice.values
    elif decision.catch is not None:
        f = f_for_catch(lambda trial: forecast.project(trial).catch, decision.catch, LARGEST_F)
    else:
        f = assessment.series.F[-1]
    return forecast.project(f).ssb
