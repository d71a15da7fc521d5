"""The tables and the report that stand beside a run's store."""

from mse.errors import InputError, unknown
from mse.metrics.settings import MetricSettings
from mse.reports.grids.ranges import ranges_table
from mse.reports.run.report import run_report
from mse.reports.run.shortlist import compared_with, shortlist
from mse.reports.run.study import Study
from mse.results.exports import write_netcdf, write_tidy_csv
from mse.results.layout import store_path
from mse.storage.files import check_folder, write_csv, write_text
from mse.storage.places import Folder

_FIGURES = ("svg", "png", "pdf")
_TRAJECTORIES = {"csv": write_tidy_csv, "netcdf": write_netcdf}


def check_formats(figures: str | None, trajectories: str | None) -> None:
    chosen = {"--figures": (figures, _FIGURES), "--trajectories": (trajectories, _TRAJECTORIES)}
    problems = [
        f"{option}: {unknown('format', kind, allowed)}"
        for option, (kind, allowed) in chosen.items()
        if kind is not None and kind.lower() not in allowed
    ]
    if problems:
        raise InputError(*problems)


def write_outputs(
    folder: Folder,
    settings: MetricSettings | None = None,
    figures: str | None = None,
    trajectories: str | None = None,
) -> Study:
    study, beside = Study.of(folder, settings), store_path(folder).parent
    check_folder(beside)
    scores = study.scores
    paired = (
        scores.differences_against(compared_with(study)) if study.is_large else scores.differences
    )
    scores.keep_own_metrics(paired)
    for name in "summary", "performance", "reference_points":
        write_csv(beside / f"{name}.csv", scores.with_settings(getattr(scores, name)))
    if study.fleets.is_stored:
        write_csv(beside / "fleet_performance.csv", scores.with_settings(study.fleets.performance))
        if not study.is_large:
            write_csv(
                beside / "fleet_differences.csv", scores.with_settings(study.fleets.differences)
            )
    every_pair = study.is_large and study.settings.every_pair
    parts = map(scores.with_settings, scores.differences_in_parts())
    write_csv(beside / "differences.csv", parts if every_pair else scores.with_settings(paired))
    if len(study.scenarios) > 1:
        between = scores.with_settings(scores.scenario_differences, "scenario")
        write_csv(beside / "scenario_differences.csv", between)
    if len(ranges := ranges_table(study)):
        write_csv(beside / "f_ranges.csv", ranges)
    write_text(beside / "report.html", run_report(study))
    if trajectories:
        _TRAJECTORIES[trajectories.lower()](beside, study.scores)
    if figures:
        from mse.reports.run.saving import save_figures  # which loads matplotlib

        save_figures(shortlist(study), beside / "figures", figures.lower())
    return study
