"""An experiment from its file to its store."""

from dataclasses import replace
from pathlib import Path
from pickle import PicklingError

import cloudpickle
from distributed import Client
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from mse.errors import InputError
from mse.experiment.loading import Loaded
from mse.experiment.planning import Plan, plan
from mse.loop.replicate import pilot_memory
from mse.results.files import check_folder
from mse.results.layout import STORE
from mse.results.writer import Writer, check_resumable
from mse.running.cluster import Payloads, computed, connected


def run_experiment(
    loaded: Loaded,
    out: Path,
    *,
    workers: int | None,
    scheduler: str | Client | None,
    overwrite: bool,
    progress: bool,
) -> None:
    """Nothing in `out` is touched until every check has passed."""
    experiment, console = loaded.experiment, Console(stderr=True, quiet=not progress)
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is not allowed. Give 1 or more.")
    check_folder(out)
    if not overwrite:
        check_resumable(out / STORE, experiment.model_dump(mode="json"), loaded.input_hashes)
    with connected(scheduler) as client:
        with console.status("Conditioning (the first run also compiles)"), threadpool_limits(1):
            planned = plan(loaded)
            payloads = _payloads(planned)
        writer = Writer(out / STORE, planned, overwrite)
        blocks, total = writer.pending(), experiment.replicates * len(payloads)
        stored = total - sum(len(block.replicates) for block in blocks)
        if stored:
            console.print(f"{stored:,} of {total:,} replicates are already stored.")
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=console
        ) as bar:
            task = bar.add_task("Replicates", total=total, completed=stored)
            for result in computed(blocks, payloads, experiment.seed, workers, client):
                writer.write(result)
                bar.advance(task, len(result.block.replicates))


def _payloads(planned: Plan) -> Payloads:
    payloads = {}
    for key, pairing in planned.pairings.items():
        try:
            # The pilot runs on a copy, in case a plug-in keeps state against its contract.
            memory = pilot_memory(
                cloudpickle.loads(cloudpickle.dumps(pairing)), planned.experiment.seed
            )
            payloads[key] = cloudpickle.dumps(replace(pairing, pilot_memory=memory))
        except (TypeError, PicklingError) as error:
            raise InputError(f"policy {key[1]} cannot be sent to workers: {error}.") from None
    return payloads
