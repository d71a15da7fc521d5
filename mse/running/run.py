"""A job from its tasks to its store."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from mse.cautions import listed
from mse.errors import InputError, RunError
from mse.experiment.cluster import Cluster
from mse.results.chunks import Grid, Key
from mse.results.inventory import Stock, survey
from mse.results.job import BlockResult, Job, Stopped, named
from mse.results.layout import STORE
from mse.results.lock import locked
from mse.results.outline import Outline
from mse.results.ownership import FROM_THE_STORE
from mse.results.provenance import Provenance
from mse.results.resuming import Earlier, earlier_run
from mse.results.writer import Writer
from mse.running.pool import Pool, open_pool
from mse.running.rechecking import Recheck
from mse.running.replacing import STAGE, Staged, part_of, remove_stage
from mse.running.source import current_code
from mse.storage.files import check_folder
from mse.storage.places import Folder, Place, place_of

if TYPE_CHECKING:
    from distributed import Client

_GO_ON = "run the same command again to go on."


def run_job(
    job: Job,
    out: Folder,
    *,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    overwrite: bool = False,
    progress: bool = False,
    cluster: Cluster | None = None,
    recompute: bool = False,
    replacing: Collection[str] = (),
) -> None:
    """As `store_job`, on a pool of its own."""
    console = console_for(progress)
    check_folder(place_of(out))
    with open_pool(workers, scheduler, cluster, console.print) as pool:
        alone = is_alone(job.template.sizes["replicate"], workers)
        store_job(job, out, Runner(pool, console, alone), overwrite, recompute, replacing)


def is_alone(replicates: int, workers: int | None) -> bool:
    """One replicate is over before other processes could start."""
    return replicates == 1 and workers is None


class Runner(NamedTuple):
    pool: Pool
    console: Console
    alone: bool


def store_job(
    job: Job,
    out: Folder,
    runner: Runner,
    overwrite: bool,
    recompute: bool,
    replacing: Collection[str],
) -> None:
    """Compute what `out`/results.zarr lacks. Nothing is touched until every check has passed.

    With `recompute`, also compute again what other code stored, and so for the policies that it
    is `replacing`. Raises RunError, once the other tasks have finished, if any had to be given up.
    """
    with locked(folder := place_of(out)):
        earlier = None if overwrite else _earlier(folder, job, replacing)
        work = _Work(*runner, runner.pool.pack(job.tasks))
        work.run(job, folder, earlier, recompute, replacing)
        if replacing or overwrite:
            remove_stage(folder)


def _earlier(folder: Place, job: Job, replacing: Collection[str] = ()) -> Earlier | None:
    return earlier_run(folder / STORE, job.settings, job.input_hashes, job.outline, replacing)


@dataclass(frozen=True)
class _Work:
    pool: Pool
    console: Console
    alone: bool
    payloads: Mapping[Key, bytes]

    def run(
        self,
        job: Job,
        folder: Place,
        earlier: Earlier | None,
        recompute: bool,
        replacing: Collection[str] = (),
    ) -> None:
        pool, console, code = self.pool, self.console, current_code(job.outline.plugins)
        chunks, stock = survey(folder / STORE, job, earlier, code, recompute)
        recheck = Recheck(chunks, stock, earlier, code)
        for note in _notes(chunks.grid, stock, earlier, len(recheck.wanted), replacing):
            console.print(note)
        if work := stock.n_pending + len(recheck.wanted):
            pool.start(1 if self.alone else work)
        provenance = recheck.run(job, pool, self.payloads)
        if recheck.wanted:
            console.print(_verdict(provenance))
        pending, ready = stock.pending, iter(list[BlockResult]())
        if earlier and (stored := set(replacing) & set(earlier.grid.policies)):
            staged = self._staged(part_of(job, stored), folder / STAGE)
            pending, ready = staged.still_pending(pending), staged.blocks()
        writer = Writer(chunks, stock, job, earlier, provenance, recheck.number)
        if stock.pending:
            for name in FROM_THE_STORE:  # they describe what the store will no longer hold
                (folder / name).unlink(missing_ok=True)
        with _write_errors_explained(folder):
            writer.begin()
        if not stock.pending:
            return
        with closing(pool.results(self.payloads, pending, job.seed)) as results:
            stopped = _store(chain(ready, results if pending else ()), writer, folder, console)
        if stopped:
            reasons = "".join(f"{stop}.\n" for stop in stopped)
            raise RunError(f"{reasons}{_held(writer)} Mend the cause, and {_GO_ON}")

    def _staged(self, job: Job, stage: Place) -> Staged:
        try:
            earlier = _earlier(stage, job)
        except InputError:  # it was begun for another edit
            earlier = None
        self.run(job, stage, None if earlier and earlier.reordered else earlier, recompute=True)
        return Staged(stage / STORE)


def check_output(
    out: Folder,
    settings: Mapping[str, Any],
    hashes: Mapping[str, str],
    outline: Outline,
    overwrite: bool,
    replacing: Collection[str] = (),
) -> Earlier | None:
    """The checks of `run_job` that need no job, for callers who take a while to build one."""
    check_folder(folder := place_of(out))
    if not (store := folder / STORE).exists():
        return None
    earlier = None if overwrite else earlier_run(store, settings, hashes, outline, replacing)
    with locked(folder):
        return earlier


def console_for(progress: bool) -> Console:
    return Console(stderr=True, quiet=not progress, markup=False, highlight=False, soft_wrap=True)


def _store(
    results: Iterable[BlockResult | Stopped | None], writer: Writer, folder: Place, console: Console
) -> list[Stopped]:
    stopped = []
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with _kept_if_cut_short(writer, console), Progress(*columns, console=console) as bar:
        task = bar.add_task("Replicates", total=writer.total, completed=writer.stock.kept)
        for result in results:
            if result is not None:
                writer.add(result)
            if isinstance(result, Stopped):
                stopped.append(result)
                console.print(f"Warning: {result}. The others go on.")
            elif result is not None:
                bar.advance(task, len(result.block.replicates))
            with _write_errors_explained(folder):
                writer.write_if_due()
        with _write_errors_explained(folder):
            writer.write()
    return stopped


@contextmanager
def _kept_if_cut_short(writer: Writer, console: Console) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        with suppress(OSError):
            writer.write()
        if isinstance(error, KeyboardInterrupt):
            console.print(f"Stopped. {_held(writer)} Nothing is lost: {_GO_ON}")
        if isinstance(error, RunError):
            raise RunError(f"{error} {_held(writer)} Mend the cause, and {_GO_ON}") from None
        raise


@contextmanager
def _write_errors_explained(folder: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = f"What is stored is kept. Make room or mend the cause, and {_GO_ON}"
        reason = error.strerror or error
        raise OSError(f"The results cannot be written to {folder}: {reason}. {advice}") from error


def _held(writer: Writer) -> str:
    return f"{writer.stored:,} of {writer.total:,} replicates are stored."


def _notes(
    grid: Grid, stock: Stock, earlier: Earlier | None, checks: int, replacing: Collection[str]
) -> Iterator[str]:
    if earlier is None:
        return
    total, again = grid.replicates * len(grid.keys), "and will be computed again."
    yield f"{stock.kept:,} of {total:,} replicates are already stored."
    if stock.damaged:
        yield f"{stock.n_damaged:,} replicates are damaged, {again}"
    if stock.raised:
        yield f"{stock.raised:,} replicates met an error last time, {again}"
    if stored := [label for label in earlier.grid.policies if label in replacing]:
        yield f"Replacing {listed(stored, most=6)}. The old results stay until the new are whole."
    for key in sorted(key for key in earlier.outdated if key[1] not in replacing):
        yield f"The code or settings of {named(key)} have been mended, so it starts afresh."
    if replaced := sum(len(rows) for *_, rows in stock.replaced):
        yield f"{replaced:,} replicates are from other code or lack variables, {again}"
    if checks:
        yield f"The code or a table's order has changed. Stored replicates to check: {checks:,}."


def _verdict(provenance: Provenance) -> str:
    """Said at once, so that a long run can be stopped. The full warning comes with the results."""
    if all(check.agrees for check in provenance.checks):
        return "The stored results were reproduced."
    return "The stored results were not reproduced. The run goes on; --recompute replaces them."
