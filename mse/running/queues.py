"""Workers in the batch jobs of SLURM or PBS."""

import logging
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Status

from mse.errors import InputError, RunError
from mse.experiment.cluster import Cluster
from mse.running.cluster import KEEP_FREED, NO_DASHBOARD

_QUEUES = {"slurm": ("SLURMCluster", "sbatch"), "pbs": ("PBSCluster", "qsub")}
GONE_SECONDS = 20.0  # longer than dask takes to restart a worker within its job
_MOST_FRUITLESS_ROUNDS = 3


class Jobs:
    """Submits a new job for each that has ended, as one does at its walltime."""

    def __init__(self, cluster: Any, options: Cluster, refusals: list[str]) -> None:
        self._cluster, self._options, self._refusals = cluster, options, refusals
        self._last_seen: dict[str, float] = {}  # by job, once it has had a worker
        self.fruitless = 0  # jobs that have ended since a result last came

    def submit(self) -> str | None:
        """As many as are missing. Returns the queue's reason, if it refuses one."""

        async def scale() -> None:
            self._cluster.scale(jobs=self._options.jobs)
            await self._cluster

        self._cluster.sync(scale)
        return self._refusals[0].rpartition("stderr:")[2].strip() if self._refusals else None

    def replace_ended(self) -> None:
        now, jobs = time.monotonic(), self._cluster.worker_spec
        for worker in list(self._cluster.scheduler.workers.values()):
            for name in worker.name, worker.name.rpartition("-")[0]:  # JOB, or JOB-PROCESS
                if name in jobs:
                    self._last_seen[name] = now
        ended = [name for name, seen in self._last_seen.items() if now - seen > GONE_SECONDS]
        if not ended:
            return
        self.fruitless += len(ended)
        if self.fruitless >= _MOST_FRUITLESS_ROUNDS * self._options.jobs:
            raise RunError(
                f"{self.fruitless} batch jobs in a row ended before any replicate did. Read their "
                "logs, and raise cluster.walltime or cluster.memory."
            )
        for name in ended:
            del self._last_seen[name], jobs[name]
        self._cluster.sync(self._cluster._correct_state)  # cancels them, and frees their names
        if reason := self.submit():
            raise RunError(f"The queue refused a job in place of one that ended: {reason}.")


def check_queue(options: Cluster) -> None:
    _queue_class(options)
    if not shutil.which(command := _QUEUES[options.type][1]):
        raise InputError(
            f'cluster.type is "{options.type}", but this machine has no {command} command. Run '
            "from a node that can submit jobs, or pass --workers to run here."
        )


@contextmanager
def queue_client(options: Cluster) -> Iterator[tuple[Client, Jobs]]:
    """Submits the jobs, and cancels them at the end."""
    refusals: list[str] = []
    with queue_cluster(options, refusals) as cluster:
        if reason := (jobs := Jobs(cluster, options, refusals)).submit():
            raise InputError(f"cluster: the queue refused the job: {reason}")
        with Client(cluster, set_as_default=False) as client:
            yield client, jobs


def queue_cluster(options: Cluster, refusals: list[str]) -> Any:
    """With no job submitted yet. Each core is a process, since the year loop is Python."""
    build = _queue_class(options)

    class Job(build.job_cls):  # type: ignore[name-defined]
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                refusals.append(str(error))  # dask would only log it, and then fail to close
                self.status = Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    try:
        return build(
            job_cls=Job,
            cores=options.cores,
            processes=options.cores,
            memory=options.memory or f"{2 * options.cores}GiB",
            walltime=_walltime(options),
            queue=options.queue,
            account=options.account,
            interface=options.interface,
            python=_python(options),
            job_name="mse",
            job_script_prologue=_prologue(options),
            job_extra_directives=options.directives or None,
            scheduler_options=NO_DASHBOARD,
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cluster: {error}") from None


def _walltime(options: Cluster) -> str:
    """PBS knows no days."""
    days, _, rest = options.walltime.rpartition("-")
    hours, _, rest = rest.partition(":")
    in_hours = f"{24 * int(days) + int(hours)}:{rest}" if days else options.walltime
    return in_hours if options.type == "pbs" else options.walltime


def _python(options: Cluster) -> str:
    """A path with spaces is quoted. A command with arguments, such as `srun python`, is not."""
    site = dask.config.get(f"jobqueue.{options.type}.python", None)
    python = str(options.python or site or sys.executable)
    first, *rest = python.split()
    is_path = first.startswith(("/", "$")) and not any(own.startswith(("/", "-")) for own in rest)
    return f'"{python}"' if rest and is_path and not Path(first).is_file() else python


def _prologue(options: Cluster) -> list[str]:
    """Given any lines, dask-jobqueue ignores those of jobqueue.yaml, so they are looked up here."""
    site = f"jobqueue.{options.type}"
    lines = (
        options.prologue
        or dask.config.get(f"{site}.job-script-prologue", None)
        or dask.config.get(f"{site}.env-extra", None)  # its older name
        or []
    )
    # A worker that is near its memory limit would pause for good. Past the limit, it is restarted.
    settings = KEEP_FREED | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    return [*(f"export {name}={value}" for name, value in settings.items()), *lines]


def _queue_class(options: Cluster) -> Any:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f'cluster.type "{options.type}" needs dask-jobqueue: '
            'pip install "multispecies-mse[cluster]".'
        ) from None
    if signal.getsignal(signal.SIGINT) is not on_ctrl_c:  # importing it makes Ctrl-C a quiet exit
        signal.signal(signal.SIGINT, on_ctrl_c)
    return getattr(dask_jobqueue, _QUEUES[options.type][0])
