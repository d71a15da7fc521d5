"""The tables and charts that follow the reader's choice of scenario, species and years."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from mse.errors import InputError, unknown
from mse.metrics.scoring import SYSTEM
from mse.metrics.settings import WHOLE
from mse.reports.grids.charts import grid_curves, heat_maps
from mse.reports.grids.sheets import Sheet, sheets
from mse.reports.run import bars, fleets, kobe, over_time, quilts, quotas, trade_offs
from mse.reports.run.estimates import View
from mse.reports.run.scenario_costs import scenario_costs
from mse.reports.run.study import Study


@dataclass(frozen=True)
class Item:
    """`by` names the choices that it follows. Only a `pooled` one has a weighted reference set."""

    make: Callable[..., Any]  # gives a Chart or a Quilt, for a Study and a View
    by: tuple[str, ...] = ("scenario", "species")
    pooled: bool = False

    def views(self, study: Study) -> Iterator[View]:
        scenarios = study.shown_scored_scenarios if self.pooled else study.shown.scenarios
        for chosen in product(
            scenarios if "scenario" in self.by else [study.basis],
            study.shown.species if "species" in self.by else [SYSTEM],
            study.shown.windows if "window" in self.by else [WHOLE],
        ):
            yield View(*chosen)

    def chosen(self, study: Study, scenario: str | None, species: str | None, window: str) -> View:
        """A user's choice, checked. None is the one that the report opens with."""
        first = study.basis if self.pooled or "scenario" not in self.by else study.leading
        scenarios = study.scored_scenarios if self.pooled else study.scenarios
        for kind, name, allowed in (
            ("scenario", scenario, scenarios),
            ("species", species, study.species),
            ("window", window, study.windows),
        ):
            if name is not None and name not in allowed:
                raise InputError(unknown(kind, str(name), allowed))
        species = species or (study.species[0] if "species" in self.by else SYSTEM)
        return View(scenario or first, species, window)


MOST_GRIDS = 6
_ALL = "scenario", "species", "window"
_SYSTEM = "scenario", "window"
_ACROSS = "species", "window"
_COURSES = "ssb", "depletion", "catch", "F", "M2", "ssb_error"

# By the names that the template and the saved figures use.
ITEMS = {
    "system_table": Item(quilts.of_system, _SYSTEM, True),
    "species_table": Item(quilts.of_species, _ALL, True),
    "gear_table": Item(fleets.of_fleets, _SYSTEM, True),
    "fleet_table": Item(fleets.of_fleets, _ALL, True),
    "overall": Item(trade_offs.overall, _SYSTEM, True),
    "trade_off": Item(trade_offs.trade_off, _ALL, True),
    "predators_and_prey": Item(trade_offs.predators_and_prey, _SYSTEM, True),
    "robustness_risk": Item(partial(bars.robustness, metric="risk_3"), _ACROSS),
    "robustness_catch": Item(partial(bars.robustness, metric="mean_catch"), _ACROSS),
    "scenario_costs": Item(scenario_costs, _ACROSS),
    "medians": Item(over_time.medians),
    **{name: Item(partial(over_time.trajectories, variable=name)) for name in _COURSES},
    "quota_catch": Item(partial(quotas.side_by_side, metric="mean_catch"), _SYSTEM, True),
    "quota_depletion": Item(partial(quotas.side_by_side, metric="mean_depletion"), _SYSTEM, True),
    "quota_limits": Item(quotas.commonest_limits, _SYSTEM, True),
    "quota_guilds": Item(quotas.guild_catches, _SYSTEM, True),
    "quota_table": Item(quotas.advice_to_catch, _ALL, True),
    "quotas": Item(quotas.quota_courses),
    "kobe": Item(kobe.kobe, _ALL),
    "rule_catch": Item(partial(over_time.rule_shapes, as_rate=False)),
    "rule_rate": Item(partial(over_time.rule_shapes, as_rate=True)),
    "assessed": Item(over_time.assessed_against_true),
    "troubles": Item(bars.troubles, _ALL, True),
}


def contents(study: Study) -> dict[str, Item]:
    """The items that have something to say of this run."""
    idle = [] if "M2" in study.header else ["M2", "predators_and_prey"]
    idle += [] if study.fleets.is_stored else ["gear_table", "fleet_table"]
    if len(study.scenarios) == 1:
        idle += ["robustness_risk", "robustness_catch"]
    if len(study.shown.scenarios) == 1:
        idle += ["scenario_costs"]
    of_quotas = study.scores.quota_metrics
    idle += ["quota_table", "quotas"] * (not of_quotas.stages)
    idle += ["quota_guilds"] * (not of_quotas.guilds)
    if not of_quotas.stages or len(study.species) == 1:
        idle += ["quota_catch", "quota_depletion"]
    idle += ["quota_limits"] * (not of_quotas.limits or len(study.species) == 1)
    if len(study.species) == 1:
        own = (m for m in study.metrics if study.estimates.has(m, study.whole))
        idle += ["overall"] + ["system_table"] * (set(own) <= {"system_yield", "system_eaten"})
    items = {name: item for name, item in ITEMS.items() if name not in idle}
    for number, sheet in enumerate(sheets(study.unabridged)[:MOST_GRIDS], 1):
        items |= {f"grid_{number}_{kind}": item for kind, item in grid_items(sheet).items()}
    return items


def grid_items(sheet: Sheet) -> dict[str, Item]:
    by = ("scenario", "species") if sheet.dimension == "policy" else ("species",)
    makers = {"curves": grid_curves} | ({"heat_maps": heat_maps} if len(sheet.axes) > 1 else {})
    return {kind: Item(partial(make, sheet=sheet), by, True) for kind, make in makers.items()}
