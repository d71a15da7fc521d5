"""The report of a fit: its verdict, estimates and diagnostics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from mse.cautions import listed
from mse.contracts.fit import Fit
from mse.fitting.fit_checks import (
    SHORT_LIVED_M,
    Check,
    checks_in_words,
    failures,
    headline,
)
from mse.reports import fit_tables, fleet_figures, process_figures, stock_figures, stomach_figures
from mse.reports.fonts import warn_of_missing_characters
from mse.reports.page import Table, formatted, render

_REFERENCE_POINTS = {
    "unfished_ssb_per_recruit": ("Unfished SSB per recruit (kg)", ".4g"),
    "mean_recruits": ("Mean recruits (thousands)", ",.0f"),
    "F40": ("F40%", ".4f"),
    "F35": ("F35%", ".4f"),
    "B40": ("B40 (t)", ",.0f"),
    "next_ssb": ("SSB in {year} (t)", ",.0f"),
    "next_catch_at_F40": ("Catch in {year} at F40% (t)", ",.0f"),
    "steepness": ("Steepness of the fitted curve", ".3f"),
    "steepness_of_mean": ("Steepness of mean recruitment", ".3f"),
    "R0": ("Mean unfished recruits (thousands)", ",.0f"),
    "Fmsy": ("Fmsy", ".4f"),
    "Bmsy": ("Bmsy (t)", ",.0f"),
    "MSY": ("MSY (t)", ",.0f"),
    "B0": ("B0 (t)", ",.0f"),
    "next_catch_at_Fmsy": ("Catch in {year} at Fmsy (t)", ",.0f"),
    "next_mature_biomass": ("Mature biomass before the fishery of {year} (t)", ",.0f"),
    "guideline_harvest_short_tons": ("Guideline harvest level for {year} (short tons)", ",.0f"),
}


@dataclass(frozen=True)
class Section:
    heading: str
    caption: str = ""
    figures: Sequence[Figure] = ()
    table: Table | None = None


@np.errstate(all="ignore")
def fit_report(fit: Fit, checks: Sequence[Check]) -> str:
    warn_of_missing_characters(
        [*(own.name for own in fit.biology.food_web), *(own.name for own in fit.biology.fleets)]
    )
    chapters = {
        "Stocks": _stocks(fit),
        "Checks": _checks(fit, checks),
        "Estimated processes": _processes(fit),
        "Predation": _predation(fit),
        "Fits to the data": _fleets(fit) + _stomachs(fit),
        "Stability": _retrospective(fit) + _jitter(fit),
        "Objective": [_components(fit)],
    }
    return render(
        "fit.html",
        fit=fit,
        chapters=chapters,
        headline=headline(fit, checks),
        checks=checks_in_words(checks),
        doubts=[*fit.cautions, *failures(checks)],
    )


def _checks(fit: Fit, checks: Sequence[Check]) -> list[Section]:
    of_residuals = (
        "SDNR is the standard deviation of the standardised residuals, and is near 1 if the stated "
        "errors are right. The runs test asks whether residuals stay on one side for too long. "
        "Compositions are tested by their mean age or length. A result is doubtful if it is beyond "
        "the 5% limit of a single test, as one in twenty sound ones is. It has failed if chance "
        "cannot explain it among all of this fit's tests."
    )
    if fit.residuals is not None:
        of_residuals += " The SDNR and largest residual of a catch or index are over all its ages."
    of_peels = (
        "Mohn's rho is the mean relative difference between each peel's last year and the full "
        "fit. The range for SSB is that of Hurtado-Ferro et al. (2015), and is wider for a "
        f"short-lived stock, whose mature fish have an M of {SHORT_LIVED_M} or more. "
    )
    if not fit.retrospective and not fit.skipped_peels:
        of_peels = "No peels were asked for. --retrospective 5 would test for a pattern."
    return [
        Section(
            "Residuals",
            of_residuals + fit_tables.untested(checks),
            table=fit_tables.residual_table(checks),
        ),
        Section(
            "Retrospective pattern",
            of_peels + " ".join(fit.peel_notes),
            table=fit_tables.rho_table(fit, checks) if fit.retrospective else None,
        ),
    ]


def _processes(fit: Fit) -> list[Section]:
    sections = []
    if (table := fit_tables.parameter_table(fit)).rows:
        caption = (
            "Intervals are normal on the scale that each is fitted on. "
            "parameters.csv has every parameter."
        )
        sections.append(Section("Key parameters", caption, table=table))
    if fit.natural_mortality:
        caption = "Bold lines are means over ages, and over years. Faint ones are single ages and "
        caption += "years." + " Predation mortality comes on top of this." * bool(fit.eaten)
        figure = process_figures.natural_mortality(fit)
        sections.append(Section("Estimated natural mortality", caption, [figure]))
    if fit.length_at_age:
        caption = (
            "Mean length on 1 January, with a band that holds about 95% of the fish. Those beyond "
            "the end length bins count as in those bins."
        )
        sections.append(Section("Estimated growth", caption, [process_figures.growth(fit)]))
    if figures := process_figures.deviations(fit):
        caption = (
            "With 95% intervals. Selectivity's, and any that vary by age too, are not drawn here."
        )
        sections.append(Section("Yearly deviations", caption, figures))
    return sections


def _has_recruits(fit: Fit) -> bool:
    return bool(np.isfinite(fit.series.recruits).any())


def _stocks(fit: Fit) -> list[Section]:
    bands = "Bands are lognormal 95% intervals, by the delta method, where the Hessian allows."
    has_ages = _has_recruits(fit)
    heading = "SSB, recruitment and F" if has_ages else "Biomass and F"
    sections = [Section(heading, bands, [stock_figures.series(fit)])]
    if fit.reference_points:
        rows = [
            [label.format(year=fit.series.years[-1] + 1), *(formatted(v, style) for v in values)]
            for name, values in fit.reference_points.items()
            for label, style in [_REFERENCE_POINTS.get(name, (name, ".4g"))]
        ]
        caption = "With the last year's weight, selectivity and M, and mean recruitment." * has_ages
        if "steepness" in fit.reference_points:
            caption += " B0, MSY and the next recruits follow the fitted stock-recruit curve."
        caption += " Per recruit, predation mortality is held at its historical mean." * bool(
            fit.m2
        )
        sections.append(Section("Reference points", caption, table=Table(["", *fit.species], rows)))
    if fit.stock_recruit:
        curves = [[name, str(relation)] for name, relation in fit.stock_recruit.items()]
        caption = (
            "The points are the estimated series, without the first recruits if those were spawned "
            "before it starts. The line and the table are of mean recruitment, at mean covariates."
        )
        if inside := [own["owner"] for own in fit.parameters if own["name"] == "log_beta"]:
            caption += (
                f" The fit itself estimates the curve of {listed(inside)}, and its own parameters "
                "can differ from these by a bias correction."
            )
        figure, table = stock_figures.stock_recruit(fit), Table(["Species", "Relation"], curves, 2)
        sections.append(Section("Stock and recruitment", caption, [figure], table))
    return sections


def _predation(fit: Fit) -> list[Section]:
    if not fit.eaten:
        return []
    return [
        Section(
            "M2 by age and year",
            "Averaged over the sexes.",
            [stock_figures.predation_mortality(fit)],
        ),
        Section("Biomass eaten", "Each panel is a prey.", [stock_figures.biomass_eaten(fit)]),
    ]


def _stomachs(fit: Fit) -> list[Section]:
    if fit.stomach_residuals is None or np.isnan(fit.stomach_residuals["residual"]).all():
        return []
    caption = (
        "Each point is one prey in one sample of stomachs. Residuals above 0 mean that more was "
        "seen than predicted, and about 95% should lie between the dashed lines."
    )
    if n := int((~np.isfinite(fit.stomach_residuals["residual"])).sum()):
        caption += (
            f" {n:,} shares have no residual, being of other food or of prey that the model all "
            "but rules out, and are only in the right-hand panels."
        )
    return [Section("Stomachs", caption, [stomach_figures.residuals(fit.stomach_residuals)])]


def _fleets(fit: Fit) -> list[Section]:
    sections = []
    caption = (
        "Points are observed, with 95% intervals; open ones are not fitted. The line is predicted. "
        "About 95% of residuals should lie between the dashed lines, and those beyond the dotted "
        "lines, at 3 sd, are orange."
    )
    for kind, heading in ("survey", "Indices"), ("fishery", "Catch"):
        if own := [totals for totals in fit.totals if totals.fleet.kind == kind]:
            sections.append(Section(heading, caption, [fleet_figures.totals(own)]))
    if fit.compositions:
        caption = (
            "Left: bars are observed, and lines predicted. Middle: red is more fish than "
            "predicted, blue is fewer, and grey years have no sample. Residuals beyond ±4 have the "
            "end colours. Right: the residuals of each sample's mean, which the checks test."
        )
        sections.append(
            Section("Compositions", caption, [fleet_figures.compositions(fit.compositions)])
        )
    if fit.selectivity:
        caption = "The last year is bold, and earlier years that differ are faint."
        sections.append(Section("Selectivity", caption, [fleet_figures.selectivity(fit)]))
    return sections


def _retrospective(fit: Fit) -> list[Section]:
    if not fit.retrospective:
        return []
    n = sum(peel.converged for peel in fit.retrospective)
    caption = (
        "The dark line is the full fit. Each peel is a fit without the last years of data, and "
        f"ends in a dot. {n} of {len(fit.retrospective)} peels converged."
    ) + " The others are dotted." * (n < len(fit.retrospective))
    return [Section("Retrospective", caption, [stock_figures.retrospective(fit)])]


def _jitter(fit: Fit) -> list[Section]:
    rows = [
        [
            n,
            "yes" if refit.converged else "no",
            formatted(refit.objective - fit.objective, "+z.4f"),
            formatted(np.abs(refit.series.ssb[-1] / fit.series.ssb[-1] - 1).max(), ".2%"),
        ]
        for n, refit in [*enumerate(fit.jitter, 1), ("From the data alone", fit.rival)]
        if refit is not None
    ]
    headings = ["Restart", "Converged", "Change in objective", "Largest change in last SSB"]
    caption = "Each numbered one starts from the estimates plus normal noise."
    return [Section("Jittered restarts", caption, table=Table(headings, rows, 2))] if rows else []


def _components(fit: Fit) -> Section:
    parts = sorted(fit.components.items(), key=lambda item: item[0][0])
    rows = [[name, source, formatted(value, ",.3f")] for (name, source), value in parts]
    rows.append(["Total", "", formatted(fit.objective, ",.3f")])
    table = Table(["Component", "Fleet or species", "Value"], rows, 2)
    return Section("Components", "Negative log-likelihoods and penalties.", table=table)
