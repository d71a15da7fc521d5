"""The report's figures, each a function of a run's output folder that gives a matplotlib figure.

`species` defaults to the first, and `scenario` to the one that the report opens with.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mse.api import PathLike
from mse.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "assessed_against_true",
    "failures",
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


def trajectories(
    folder: PathLike, variable: str = "ssb", *, species: _Name = None, scenario: _Name = None
) -> "Figure":
    """Bands and single replicates by policy, of a stored variable, "depletion" or "ssb_error"."""
    return _figure(folder, "ssb", scenario, species, variable=variable)


def medians(folder: PathLike, *, species: _Name = None, scenario: _Name = None) -> "Figure":
    """The whole history of SSB and catch, and then every policy's median."""
    return _figure(folder, "medians", scenario, species)


def trade_off(
    folder: PathLike,
    x: str = "mean_catch",
    y: str = "risk_3",
    *,
    species: _Name = None,
    scenario: _Name = None,
    window: str = "all",
) -> "Figure":
    """One metric against another, with the Pareto front."""
    return _figure(folder, "trade_off", scenario, species, window, x=x, ys=[y])


def overall_trade_off(folder: PathLike, *, scenario: _Name = None, window: str = "all") -> "Figure":
    """The catch of all species against the risk and the depletion of the one that does worst."""
    return _figure(folder, "overall", scenario, None, window)


def predators_and_prey(
    folder: PathLike,
    *,
    predators: Sequence[str] = (),
    prey: Sequence[str] = (),
    scenario: _Name = None,
    window: str = "all",
) -> "Figure":
    """The catch of prey against that of predators, and against the biomass eaten.

    Unless named, prey are the species that make up most of what is eaten, and predators the rest.
    """
    groups = {"predators": predators, "prey": prey}
    named = {key: [own] if isinstance(own, str) else list(own) for key, own in groups.items()}
    return _figure(folder, "predators_and_prey", scenario, None, window, **named)


def kobe(
    folder: PathLike, *, species: _Name = None, scenario: _Name = None, window: str = "all"
) -> "Figure":
    """SSB and F against their targets in the window's last year, and the time in each quadrant."""
    return _figure(folder, "kobe", scenario, species, window)


def rule_shapes(
    folder: PathLike, *, as_rate: bool = False, species: _Name = None, scenario: _Name = None
) -> "Figure":
    """The advised catch against assessed SSB; with `as_rate`, as a share of that SSB."""
    return _figure(folder, "rule_rate" if as_rate else "rule_catch", scenario, species)


def assessed_against_true(
    folder: PathLike, *, species: _Name = None, scenario: _Name = None
) -> "Figure":
    """Assessed against true SSB."""
    return _figure(folder, "assessed", scenario, species)


def robustness(
    folder: PathLike, metric: str = "risk_3", *, species: _Name = None, window: str = "all"
) -> "Figure":
    """A metric in each scenario, for each policy."""
    return _figure(folder, "robustness_risk", None, species, window, metric=metric)


def failures(
    folder: PathLike, *, species: _Name = None, scenario: _Name = None, window: str = "all"
) -> "Figure":
    """Failed fits and catch shortfall, and choke and over-quota catch where they are stored."""
    return _figure(folder, "troubles", scenario, species, window)


def _figure(
    folder: PathLike, name: str, scenario: _Name, species: _Name, window: str = "all", **own: Any
) -> "Figure":
    from mse.reports.charts.drawing import drawn
    from mse.reports.run.contents import ITEMS
    from mse.reports.run.study import Study

    variables = [own["variable"]] if "variable" in own else []
    study, item = Study.of(folder, more=variables), ITEMS[name]
    metrics = [own[key] for key in ("x", "metric") if key in own] + own.get("ys", [])
    allowed = [*study.scores.variables, "depletion", "ssb_error"]
    problems = [unknown("metric", m, study.metrics) for m in metrics if m not in study.metrics]
    problems += [unknown("variable", v, allowed) for v in variables if v not in allowed]
    named = own.get("predators", []) + own.get("prey", [])
    problems += [unknown("species", s, study.species) for s in named if s not in study.species]
    if problems:
        raise InputError(*problems)
    return drawn(item.make(study, item.chosen(study, scenario, species, window), **own))
