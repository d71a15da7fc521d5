"""A stored run, as the report and the figures see it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mse.arrays import Array, Mask
from mse.errors import InputError
from mse.metrics.cautions import target_caution
from mse.metrics.scoring import SYSTEM, WEIGHTED
from mse.metrics.settings import DEFAULT_TARGETS, MOST_PAIRED, WHOLE, MetricSettings, Objective
from mse.metrics.standard import MOST_ERRORS
from mse.metrics.status import Start
from mse.reference.stored import SolvedPoints
from mse.reports.charts.parts import Badge
from mse.reports.run.estimates import Estimate, Estimates, View
from mse.reports.run.methods import plugins
from mse.reports.run.samples import Sample, sample_of
from mse.results.fleets import FleetScores
from mse.results.layout import table_attribute
from mse.results.summary import ASIDES, Scores
from mse.storage.places import Folder

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_OBJECTIVE = Objective(metric="risk_3", at_most=0.05)
NEED_TARGETS = ("kobe_", "recovery_")  # how those metrics' names start
_NEED_YARDSTICKS = (*NEED_TARGETS, "risk_", "mean_depletion", "final_depletion")
_RISKS = ("risk_1", "risk_2", "risk_3")
_FEWEST_MEASURED = 0.95  # of the replicates
_MOST_SAMPLED, _MOST_CELLS = 1000, 400_000
_SAMPLED = ("ssb", "ssb_limit", "depletion", "depletion_limit", "catch", "F", "M2")
_SAMPLED_RATIOS = ("ssb_error", "ssb_ratio", "f_ratio")


class Shown(NamedTuple):
    """What a report has tables and figures of."""

    scenarios: list[str]
    species: list[str]
    windows: list[str]


class Study:
    """Nothing is read until it is needed. `more` are variables to sample beside the report's."""

    def __init__(self, scores: Scores, more: Sequence[str] = ()) -> None:
        self.scores, self.header, self.settings = scores, scores.header, scores.settings
        self.experiment = table_attribute(self.header, "experiment")
        self.scenarios, self.policies, self.species, self.years = (
            self.header[name].values.tolist() for name in ("scenario", "policy", "species", "year")
        )
        self.badges = [Badge(*policy) for policy in enumerate(self.policies)]
        chosen = (plugins(self.experiment["policies"][name], "estimator") for name in self.policies)
        self.perfect = np.array([all(x["type"] == "perfect" for _, x in own) for own in chosen])
        self.windows = self.settings.year_slices(self.years)
        self.metrics = self.settings.metrics()
        self.objectives = self.settings.objectives or [DEFAULT_OBJECTIVE]
        roles = {name: self.experiment["scenarios"][name]["role"] for name in self.scenarios}
        self.reference_set = [name for name, role in roles.items() if role == "reference"]
        self.leading = (self.reference_set or self.scenarios)[0]
        self.basis = WEIGHTED if len(self.reference_set) > 1 else self.leading  # of the decision
        self.scored_scenarios = list(dict.fromkeys([self.basis, *self.scenarios]))
        self._variables = (*_SAMPLED, *_SAMPLED_RATIOS, *more)
        self._variables += ("advice_before_limits", "advice") * bool(scores.quota_metrics.stages)
        self._samples: dict[str, list[Sample]] = {}
        self.shown = Shown(self.scenarios, self.species, list(self.windows))
        self._unabridged: Study | None = None

    @classmethod
    def of(
        cls,
        folder: "Folder | xr.Dataset",
        settings: MetricSettings | None = None,
        more: Sequence[str] = (),
    ) -> Self:
        scores = Scores.of(folder, settings)
        if "metrics" not in table_attribute(scores.header, "experiment"):
            raise InputError(
                f"{scores.chunks.store.parent} holds no comparison of policies. Name the --out "
                "of an `mse run`."
            )
        return cls(scores, more)

    @property
    def results(self) -> "xr.Dataset":
        return self.scores.results

    @property
    def unabridged(self) -> "Study":
        """The study of all policies, that this one is a part of."""
        return self._unabridged or self

    def only(self, policies: Sequence[str]) -> "Study":
        part = Study(self.scores.only(policies))
        part._unabridged, part._variables = self.unabridged, self._variables
        return part

    def showing(self, shown: Shown) -> "Study":
        if shown == self.shown:
            return self
        part = copy(self)
        part.shown, part._unabridged = shown, self.unabridged
        return part

    @property
    def shown_scored_scenarios(self) -> list[str]:
        return list(dict.fromkeys([self.basis, *self.shown.scenarios]))

    @cached_property
    def scenario_estimates(self) -> Estimates:
        """Of each scenario minus the leading one."""
        table = self.scores.scenario_differences
        own = table[table["against"] == self.leading]
        return Estimates(own.rename(columns={"difference": "value"}), table[:0], self.policies)

    @property
    def _unpaired(self) -> pd.DataFrame:
        return pd.concat([self.scores.performance, self.scores.asides])

    @cached_property
    def estimates(self) -> Estimates:
        paired = self.scores.differences_against([]) if self.is_large else self.scores.differences
        return Estimates(self._unpaired, paired, self.policies)

    def compared_with(self, positions: Sequence[int]) -> "Study":
        """One that can tell these policies from all others, even if it is large."""
        if not self.is_large:
            return self
        part = copy(self)
        paired = self.scores.differences_against([self.policies[p] for p in positions])
        part.estimates = Estimates(self._unpaired, paired, self.policies)
        return part

    @cached_property
    def benchmarks(self) -> Mask:
        """By policy: it takes no catch, or has perfect information where others do without."""
        if (whole := self.unabridged).policies != self.policies:
            return whole.benchmarks[[whole.policies.index(name) for name in self.policies]]
        idle = self.estimate("system_yield", self.whole).value == 0
        apart = idle | self.perfect
        return next((own for own in (apart, idle) if not own.all()), np.zeros_like(idle))

    @cached_property
    def risk_objective(self) -> Objective:
        """Of the objectives on risk, the one of the latest years."""
        found = [own for own in self.objectives if own.metric in _RISKS]
        found = [own for own in found if own.window in self.windows] or [DEFAULT_OBJECTIVE]
        return max(found, key=lambda own: self.windows[own.window].start)

    def risk(self, scenario: str, species: str) -> Estimate:
        """As `risk_objective` measures it."""
        return self.for_objective(self.risk_objective, View(scenario, species))

    def for_objective(self, objective: Objective, view: View) -> Estimate:
        """In the objective's years, and blank where a limit or target is missing."""
        view = replace(view, window=self.window_of(objective, view))
        found = self.estimate(objective.metric, view)
        lacking = self.lacks_yardstick(objective.metric, view)
        return replace(found, value=np.where(lacking, np.nan, found.value))

    @cached_property
    def fleets(self) -> FleetScores:
        return FleetScores(self.scores)

    @cached_property
    def fleet_estimates(self) -> Estimates:
        """A view's species is the fleet."""
        tables = self.fleets.performance, self.fleets.differences
        own, paired = (table.assign(species=table["fleet"]) for table in tables)
        return Estimates(own, paired, self.policies)

    @property
    def is_large(self) -> bool:
        """Then no two policies are compared here, and the report is of a shortlist."""
        return len(self.policies) > MOST_PAIRED

    def estimate(self, metric: str, view: View) -> Estimate:
        return self.estimates.of(self.metrics.get(metric) or ASIDES[metric], view)

    def by_species(self, metric: str, view: View) -> list[Estimate]:
        return [self.estimate(metric, replace(view, species=name)) for name in self.species]

    def samples(self, scenario: str) -> list[Sample]:
        """By policy, from the first replicates only, which bounds memory and time."""
        if scenario not in self._samples:
            most = max(_MOST_CELLS // (len(self.years) * len(self.species)), 100)
            first = slice(min(most, _MOST_SAMPLED))
            runs = (self.scores.runs(scenario, policy, first) for policy in self.policies)
            self._samples[scenario] = [sample_of(run, self._variables) for run in runs]
        return self._samples[scenario]

    def past(self, variable: str, view: View) -> tuple[Any, Array]:
        """The years of the history that have a value, and those values."""
        if variable not in self._past:
            return np.zeros(0, int), np.zeros(0)
        place = self.scenarios.index(view.scenario), slice(None), self.species.index(view.species)
        values = self._past[variable][place]
        return self._past["year"][np.isfinite(values)], values[np.isfinite(values)]

    @cached_property
    def _past(self) -> dict[Any, Any]:
        own = self.scores.history.sel({"scenario": self.scenarios})
        return {name: variable.values for name, variable in (own.data_vars | own.coords).items()}

    def members(self, scenario: str) -> list[str]:
        return self.reference_set if scenario == WEIGHTED else [scenario]

    def error_rates(self, scenario: str) -> Array:
        """By policy, in the worst of the scenarios and species."""
        views = (View(name, own) for name in self.members(scenario) for own in self.species)
        return np.nan_to_num([self.estimate("error_rate", view).value for view in views]).max(0)

    def rankable(self, scenario: str) -> Mask:
        """The policies whose results are their own, and not their fallback's."""
        return self.error_rates(scenario) <= MOST_ERRORS

    def ranked(self, scenario: str) -> Mask:
        """The policies that tables shade."""
        return self.rankable(scenario) & ~self.benchmarks

    def name_of(self, position: int) -> str:
        """A policy's name for a sentence, in quotation marks if it has several words."""
        name: str = self.policies[position]
        return f"“{name}”" if " " in name else name

    def lacks_yardstick(self, metric: str, view: View) -> Mask:
        """By policy: a limit or target is missing in a scenario, or in many of its replicates."""
        lacking = np.zeros(len(self.policies), dtype=bool)
        for name in self.members(view.scenario) if metric.startswith(_NEED_YARDSTICKS) else ():
            own = replace(view, scenario=name)
            stored = self.estimate("mean_catch", own).count
            lacking |= self.estimate(metric, own).count < _FEWEST_MEASURED * stored
        return lacking

    @cached_property
    def starts(self) -> dict[str, Start]:
        return {name: self.scores.start(name) for name in self.scenarios}

    def starts_low(self, scenario: str) -> Mask:
        """By species, whether SSB starts below the limit."""
        return np.any([self.starts[name].is_low for name in self.members(scenario)], axis=0)

    @property
    def last_window(self) -> str:
        ends = {k: (own.stop, own.start) for k, own in self.windows.items() if k != WHOLE}
        return max(ends, key=ends.__getitem__, default=WHOLE)

    def window_of(self, objective: Objective, view: View) -> str:
        """The default objective gives a stock that starts below its limit time to rebuild."""
        if self.settings.objectives or view.species == SYSTEM:
            return objective.window
        is_low = self.starts_low(view.scenario)[self.species.index(view.species)]
        return self.last_window if is_low else objective.window

    def eaten(self, scenario: str) -> Array:
        """By species, the biomass eaten over the whole history."""
        if "eaten" not in self._past:
            return np.zeros(len(self.species))
        rows = [self.scenarios.index(name) for name in self.members(scenario)]
        return np.asarray(np.nansum(self._past["eaten"][rows], axis=(0, 1)))

    def span(self, window: str) -> str:
        years = self.years[self.windows[window]]
        return f"{years[0]}–{years[-1]}" if len(years) > 1 else str(years[0])

    def subject(self, view: View, with_years: bool = True) -> str:
        parts = ["All species" if view.species == SYSTEM else view.species]
        if len(self.scenarios) > 1 and view.scenario:
            parts.append(WEIGHTED if view.scenario == WEIGHTED else f"scenario {view.scenario}")
        return " · ".join(parts + [self.span(view.window)] * with_years)

    def bounds(self, metric: str, view: View) -> list[float]:
        """What the objectives ask of this metric here. For the system, of every species."""
        return [
            bound
            for own in self.objectives
            if (own.metric, self.window_of(own, view)) == (metric, view.window)
            and (not own.species or view.species in own.species)
            for bound in (own.at_most, own.at_least)
            if bound is not None
        ]

    @property
    def has_dynamic_unfished(self) -> bool:
        own = set(self.species) - set(self.settings.unfished_ssb)
        return self.settings.unfished == "dynamic" and bool(own)

    @property
    def _points(self) -> SolvedPoints:
        return self.scores.yardsticks[self.leading].points

    def ssb_unit(self, species: str) -> str:
        return self._points.ssb_unit(self.species.index(species))

    def limit(self, species: str) -> str:
        """The limit behind the risks, in words."""
        s, given = self.species.index(species), self.settings.blim
        blim = given.get(species) if isinstance(given, dict) else given
        if isinstance(blim, str) and blim.lower() == "bloss":
            return "the history's lowest SSB (assumed)"
        if blim is not None:
            return blim if isinstance(blim, str) else self._points.ssb_text(blim, s)
        words = (
            f"the data's own {self._points.ssb_text(own.data_limit[s], s)}"
            if own.has_data_limit[s]
            else f"{100 * own.share[s]:g}% of unfished SSB"
            for own in self.scores.yardsticks.values()
        )
        return " or, by scenario, ".join(dict.fromkeys(words))

    def targets(self, species: str) -> list[str]:
        """Of SSB and of F, in words."""
        ssb, f = (self.settings.target(setting, species) for setting in DEFAULT_TARGETS)
        s = self.species.index(species)
        return [ssb if isinstance(ssb, str) else self._points.ssb_text(ssb, s), str(f)]

    def target_doubt(self, view: View) -> str:
        """Why this species' Kobe targets mean nothing, if they do not."""
        s = self.species.index(view.species)
        for scenario in self.members(view.scenario):
            if caution := target_caution(self.scores.yardsticks[scenario], s):
                return f"{caution.problem}: {caution.subject}. {caution.advice}"
        return ""

    def has_targets(self, view: View) -> bool:
        s, yardsticks = self.species.index(view.species), self.scores.yardsticks
        return all(yardsticks[name].has_targets(s) for name in self.members(view.scenario))

    @property
    def whole(self) -> View:
        return View(self.basis, SYSTEM, WHOLE)
