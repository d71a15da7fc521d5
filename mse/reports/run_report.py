"""The policy comparison report of a run."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.arrays import ratio
from mse.metrics.standard import METRICS as STANDARD
from mse.reports.page import Table, formatted, render
from mse.reports.run_figures import Bands, band_figures, quantiles
from mse.results.layout import table_attribute
from mse.results.summary import Scores

REPLICATES_AT_ONCE = 2000
METRICS = STANDARD
_FALLBACKS = {
    "last_advice": "the last advised catch",
    "no_fishing": "no fishing",
    "last_assessment": "the last assessment",
}
# Variable, axis label, heading and caption.
_FIGURES = (
    ("ssb", "SSB (t)", "Spawning stock biomass", ""),
    ("depletion", "SSB ÷ unfished", "Depletion", "The dashed line is the limit."),
    ("catch", "Catch (t)", "Catch", ""),
    ("F", "F (per year)", "Fishing mortality", "F is {scale}."),
    ("error", "Error (%)", "Assessment error", "Assessed against true SSB of the advice year."),
)


def run_report(scores: Scores, history: xr.Dataset) -> str:
    results, summary = scores.results, scores.summary
    experiment, notes = table_attribute(results, "experiment"), table_attribute(results, "notes")
    scenarios = [
        {
            "name": name,
            "description": settings["description"],
            "notes": notes[name],
            "table": _metrics_table(summary[summary["scenario"] == name]),
            "sections": _sections(scores, history.sel(scenario=name), name, experiment),
        }
        for name, settings in experiment["scenarios"].items()
    ]
    per_pairing = summary.drop_duplicates(["scenario", "policy"])
    return render(
        "run.html",
        experiment=experiment,
        years=results["year"].values,
        policies=_policy_table(experiment["policies"]),
        scenarios=scenarios,
        metrics=METRICS,
        stored=int(per_pairing["replicates"].sum()),
        planned=experiment["replicates"] * len(per_pairing),
        broken=int(per_pairing["broken_replicates"].sum()),
        banded=min(experiment["replicates"], REPLICATES_AT_ONCE),
        failures=table_attribute(results, "failures"),
        hashes=table_attribute(results, "input_hashes"),
        versions=table_attribute(results, "package_versions"),
        resolved=json.dumps(experiment, indent=2, ensure_ascii=False),
    )


def _policy_table(policies: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            own["description"],
            (own["rule"] or {"type": "by species"})["type"],
            own["estimator"]["type"],
            "every year" if (n := own["assessment_interval"]) == 1 else f"every {n} years",
            _FALLBACKS[own["fallback"]],
        ]
        for name, own in policies.items()
    ]
    headings = ["Policy", "Description", "Rule", "Estimator", "Assessed", "If a fit fails"]
    return Table(headings, rows, labels=len(headings))


def _metrics_table(summary: pd.DataFrame) -> Table:
    rows = [
        [species, row["policy"], *(formatted(row[m.name], m.style) for m in METRICS)]
        for species, group in summary.groupby("species", sort=False)
        for _, row in group.iterrows()
    ]
    return Table(["Species", "Policy", *(metric.heading for metric in METRICS)], rows, labels=2)


def _sections(
    scores: Scores, history: xr.Dataset, scenario: str, experiment: dict[str, Any]
) -> list[dict[str, Any]]:
    results = scores.results
    levels = {policy: _levels(scores, scenario, policy) for policy in experiment["policies"]}
    lines = {"error": 0.0}
    sections = []
    for name, label, heading, caption in _FIGURES:
        bands = Bands(
            label=label,
            species=results["species"].values.tolist(),
            years=results["year"].values,
            by_policy={policy: own[name] for policy, own in levels.items()},
            history_years=history["year"].values,
            history=history[name].values if name in history else None,
            line=lines.get(name),
            signed=name == "error",
        )
        caption = caption.format(scale=results["F"].attrs["scale"])
        sections.append({"heading": heading, "caption": caption, "figures": band_figures(bands)})
    return sections


def _levels(scores: Scores, scenario: str, policy: str) -> dict[str, Any]:
    """Quantiles over the first batch of replicates."""
    run = scores.runs(scenario, policy, slice(REPLICATES_AT_ONCE))
    run = {**run, "error": 100 * (ratio(run["ssb_estimate"], run["ssb"], np.nan) - 1)}
    return {name: quantiles(run[name]) for name, *_ in _FIGURES}
