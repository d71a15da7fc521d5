"""A job from its tasks to its store."""

import os
from pathlib import Path

from distributed import Client
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from mse.errors import InputError
from mse.experiment.loading import Loaded
from mse.experiment.planning import plan
from mse.results import layout
from mse.results.files import check_folder
from mse.results.writer import Writer, check_resumable
from mse.running.job import Job
from mse.running.pool import open_pool
from mse.running.tasks import PairingTask


def run_job(
    job: Job,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Compute what `out`/results.zarr lacks. Nothing is touched until every check has passed."""
    console, store = Console(stderr=True, quiet=not progress), Path(out) / layout.STORE
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is not allowed. Give 1 or more.")
    check_folder(Path(out))
    if not overwrite:
        check_resumable(store, dict(job.settings), dict(job.input_hashes))
    with open_pool(workers, scheduler) as pool:
        writer = Writer(store, job, overwrite)
        blocks, total = writer.pending(), job.template.sizes["replicate"] * len(job.tasks)
        stored = total - sum(len(block.replicates) for block in blocks)
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=console
        ) as bar:
            task = bar.add_task("Replicates", total=total, completed=stored)
            for result in pool.results(job.tasks, blocks, job.seed):
                writer.write(result)
                bar.advance(task, len(result.block.replicates))


def run_experiment(
    loaded: Loaded,
    out: Path,
    *,
    workers: int | None,
    scheduler: str | Client | None,
    overwrite: bool,
    progress: bool,
) -> None:
    with threadpool_limits(1):
        planned = plan(loaded)
    job = Job(
        template=layout.template(planned),
        tasks={key: PairingTask(pairing) for key, pairing in planned.pairings.items()},
        seed=loaded.experiment.seed,
        settings=loaded.experiment.model_dump(mode="json"),
        input_hashes=loaded.input_hashes,
        groups={"history": layout.history(planned), "reference": layout.reference(planned)},
    )
    run_job(job, out, workers=workers, scheduler=scheduler, overwrite=overwrite, progress=progress)
