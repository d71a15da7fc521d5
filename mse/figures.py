"""The report's figures, as matplotlib figures of a run's output folder or of its Dataset.

`species` defaults to the first, and `scenario` to the one that the report opens with.
`policies` selects some by their names, or by that of their grid.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mse.api import Results
from mse.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mse.reports.run.study import Study

__all__ = [
    "assessed_against_true",
    "failures",
    "grid",
    "kobe",
    "medians",
    "overall_trade_off",
    "predators_and_prey",
    "robustness",
    "rule_shapes",
    "trade_off",
    "trajectories",
]
_Name = str | None
_Names = str | Sequence[str] | None


def trajectories(
    folder: Results,
    variable: str = "ssb",
    *,
    species: _Name = None,
    scenario: _Name = None,
    policies: _Names = None,
) -> "Figure":
    """Bands and single replicates by policy, of a stored variable, "depletion" or "ssb_error"."""
    return _figure(folder, policies, "ssb", scenario, species, variable=variable)


def medians(
    folder: Results, *, species: _Name = None, scenario: _Name = None, policies: _Names = None
) -> "Figure":
    """The whole history of SSB and catch, and then every policy's median."""
    return _figure(folder, policies, "medians", scenario, species)


def trade_off(
    folder: Results,
    x: str = "mean_catch",
    y: str = "risk_3",
    *,
    species: _Name = None,
    scenario: _Name = None,
    window: str = "all",
    policies: _Names = None,
) -> "Figure":
    """One metric against another, with the Pareto front."""
    return _figure(folder, policies, "trade_off", scenario, species, window, x=x, ys=[y])


def overall_trade_off(
    folder: Results, *, scenario: _Name = None, window: str = "all", policies: _Names = None
) -> "Figure":
    """The catch of all species against the risk and the depletion of the one that does worst."""
    return _figure(folder, policies, "overall", scenario, None, window)


def predators_and_prey(
    folder: Results,
    *,
    predators: Sequence[str] = (),
    prey: Sequence[str] = (),
    scenario: _Name = None,
    window: str = "all",
    policies: _Names = None,
) -> "Figure":
    """The catch of prey against that of predators, and against the biomass eaten.

    Unless named, prey are the species that make up most of what is eaten, and predators the rest.
    """
    groups = {"predators": predators, "prey": prey}
    named = {key: [own] if isinstance(own, str) else list(own) for key, own in groups.items()}
    return _figure(folder, policies, "predators_and_prey", scenario, None, window, **named)


def kobe(
    folder: Results,
    *,
    species: _Name = None,
    scenario: _Name = None,
    window: str = "all",
    policies: _Names = None,
) -> "Figure":
    """SSB and F against their targets in the window's last year, and the time in each quadrant."""
    return _figure(folder, policies, "kobe", scenario, species, window)


def rule_shapes(
    folder: Results,
    *,
    as_rate: bool = False,
    species: _Name = None,
    scenario: _Name = None,
    policies: _Names = None,
) -> "Figure":
    """The advised catch against assessed SSB; with `as_rate`, as a share of that SSB."""
    return _figure(folder, policies, "rule_rate" if as_rate else "rule_catch", scenario, species)


def assessed_against_true(
    folder: Results, *, species: _Name = None, scenario: _Name = None, policies: _Names = None
) -> "Figure":
    """Assessed against true SSB."""
    return _figure(folder, policies, "assessed", scenario, species)


def robustness(
    folder: Results,
    metric: str = "risk_3",
    *,
    species: _Name = None,
    window: str = "all",
    policies: _Names = None,
) -> "Figure":
    """A metric in each scenario, for each policy."""
    return _figure(folder, policies, "robustness_risk", None, species, window, metric=metric)


def failures(
    folder: Results,
    *,
    species: _Name = None,
    scenario: _Name = None,
    window: str = "all",
    policies: _Names = None,
) -> "Figure":
    """Failed fits and catch shortfall, and choke and over-quota catch where they are stored."""
    return _figure(folder, policies, "troubles", scenario, species, window)


def grid(
    folder: Results,
    name: _Name = None,
    *,
    heat_map: bool = False,
    species: _Name = None,
    scenario: _Name = None,
    policies: _Names = None,
) -> "Figure":
    """Catch and risk across the grid of that name, by default the first: curves, or heat maps."""
    from mse.reports.charts.drawing import drawn
    from mse.reports.grids.sheets import sheets
    from mse.reports.run.contents import grid_items

    study = _study(folder, policies)
    found = {sheet.name: sheet for sheet in reversed(sheets(study))}
    if not found:
        raise InputError(
            "These results hold no grid. If the experiment has one, repeat its `mse run` command, "
            "which recomputes no stored replicate."
        )
    if (name := name or sheets(study)[0].name) not in found:
        raise InputError(unknown("grid", name, found))
    if not (item := grid_items(found[name]).get("heat_maps" if heat_map else "curves")):
        raise InputError(f"A heat map needs two settings, and the grid {name} varies one.")
    return drawn(item.make(study, item.chosen(study, scenario, species, "all")))


def _study(folder: Results, policies: _Names, variables: Sequence[str] = ()) -> "Study":
    from mse.reports.fonts import warn_of_missing_characters
    from mse.reports.run.study import Study
    from mse.results.selection import policies_named

    study = Study.of(folder, more=variables)
    if policies is not None:
        study = Study(study.scores.only(policies_named(study.header, policies)), variables)
    stored = study.scores.chunks.grid.policies  # so that each keeps its number and colour
    study.badges = [replace(own, position=stored.index(own.name)) for own in study.badges]
    warn_of_missing_characters([*study.species, *study.policies, *study.scored_scenarios])
    return study


def _figure(
    folder: Results,
    policies: _Names,
    name: str,
    scenario: _Name,
    species: _Name,
    window: str = "all",
    **own: Any,
) -> "Figure":
    from mse.reports.charts.drawing import drawn
    from mse.reports.run.contents import ITEMS

    variables = [own["variable"]] if "variable" in own else []
    study, item = _study(folder, policies, variables), ITEMS[name]
    metrics = [own[key] for key in ("x", "metric") if key in own] + own.get("ys", [])
    allowed = [*study.scores.variables, "depletion", "ssb_error"]
    problems = [unknown("metric", m, study.metrics) for m in metrics if m not in study.metrics]
    problems += [unknown("variable", v, allowed) for v in variables if v not in allowed]
    named = own.get("predators", []) + own.get("prey", [])
    problems += [unknown("species", s, study.species) for s in named if s not in study.species]
    if problems:
        raise InputError(*problems)
    return drawn(item.make(study, item.chosen(study, scenario, species, window), **own))
