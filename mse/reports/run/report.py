"""The report's page. It shows the first view, and carries all the others packed."""

import base64
import json
import re
import textwrap
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from markupsafe import Markup

from mse.cautions import lines
from mse.metrics.scoring import SYSTEM
from mse.metrics.settings import LARGEST_REPORT, WHOLE
from mse.reports.charts.parts import Chart
from mse.reports.charts.svg import svg
from mse.reports.grids.answers import best_cells_in_words, ranges_in_words, ranges_shown
from mse.reports.grids.ranges import range_cautions
from mse.reports.grids.sheets import sheets
from mse.reports.page import Table, environment, formatted
from mse.reports.palette import text_on
from mse.reports.run import sentences
from mse.reports.run.answer import headline, points
from mse.reports.run.cautions import all_warnings
from mse.reports.run.contents import MOST_GRIDS, Item, contents
from mse.reports.run.costs import costs
from mse.reports.run.decision import contenders, decide, ranking
from mse.reports.run.estimates import View
from mse.reports.run.extent import Extent, abridged, left_out_in_words
from mse.reports.run.methods import method
from mse.reports.run.overview import overview, overview_in_words
from mse.reports.run.shortlist import shortlist_in_words
from mse.reports.run.stock_at_risk import by_danger
from mse.reports.run.study import Study
from mse.results.layout import table_attribute

_MOST_SPECIES_AT_ONCE = 3
_MARGIN = 0.9
_LONGEST_OPENING = 260  # letters
_MOST_ERRORS, _MOST_FILES, _LONGEST_TEXT, _LONGEST_EXPERIMENT = 40, 500, 10_000, 1_000_000


@dataclass(frozen=True)
class Slot:
    """An item's place on the page, and its HTML for every view."""

    item: Item
    html: dict[View, Markup]


def run_report(whole: Study) -> str:
    """Of as much of the run as fits. A page's size is known only once it is made."""
    years = len(whole.years)
    extent = Extent.of(whole).within(LARGEST_REPORT, years)
    while (size := len((page := _page(whole, extent)).encode())) > LARGEST_REPORT:
        smaller = extent.within(_MARGIN * extent.least_bytes(years) * LARGEST_REPORT / size, years)
        if smaller == extent:
            break
        extent = smaller
    return page


def _page(whole: Study, extent: Extent) -> str:
    pages, study = environment(), abridged(whole, extent)
    pages.globals |= {"svg": svg, "text_on": text_on, "formatted": formatted, "study": study}
    parts: Any = pages.get_template("run_parts.html").module
    slots = {name: _slot(study, item, parts) for name, item in contents(study).items()}
    species = _first_species(study)
    first = {name: _first_views(study, slot.item, species) for name, slot in slots.items()}
    tables, decision = ("system_table", "species_table"), decide(whole, whole.basis)
    return pages.get_template("run.html").render(
        experiment=study.experiment,
        first_species=species,
        grid_slots=[name for name in slots if name.startswith("grid_")],
        shown={name: [slots[name].html[view] for view in first[name]] for name in slots},
        other_tables=[
            parts.quilt(replace(slots[name].item.make(study, view), more=()))
            for name in tables
            if name in slots
            for view in slots[name].html
            if view.window == WHOLE and view not in first[name]
        ],
        packed=_packed(study, slots),
        headline=headline(whole, decision),
        answer=points(whole, decision),
        count=sentences.count_in_words(whole, decision),
        opening=_opening(study.experiment["description"]),
        shortlisted=shortlist_in_words(whole, extent.policies)
        * (extent.policies < len(whole.policies)),
        left_out=left_out_in_words(study),
        warnings=all_warnings(whole),
        n_policies=len(whole.policies),
        **_grids(study),
        **_decision(study),
        **_background(study),
    )


def _opening(description: str) -> str:
    """A long description would push the decision off the first screen."""
    text = " ".join(description.split())
    if len(text) > _LONGEST_OPENING:
        text = re.split(r"(?<=[\w%)]{2}[.?!]) (?=[A-Z])", text)[0]
    return textwrap.shorten(text, _LONGEST_OPENING, placeholder=" …")


def _slot(study: Study, item: Item, parts: Any) -> Slot:
    made = ((view, item.make(study, view)) for view in item.views(study))
    html = {v: (parts.chart if isinstance(own, Chart) else parts.quilt)(own) for v, own in made}
    return Slot(item, html)


def _first_species(study: Study) -> str | None:
    """The one most at risk, or None if all fit on the page."""
    if len(species := study.shown.species) <= _MOST_SPECIES_AT_ONCE:
        return None
    return next(name for name in by_danger(study.unabridged) if name in species)


def _first_views(study: Study, item: Item, species: str | None) -> list[View]:
    scenario = item.chosen(study, None, None, WHOLE).scenario
    views = [own for own in item.views(study) if (own.scenario, own.window) == (scenario, WHOLE)]
    return [own for own in views if species is None or own.species in (species, SYSTEM)]


def _packed(study: Study, slots: dict[str, Slot]) -> str:
    """Views are keyed by their places in the page's menus, so no name reaches the script."""
    menus = {"scenario": study.shown_scored_scenarios, "species": study.shown.species}
    menus["window"] = study.shown.windows

    def key(view: View, by: tuple[str, ...]) -> str:
        return ",".join(str(menus[name].index(getattr(view, name))) for name in by)

    views = {
        name: {"by": own.item.by, "html": {key(v, own.item.by): h for v, h in own.html.items()}}
        for name, own in slots.items()
    }
    packed = {"slots": views, "leading": menus["scenario"].index(study.leading)}
    return base64.b64encode(zlib.compress(json.dumps(packed, ensure_ascii=False).encode())).decode()


def _grids(study: Study) -> dict[str, Any]:
    """These are of all the policies."""
    whole, grids = study.unabridged, sheets(study.unabridged)
    ranges = ranges_shown(whole, study.shown_scored_scenarios, study.shown.species)
    return {
        "best_cells": best_cells_in_words(whole, grids[:MOST_GRIDS]),
        "other_grids": [own.name for own in grids[MOST_GRIDS:]],
        "ranges": ranges,
        "about_ranges": ranges_in_words(whole, ranges),
        "range_warnings": lines(range_cautions(whole), whole.scenarios),
    }


def _decision(study: Study) -> dict[str, Any]:
    decision = decide(study, study.basis)
    catch = study.estimate("system_yield", study.whole)
    return {
        "decision": decision,
        "order": ranking(study, decision).tolist(),
        "catch": catch,
        "contenders": np.array(study.policies)[contenders(study, decision)].tolist(),
        "costs": costs(study, decision, range(len(study.policies))),
        "overview": overview(study, decision),
        "about_overview": overview_in_words(study),
        "by_scenario": {name: decide(study, name).verdicts for name in study.shown.scenarios},
        "say": sentences,
    }


def _background(study: Study) -> dict[str, Any]:
    pairings = study.unabridged.scores.summary.drop_duplicates(["scenario", "policy"])
    stored = ("notes", "failures", "input_hashes", "package_versions")
    resolved = json.dumps(study.experiment, indent=2, ensure_ascii=False)
    return {name: table_attribute(study.header, name) for name in stored} | {
        "most": {"errors": _MOST_ERRORS, "files": _MOST_FILES, "letters": _LONGEST_TEXT},
        "stored": int(pairings["replicates"].sum()),
        "planned": study.header.sizes["replicate"] * len(pairings),
        "broken": int(pairings["broken_replicates"].sum()),
        "methods": [method(study.experiment["policies"][name]) for name in study.policies],
        "points": _reference_points(study),
        "resolved": resolved * (len(resolved) <= _LONGEST_EXPERIMENT),
    }


def _reference_points(study: Study) -> Table:
    names = list(study.scores.points[study.leading])
    styles = [".3f" if name.startswith("F") else ",.0f" for name in names]
    rows = [
        [scenario, species, *map(formatted, (own[s] for own in points.values()), styles)]
        for scenario, points in study.scores.points.items()
        for s, species in enumerate(study.species)
        if scenario in study.shown.scenarios and species in study.shown.species
    ]
    of_ssb = " or ".join(dict.fromkeys(map(study.ssb_unit, study.species)))
    by_initial = {"F": "per year", "B": of_ssb}
    units = [f"{name} ({by_initial.get(name[0], 't')})" for name in names]
    return Table(["Scenario", "Species", *units], rows if names else [], labels=2)
