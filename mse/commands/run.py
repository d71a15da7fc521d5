"""A run from its experiment to its output folder."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from mse.cautions import warn
from mse.errors import InputError, RunError
from mse.experiment.loading import ExperimentSource, load
from mse.reports.outputs import write_outputs
from mse.reports.run.cautions import outcome_warnings
from mse.reports.run.study import Study
from mse.reports.terminal import run_outcome
from mse.results.ownership import protect
from mse.running.experiment import run_experiment
from mse.running.replacing import as_stored, to_replace
from mse.storage.places import Folder


def run_and_report(
    experiment: ExperimentSource,
    out: Folder,
    *,
    overwrite: bool,
    progress: bool,
    replace: str | Sequence[str],
    recompute: bool,
    workers: int | None,
    scheduler: Any,
    **overrides: Any,
) -> Study:
    """As `mse.run`, which then opens the results with xarray."""
    loaded = load(experiment, **overrides)
    protect(out, "run", overwrite)
    loaded = as_stored(loaded, out, overwrite)
    try:
        run_experiment(
            loaded,
            out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
            recompute=recompute,
            replacing=to_replace(loaded, replace, overwrite),
        )
    except RunError:
        with suppress(InputError, OSError), warnings.catch_warnings(action="ignore"):
            write_outputs(out, loaded.experiment.metrics)  # of what did finish, with the reason
        raise
    study = write_outputs(out, loaded.experiment.metrics)
    if progress:
        print(run_outcome(study))
    warn(outcome_warnings(study))
    return study
