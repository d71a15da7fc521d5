"""The report of a self-test or a cross-test, and what the command prints of it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mse.cautions import lines
from mse.contracts import FitStatus
from mse.reports import self_test_figures as figures
from mse.reports.page import Table, formatted, render
from mse.results.layout import table_attribute
from mse.results.provenance import code_cautions
from mse.self_testing.statistics import Z_95, Statistics, statistics
from mse.self_testing.store import SERIES

_ERROR, _SHARE = "+z.1%", ".1%"
_PARAMETER_STYLES = {"bias": "+.3g", "rmse": ".3g", "mean_se": ".3g", "coverage_95": _SHARE}
_PARAMETER_HEADINGS = ["Bias", "RMSE", "Standard error", "Coverage"]


def self_test_report(results: xr.Dataset, found: Statistics) -> str:
    settings = table_attribute(results, "experiment")
    parameters = found.parameters[found.parameters["fits"] > 0]
    parameters = parameters.assign(kind=[x.partition("[")[0] for x in parameters["parameter"]])
    return render(
        "self_test.html",
        settings=settings,
        cautions=self_test_cautions(results),
        truth=results.attrs["truth"],
        years=results["year"].values,
        stored=found.stored,
        verdict=_convergence(found),
        sound=found.convergence_rate >= 0.95,
        chance=Z_95 * np.sqrt(0.95 * 0.05 / max(found.stored, 1)),
        overall=_overall_table(found),
        errors=figures.errors_by_year(found.by_year),
        coverage=figures.coverage_by_year(found.by_year),
        parameter_figures=figures.parameters_by_kind(parameters),
        kinds=_kind_table(parameters),
        parameters=_parameter_table(parameters),
        notes=table_attribute(results, "notes"),
        failures=table_attribute(results, "failures"),
        hashes=table_attribute(results, "input_hashes"),
        versions=table_attribute(results, "package_versions"),
        resolved=json.dumps(settings, indent=2, ensure_ascii=False),
    )


def self_test_cautions(results: xr.Dataset) -> list[str]:
    """A self-test has one pairing, which needs no name."""
    return lines((replace(own, scenario="", policy="") for own in code_cautions(results)), ())


def self_test_outcome(results: xr.Dataset) -> str:
    found = statistics(results[["ssb", "ssb_estimate", "ssb_se", "fit_status", "done"]])
    terminal = found.summary[found.summary["quantity"] == "terminal_ssb"]
    table = {
        "species": terminal["species"],
        "Terminal SSB error": [formatted(x, _ERROR) for x in terminal["median_relative_error"]],
        "Coverage": [formatted(x, _SHARE) for x in terminal["coverage_95"]],
    }
    failures = table_attribute(results, "failures")
    return "\n".join(
        [
            f"Truth: {results.attrs['truth']}.",
            pd.DataFrame(table).to_string(index=False),
            _convergence(found),
            *(f"Note: {note}" for note in table_attribute(results, "notes")),
            *("Warning: replicate {replicate} ({stage}): {message}".format(**f) for f in failures),
        ]
    )


def _convergence(found: Statistics) -> str:
    counts, rate = found.counts, formatted(found.convergence_rate, _SHARE)
    text = f"{counts[FitStatus.CONVERGED]:,} of {found.stored:,} refits converged ({rate})."
    errors = counts[FitStatus.ERROR]
    return f"{text} {errors:,} met an error." if errors else text


def _overall_table(found: Statistics) -> Table:
    columns = {"median_relative_error": _ERROR, "coverage_95": _SHARE}
    headings = [
        "Last year: error",
        "Last year: coverage",
        "All years: error",
        "All years: coverage",
    ]
    by_key = found.overall.set_index(["species", "quantity"])
    shown = [(prefix, columns) for prefix in ("terminal_", "")]
    if found.convergence_rate < 1:
        shown.append(("terminal_", {"converged_error": _ERROR, "converged_coverage": _SHARE}))
        headings += ["Last year, converged fits: error", "Last year, converged fits: coverage"]
    rows = [
        [species, SERIES[name]]
        + [
            formatted(by_key.at[(species, prefix + name), column], style)
            for prefix, styles in shown
            for column, style in styles.items()
        ]
        for species, name in by_key.index
        if name in SERIES
    ]
    return Table(["Species", "Quantity", *headings], rows, labels=2)


def _kind_table(parameters: pd.DataFrame) -> Table:
    rows = [
        [kind, len(own), *(formatted(own[c].median(), s) for c, s in _PARAMETER_STYLES.items())]
        for kind, own in parameters.groupby("kind", sort=False)
    ]
    return Table(["Kind", "Parameters", *_PARAMETER_HEADINGS], rows)


def _parameter_table(parameters: pd.DataFrame) -> Table:
    styles = {"true_value": ".4g"} | _PARAMETER_STYLES
    rows = [
        [row["parameter"], *(formatted(row[column], style) for column, style in styles.items())]
        for row in parameters.to_dict("records")
    ]
    return Table(["Parameter", "True value", *_PARAMETER_HEADINGS], rows)
