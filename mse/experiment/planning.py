"""Building an experiment's plug-ins, and refusing the pairings that cannot work."""

from dataclasses import dataclass
from typing import Any

from mse.contracts import Observer, OperatingModel, by_species
from mse.contracts.options import check_names
from mse.errors import InputError, located
from mse.experiment.loading import Loaded
from mse.experiment.schema import Experiment, Policy, Scenario
from mse.loop.pairing import Pairing


@dataclass(frozen=True)
class Plan:
    """`pairings` is keyed by scenario and policy name."""

    loaded: Loaded
    models: dict[str, OperatingModel]
    pairings: dict[tuple[str, str], Pairing]

    @property
    def experiment(self) -> Experiment:
        return self.loaded.experiment

    @property
    def species(self) -> tuple[str, ...]:
        return next(iter(self.models.values())).biology.species

    @property
    def years(self) -> range:
        return next(iter(self.pairings.values())).years


def plan(loaded: Loaded) -> Plan:
    """Condition every scenario, and pair it with every policy. Reports all problems at once."""
    experiment, problems = loaded.experiment, list[str]()
    models, pairings = dict[str, OperatingModel](), {}
    for name, scenario in experiment.scenarios.items():
        with located(f"scenarios.{name}", problems):
            models[name], observer = _condition(scenario, experiment.years)
            _check_alike(models)
            for label, policy in experiment.policies.items():
                place = f" in scenario {name}" if len(experiment.scenarios) > 1 else ""
                with located(f"policies.{label}{place}", problems):
                    pairings[name, label] = _pair(models[name], observer, policy, experiment.years)
    if models:
        with located("metrics", problems):
            species = next(iter(models.values())).biology.species
            check_names("unfished_ssb", "species", experiment.metrics.unfished_ssb, species)
    if problems:
        raise InputError(*problems).at(loaded.name)
    return Plan(loaded, models, pairings)


def _condition(scenario: Scenario, n_years: int) -> tuple[OperatingModel, Observer]:
    with located("operating_model"):
        model = scenario.operating_model.build(n_years)
    with located("observations"):
        return model, scenario.observations.build(model)


def _check_alike(models: dict[str, OperatingModel]) -> None:
    (name, first), last = next(iter(models.items())), next(reversed(models.values()))
    if last.biology.species != first.biology.species:
        raise InputError(
            f"its species ({', '.join(last.biology.species)}) differ from those of {name} "
            f"({', '.join(first.biology.species)}). Put it in an experiment of its own."
        )
    if last.history[-1].year != first.history[-1].year:
        raise InputError(
            f"its history ends in {last.history[-1].year}, and that of {name} in "
            f"{first.history[-1].year}. All scenarios must be projected over the same years."
        )


def _pair(model: OperatingModel, observer: Observer, policy: Policy, n_years: int) -> Pairing:
    species, first_year = model.biology.species, model.history[-1].year + 1
    biology = policy.biology.applied(observer.biology)
    with located("estimator"):
        estimator = policy.estimator.build(biology)
    with located("rule"):
        rule = policy.rule.build(species)
    pairing = Pairing(
        model=model,
        observer=observer,
        estimator=estimator,
        rule=rule,
        biology=biology,
        years=range(first_year, first_year + n_years),
        assessment_interval=policy.assessment_interval,
        fallback=policy.fallback,
        catch_cap=policy.catch_cap,
        implementation_sd=by_species("implementation_sd", policy.implementation_sd, species, 0.0),
    )
    if reasons := _mismatches(pairing, policy):
        raise InputError(*reasons)
    return pairing


def _declared(plugin: Any, what: str) -> set[str]:
    return set(getattr(plugin, what, ()))


def _mismatches(pairing: Pairing, policy: Policy) -> list[str]:
    estimator, rule, advises = policy.estimator.name, policy.rule.name, pairing.rule.advises
    unobserved = _declared(pairing.estimator, "needs") - {"truth", *pairing.observer.gives}
    needs = _declared(pairing.rule, "needs") | ({"forecast"} if advises == "F" else set())
    unassessed = needs - _declared(pairing.estimator, "gives")
    arrives = "catch" if advises == "F" and not pairing.passes_f else advises
    reasons = {
        f"estimator {estimator} needs {', '.join(sorted(unobserved))}, which this scenario does "
        "not observe.": bool(unobserved),
        f"rule {rule} needs {', '.join(sorted(unassessed))}, which estimator {estimator} does not "
        "give.": bool(unassessed),
        f"rule {rule} advises {advises}, but the operating model takes only "
        f"{' or '.join(sorted(pairing.model.accepts))}.": arrives not in pairing.model.accepts,
        f"catch_cap and implementation_sd act on catch, but rule {rule} advises effort.": (
            advises == "effort" and bool(policy.catch_cap or pairing.implementation_sd.any())
        ),
    }
    return [reason for reason, holds in reasons.items() if holds]
