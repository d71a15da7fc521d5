"""An experiment as a job for the runner."""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rich.text import Text
from threadpoolctl import threadpool_limits

from mse.cautions import warn
from mse.compiled import compiling_announced
from mse.experiment.loading import Loaded
from mse.experiment.planning import Plan, plan
from mse.experiment.schema import Experiment
from mse.fitting.estimator import TapeEstimator
from mse.fitting.kept_fits import KeptFits
from mse.fitting.rehearsal import rehearse_fit
from mse.loop.pairing import Pairing
from mse.reference.points import MOST_EQUILIBRIA
from mse.registry import is_local
from mse.results import layout
from mse.results.job import Job
from mse.results.outline import Outline
from mse.results.ownership import KEPT_FITS
from mse.results.summary import check_baseline
from mse.running.pool import Pool, check_workers, open_pool
from mse.running.run import Runner, check_output, console_for, is_alone, store_job
from mse.running.source import current_code
from mse.running.tasks import PairingTask
from mse.storage.hashes import by_file, files_read
from mse.storage.places import Folder, place_of, read_if_there, write_bytes

if TYPE_CHECKING:
    from distributed import Client

_EQUILIBRIA_A_LINE = 250  # of progress, in a log
_REHEARSED_YEARS = 2  # a first fit and a refit
_WITHOUT_FLEETS = (
    "The store began without results by fleet, and so keeps none. To have them, pass --recompute."
)


def run_experiment(
    loaded: Loaded,
    out: Folder,
    *,
    workers: int | None,
    scheduler: "str | Client | None",
    overwrite: bool,
    progress: bool,
    recompute: bool = False,
    replacing: Collection[str] = (),
) -> None:
    check_workers(workers)
    outline = Outline.of(loaded.experiment)
    settings = settings_of(loaded)
    earlier = check_output(out, settings, loaded.input_hashes, outline, overwrite, replacing)
    if earlier and not recompute:
        check_baseline(loaded.experiment.metrics, earlier.grid.variables, out)
    file, code = place_of(out) / KEPT_FITS, current_code(outline.plugins)
    context = json.dumps([code.digest, loaded.input_hashes], sort_keys=True)
    fits = KeptFits(context, read_if_there(file) if earlier and not recompute else None)
    experiment, console = loaded.experiment, console_for(progress)
    with (
        compiling_announced(console.print) as has_compiled,
        open_pool(workers, scheduler, experiment.cluster, console.print) as pool,
    ):
        alone = is_alone(experiment.replicates, workers)
        if earlier is None and not alone:  # a resumed run may have nothing left for workers
            _start_workers(pool, experiment, outline.plugins)

        def rehearse(planned: Plan) -> None:
            """Workers compile the estimators while this process finds the reference points."""
            if has_compiled():
                pairings = filter(_is_rehearsed, planned.pairings.values())
                brief = (replace(own, years=own.years[:_REHEARSED_YEARS]) for own in pairings)
                pool.rehearse(map(PairingTask, brief), experiment.seed)

        with fits.in_use():
            job = job_of(loaded, outline, progress, rehearse)
        stored = earlier.grid.variables if earlier and not recompute else job.template.data_vars
        if "fleet_catch" in job.template.data_vars and "fleet_catch" not in stored:
            warn([_WITHOUT_FLEETS])
        store_job(job, out, Runner(pool, console, alone), overwrite, recompute, replacing)
    if content := fits.changed_bytes():
        with suppress(OSError):  # it only saves time
            write_bytes(file, content)


def _is_rehearsed(pairing: Pairing) -> bool:
    """An estimator of data that does not fit a tape may run the user's own program."""
    fits = (isinstance(part.estimator, TapeEstimator) for part in pairing.estimators)
    return not pairing.sees_data or all(fits)


def _start_workers(pool: Pool, experiment: Experiment, plugins: Collection[type]) -> None:
    work = experiment.replicates * len(experiment.scenarios) * len(experiment.policies)
    modules = {own.__module__ for own in (PairingTask, *plugins) if not is_local(own)}
    fits = any(isinstance(own, type) and issubclass(own, TapeEstimator) for own in plugins)
    pool.start_soon(work, modules, rehearse_fit if fits else None)


@contextmanager
def watched_plan(loaded: Loaded, progress: bool) -> Iterator[Plan]:
    """Within it, `progress` shows the conditioning and the search for each reference point."""
    console = console_for(progress)
    status = console.status("Conditioning")

    def solving(scenario: str, point: str, tried: int) -> None:
        text = f"Solving {point} in {scenario}: {tried:,} of at most {MOST_EQUILIBRIA:,} equilibria"
        status.update(Text(text))
        if tried % _EQUILIBRIA_A_LINE == 0 and not console.is_terminal:
            console.print(text)

    with status, threadpool_limits(1):
        yield replace(plan(loaded), progress=solving)


def job_of(
    loaded: Loaded, outline: Outline, progress: bool, on_plan: Callable[[Plan], None] | None = None
) -> Job:
    with files_read() as read, watched_plan(loaded, progress) as planned:
        if on_plan:
            on_plan(planned)
        groups = {"history": layout.history(planned), "reference": layout.reference(planned)}
        cautions = planned.cautions()
    warn(cautions)
    template, models = layout.template(planned), planned.models
    common = set(template.data_vars).difference(*(m.extras for m in models.values()))
    return Job(
        template=template,
        tasks={key: PairingTask(planned.to_run(*key)) for key in planned.pairings},
        seed=loaded.experiment.seed,
        settings=settings_of(loaded),
        input_hashes=by_file(loaded.input_hashes, outline.folders, read),
        groups=groups,
        outline=outline,
        variables={name: common.union(model.extras) for name, model in models.items()},
    )


def settings_of(loaded: Loaded) -> dict[str, Any]:
    return loaded.experiment.model_dump(mode="json", exclude={"cluster"})
