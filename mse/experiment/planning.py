"""Conditioning an experiment's scenarios, and pairing each with every policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from mse.cautions import Caution, lines
from mse.contracts import OperatingModel
from mse.contracts.optional import AsksForFleets, ReplaysUnfished
from mse.dynamics.fleets import by_fishery
from mse.errors import InputError, located
from mse.experiment.assumptions import forget_files
from mse.experiment.loading import Loaded
from mse.experiment.pairings import Conditioned, pair
from mse.experiment.policy_cautions import policy_cautions
from mse.experiment.scenario_cautions import scenario_cautions
from mse.experiment.schema import Experiment, Scenario
from mse.loop.fleets import FleetAccounts, gears_of
from mse.loop.pairing import Pairing
from mse.metrics.status import Yardsticks
from mse.reference.points import TruePoints
from mse.reference.stored import SolvedPoints, solved


@dataclass(frozen=True)
class Plan:
    """`pairings` is keyed by scenario and policy name."""

    loaded: Loaded
    scenarios: dict[str, Conditioned]
    pairings: dict[tuple[str, str], Pairing]
    # Told a scenario, the reference point being solved, and the equilibria tried for it.
    progress: Callable[[str, str, int], None] = lambda scenario, point, tried: None

    @property
    def experiment(self) -> Experiment:
        return self.loaded.experiment

    @property
    def models(self) -> dict[str, OperatingModel]:
        return {name: scenario.model for name, scenario in self.scenarios.items()}

    @cached_property
    def fleets(self) -> dict[str, tuple[str, str]]:
        """The species and gear of each fishery of any scenario, if results are kept by fleet."""
        experiment, models = self.experiment, self.models.values()
        asked = (
            any(own.prices for own in experiment.scenarios.values())
            or any(own.allocation for own in experiment.policies.values())
            or any(isinstance(own, AsksForFleets) and own.by_fleet for own in models)
        )
        if not (asked if experiment.by_fleet is None else experiment.by_fleet):
            return {}
        return {
            fleet.name: (self.species[fleet.species], gear)
            for own in models
            for fleet, gear in zip(own.biology.fisheries, gears_of(own), strict=True)
        }

    def to_run(self, scenario: str, policy: str) -> Pairing:
        """With accounts by fleet, if those are kept."""
        pairing, prices = (
            self.pairings[scenario, policy],
            self.experiment.scenarios[scenario].prices,
        )
        if not self.fleets:
            return pairing
        accounts = FleetAccounts.of(pairing.model.biology, prices, list(self.fleets))
        return replace(pairing, accounts=accounts)

    def true_points(self, scenario: str) -> SolvedPoints:
        """Those that the metrics use, and those that the experiment asks to have reported."""
        return self._solved[scenario]

    @cached_property
    def _solved(self) -> dict[str, SolvedPoints]:
        experiment = self.experiment
        names = [*experiment.metrics.point_names(self.species), *experiment.reference_points.report]
        return {
            k: solved(own.model, own.true_points, names, partial(self.progress, k))
            for k, own in self.scenarios.items()
        }

    @cached_property
    def found_cautions(self) -> list[Caution]:
        """Of the scenarios first, and then of the policies in them."""
        found, experiment = [], self.experiment
        for name, model in self.models.items():
            yardsticks = Yardsticks(experiment.metrics, self.species, self.true_points(name))
            found += [replace(own, scenario=name) for own in scenario_cautions(model, yardsticks)]
        for (name, label), pairing in self.pairings.items():
            cautions = policy_cautions(self.scenarios[name], experiment.policies[label], pairing)
            found += [replace(own, scenario=name, policy=label) for own in cautions]
        return found

    def cautions(self) -> list[str]:
        return lines(self.found_cautions, list(self.scenarios))

    @property
    def species(self) -> tuple[str, ...]:
        return next(iter(self.models.values())).biology.species

    @property
    def years(self) -> range:
        return next(iter(self.scenarios.values())).years


def plan(loaded: Loaded) -> Plan:
    """Reports all problems at once."""
    forget_files()
    experiment, problems = loaded.experiment, list[str]()
    scenarios, pairings = dict[str, Conditioned](), {}
    for name, scenario in experiment.scenarios.items():
        with located(f"scenarios.{name}", problems):
            scenarios[name] = _condition(scenario, experiment)
            _check_alike(scenarios)
            for label, policy in experiment.policies.items():
                place = f" in scenario {name}" if len(experiment.scenarios) > 1 else ""
                with located(f"policies.{label}{place}", problems):
                    pairings[name, label] = pair(scenarios[name], policy)
    planned = Plan(loaded, scenarios, pairings)
    if scenarios:
        with located("metrics", problems):
            experiment.metrics.check(planned.species, planned.years)
        with located("reference_points", problems):
            experiment.reference_points.check(planned.species)
    if problems:
        raise InputError(*problems).at(loaded.name)
    return planned


def _condition(scenario: Scenario, experiment: Experiment) -> Conditioned:
    with located("operating_model"):
        model = scenario.operating_model.build(experiment.years)
    if experiment.metrics.unfished == "never_fished" and not isinstance(model, ReplaysUnfished):
        raise InputError(
            'metrics.unfished is "never_fished", but this operating model cannot replay its '
            'history without fishing. Choose "static", or give it `start_never_fished`.'
        )
    by_fishery("prices", scenario.prices, model.biology)
    with located("observations"):
        observer = scenario.observations.build(model)
    first_year = model.history[-1].year + 1
    years = range(first_year, first_year + experiment.years)
    return Conditioned(model, observer, years, TruePoints(model, experiment.reference_points))


def _check_alike(scenarios: dict[str, Conditioned]) -> None:
    name = next(iter(scenarios))
    first, last = scenarios[name].model, next(reversed(scenarios.values())).model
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
