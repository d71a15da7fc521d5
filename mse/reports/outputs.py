"""The tables and the report that stand beside a run's store."""

import warnings

from mse.metrics.settings import MetricSettings
from mse.reports.run_report import run_report
from mse.results.files import check_folder, write_csv, write_text
from mse.results.layout import open_store, store_path
from mse.results.places import Folder, Place
from mse.results.summary import Scores


def write_outputs(folder: Folder, settings: MetricSettings | None = None) -> Place:
    scores, beside = Scores.of(folder, settings), store_path(folder).parent
    if absent := [own.written for own in scores.settings.extra if own.metric is None]:
        warnings.warn(
            f"{', '.join(absent)} is left out. To include it, run the experiment again: "
            "no replicate is recomputed.",
            stacklevel=2,
        )
    check_folder(beside)
    for name in "summary", "performance", "differences", "reference_points":
        write_csv(beside / f"{name}.csv", getattr(scores, name))
    write_text(beside / "report.html", run_report(scores, open_store(folder, "history")))
    return beside / "report.html"
