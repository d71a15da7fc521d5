"""A fit from its data file to its output folder."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mse.cautions import warn
from mse.contracts import Dataset
from mse.contracts.fit import Fit
from mse.contracts.optional import FitsFiles
from mse.contracts.options import validated
from mse.errors import InputError
from mse.fitting.fit_checks import Check, failures, fit_checks
from mse.importing.recognising import opened
from mse.registry import find
from mse.reports.fit_report import fit_report
from mse.results.fit_files import write_fit
from mse.results.ownership import protect
from mse.storage.files import check_folder, write_text

MOST_DRAWS = 100_000


def fit_data(
    data: Path | Dataset, out: Path | None, model: str, draws: int, options: dict[str, Any]
) -> tuple[Fit, list[Check]]:
    protect(out, "fit")
    plugin = find("estimator", model)
    if not isinstance(plugin, FitsFiles):
        raise InputError(f"--model: {model} works only inside a run, and cannot fit a file.")
    if not 0 <= draws <= MOST_DRAWS:
        raise InputError(f"--draws: {draws} is not allowed. Give 0 to {MOST_DRAWS:,}.")
    settings = validated(plugin.FileOptions, options)
    if out is not None:
        check_folder(out)
    with threadpool_limits(1):
        fit = plugin.fit(opened(data), settings)
    checks = fit_checks(fit)
    if out is not None:
        write_fit(fit, checks, out, draws, dict(settings).get("seed", 1))
        (out / "report.html").unlink(missing_ok=True)  # if the new one fails, the old would mislead
        write_text(out / "report.html", fit_report(fit, checks))
    warn([*fit.cautions, *failures(checks)])
    return fit, checks
