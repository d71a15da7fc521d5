"""A self-test from its data to its output folder."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mse.compiled import compiling_announced
from mse.contracts import Dataset, Streams
from mse.datasets.files import dataset_hash
from mse.errors import InputError, located
from mse.experiment.schema import Choice
from mse.importing.recognising import opened
from mse.results.job import Job
from mse.results.outline import Outline
from mse.running.run import check_output, console_for, run_job
from mse.self_testing import store
from mse.self_testing.design import UNWANTED, Simulation
from mse.self_testing.refitting import Refitting, by_name
from mse.storage.hashes import by_file, content_hash, files_read
from mse.storage.places import Folder

_OTHER_F = "F and parameters are not compared, since each model defines them in its own way."
_NO_M2 = "M2 is not compared, since the estimator gives none."


def run_self_test(
    data: Path | Dataset,
    out: Folder,
    model: Choice,
    estimator: Choice | None,
    simulation: Simulation,
    **running: Any,
) -> None:
    """`running` goes to the runner. Nothing in `out` is touched until every check has passed."""
    if isinstance(data, Path) and not data.exists():
        raise InputError(f"{data}: there is no such file or folder.")
    hashes = {"data": content_hash(data) if isinstance(data, Path) else dataset_hash(data)}
    settings = simulation.model_dump() | {
        "model": model.written(),
        "estimator": estimator and estimator.written(),
    }
    outline = Outline.of(simulation, {"model": model, "estimator": estimator})
    outline.defaults |= set(product(("model", "estimator"), UNWANTED))
    outline.folders |= {"data": data} if isinstance(data, Path) and data.is_dir() else {}
    check_output(out, settings, hashes, outline, running["overwrite"])
    console = console_for(running["progress"])
    status = console.status("Fitting the truth")
    with compiling_announced(console.print), status, threadpool_limits(1), files_read() as read:
        task, notes = _prepared(data, model, estimator, simulation)
    key = model.name, (estimator or model).name
    job = Job(
        template=store.template(task, key, notes),
        tasks={key: task},
        seed=simulation.seed,
        settings=settings,
        input_hashes=by_file(hashes, outline.folders, read),
        groups={"history": store.history(task, model.name)},
        outline=outline,
    )
    run_job(job, out, **running)


def _prepared(
    data: Path | Dataset, model: Choice, estimator: Choice | None, simulation: Simulation
) -> tuple[Refitting, list[str]]:
    simulator = model.plugin.simulator(opened(data), model.options)
    compared = [*by_name(simulator.truth), *(["parameter"] if simulator.truth.parameters else [])]
    task = Refitting(simulator, simulation, estimator, tuple(compared))
    # A pilot, so that what cannot be simulated or fitted is refused before the run.
    trial, notes = task.trial(Streams(simulation.seed, 0)), list(simulator.notes)
    if estimator is None:
        return task, notes
    with located(f"estimator {estimator.name} cannot fit data from {model.name}"):
        recovery, _ = task.refit(trial)
    left_out: set[str] = set()
    if estimator.plugin is not model.plugin:
        left_out |= {"F", "parameter"}
        notes.append(_OTHER_F)
    if "M2" in compared and recovery.estimates.m2 is None:
        left_out.add("M2")
        notes.append(_NO_M2)
    return replace(task, compared=tuple(name for name in compared if name not in left_out)), notes
