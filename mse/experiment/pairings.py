"""Building a policy's plug-ins for one scenario, and refusing a pairing that cannot work."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mse.contracts import Observations, Observer, OperatingModel, Rule, Streams
from mse.contracts.optional import ChecksData, HasFAtAge, HasGears, gives_of, needs_of
from mse.contracts.options import check_names
from mse.dynamics.equilibria import CALM
from mse.errors import InputError, located
from mse.experiment.schema import Policy
from mse.loop.f_ages import MeanF, age_positions
from mse.loop.implementation import Implementation
from mse.loop.limits import Limits
from mse.loop.pairing import OBSERVED, Pairing, ScheduleOptions
from mse.loop.species_rules import SpeciesRules
from mse.loop.timing import Cutoffs
from mse.reference.points import TruePoints

_FEWEST_DATA_YEARS = 5
_SCHEDULE = ScheduleOptions.model_fields


@dataclass(frozen=True)
class Conditioned:
    """A scenario, ready for any policy."""

    model: OperatingModel
    observer: Observer
    years: range
    true_points: TruePoints

    @cached_property
    def sample_history(self) -> Observations:
        return self.observer.history(Streams(0, 0))


def pair(scenario: Conditioned, policy: Policy) -> Pairing:
    biology = policy.biology.applied(scenario.observer.biology)
    species = biology.species
    with located("estimator"):
        estimator = policy.estimator.build(biology)
    with located("reference_points"):
        policy.reference_points.check(species)
    pairing = Pairing(
        model=scenario.model,
        observer=scenario.observer,
        estimator=estimator,
        rule=_rule(policy, species),
        biology=biology,
        years=scenario.years,
        schedule=ScheduleOptions(**{key: getattr(policy, key) for key in _SCHEDULE}),
        cutoffs=Cutoffs.of(policy.data_lag, policy.advice_lag, biology),
        limits=Limits(policy, species),
        implementation=Implementation(policy, species),
        definitions=policy.reference_points,
        true_points=scenario.true_points.defined_by(policy.reference_points),
        f_ages=age_positions(policy.f_ages, biology),
    )
    if reasons := _mismatches(pairing, policy) or _f_ages_problems(pairing, policy):
        raise InputError(*reasons)
    for setting, plugin in ("estimator", estimator), ("rule", pairing.rule):
        if isinstance(plugin, ChecksData):
            history = pairing.cutoffs.available(scenario.sample_history, scenario.years[0])
            with located(setting):
                plugin.check(biology, history)
    return pairing


def _rule(policy: Policy, species: Sequence[str]) -> Rule | SpeciesRules:
    check_names("species_rules", "species", policy.species_rules, species)
    rules: dict[tuple[int, ...], Rule] = {}
    for name, choice in policy.species_rules.items():
        with located(f"species_rules.{name}"):
            rules[species.index(name),] = choice.build((name,))
    if others := tuple(name for name in species if name not in policy.species_rules):
        if policy.rule is None:
            raise InputError(f"rule: give one for {', '.join(others)}.")
        with located("rule"):
            rules[tuple(species.index(name) for name in others)] = policy.rule.build(others)
    return SpeciesRules(rules) if policy.species_rules else next(iter(rules.values()))


def _mismatches(pairing: Pairing, policy: Policy) -> list[str]:
    choices = [*filter(None, [policy.rule]), *policy.species_rules.values()]
    estimator, rule = policy.estimator.name, " or ".join(dict.fromkeys(c.name for c in choices))
    advises, accepts = pairing.rule.advises, pairing.model.accepts
    needs = needs_of(pairing.rule) | pairing.limits.suspension.needs
    needs |= {"forecast"} if advises == "F" or pairing.limits.can_suspend else set()
    unassessed = needs - {"msy"} - OBSERVED - gives_of(pairing.estimator)
    curve = pairing.sees_truth or pairing.definitions.recruitment is not None
    arrives = "catch" if advises == "F" else advises
    reasons = {
        f"rule {rule} needs {', '.join(sorted(unassessed))}, which estimator {estimator} does not "
        "give.": bool(unassessed),
        f"rule {rule} uses MSY, which estimator {estimator} can assess only with a stock-recruit "
        'curve. Set one, such as reference_points.recruitment.curve = "beverton_holt", or give '
        "the rule a number.": "msy" in needs and not curve and not unassessed,
        f"rule {rule} advises {advises}, but the operating model takes only "
        f"{' or '.join(sorted(accepts))}.": arrives not in accepts,
        f"catch limits and implementation error act on catch, but rule {rule} advises effort.": (
            advises == "effort" and (pairing.limits.any or pairing.implementation.any)
        ),
        f"the lags leave fewer than {_FEWEST_DATA_YEARS} years of data for the first advice.": (
            pairing.cutoffs.longest > max(len(pairing.model.history) - _FEWEST_DATA_YEARS + 1, 1)
        ),
    }
    gears, own_gears = (
        tuple(p.gears) if isinstance(p, HasGears) else () for p in (pairing.rule, pairing.model)
    )
    reason = f"rule {rule} must name the model's gears, in this order: {', '.join(own_gears)}."
    reasons[reason] = bool(gears and own_gears and gears != own_gears)
    for who, own in (f"estimator {estimator}", pairing.estimator), (f"rule {rule}", pairing.rule):
        unobserved = sorted((needs_of(own) & OBSERVED) - pairing.observer.gives)
        reason = f"{who} needs {', '.join(unobserved)}, which this scenario does not observe."
        reasons[reason] = bool(unobserved)
    return [reason for reason, holds in reasons.items() if holds]


def _f_ages_problems(pairing: Pairing, policy: Policy) -> list[str]:
    if not pairing.f_ages:
        return []
    truth = pairing.model.forecast(pairing.model.start(CALM))
    has_ages, gives = isinstance(truth, HasFAtAge), gives_of(pairing.estimator)
    if "f_at_age" not in gives or (pairing.sees_truth and not has_ages):
        who = "the operating model" if "f_at_age" in gives else f"estimator {policy.estimator.name}"
        return [f"f_ages: {who} has no F at age. Leave f_ages out, and give F on its own scale."]
    unfished = MeanF(truth, pairing.f_ages).unfished.nonzero()[0] if has_ages else ()
    return [
        f"f_ages: {pairing.biology.species[s]} is not fished at these ages. Give ages that are, or "
        "a table by species without it."
        for s in unfished
    ]
