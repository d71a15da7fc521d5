"""Reaching dask workers: on this machine, at a scheduler's address, or in a batch queue."""

import logging
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster, Status

from mse.errors import InputError
from mse.experiment.cluster import Cluster

_CONNECT_SECONDS = 10
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
# Only a dashboard shows these measurements, and taking them slows local workers by several percent.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# dask has glibc hand freed memory straight back, and asking for it again slows refits by a tenth.
_KEEP_FREED = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}
_QUEUES = {"slurm": ("SLURMCluster", "sbatch"), "pbs": ("PBSCluster", "qsub")}


def client_at(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: no dask scheduler answers at {address} ({error})."
        ) from None


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    key = "distributed.nanny.pre-spawn-environ"
    config = _UNWATCHED | {key: dask.config.get(key) | _KEEP_FREED}
    with _main_hidden(), ExitStack() as stack:
        with _deaf_to_ctrl_c(), dask.config.set(config):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # a worker near its limit would pause for good
                host="127.0.0.1",
                dashboard_address=None,
                # A dead worker's blocks come straight back, for the dispatcher to try again.
                scheduler_kwargs=_NO_DASHBOARD | {"allowed_failures": 0, "worker_ttl": "365 days"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the caller's script again, if it could tell which that is."""
    script = vars(sys.modules["__main__"])
    origin = {name: own for name, own in script.items() if name in ("__file__", "__spec__")}
    script.update(__file__=None, __spec__=None)
    try:
        yield
    finally:
        script.pop("__file__", None)
        script.update(origin)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started here inherit this, and leave it to the client to stop them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def check_queue(options: Cluster) -> None:
    _queue_class(options)
    if not shutil.which(command := _QUEUES[options.type][1]):
        raise InputError(
            f'cluster.type is "{options.type}", but this machine has no {command} command. Run '
            "from a node that can submit jobs, or pass --workers to run here."
        )


@contextmanager
def queue_client(options: Cluster) -> Iterator[Client]:
    """Submits the jobs, and cancels them at the end."""

    refusals: list[str] = []

    async def submit() -> None:
        cluster.scale(jobs=options.jobs)
        await cluster

    with queue_cluster(options, refusals) as cluster:
        cluster.sync(submit)
        if refusals:
            reason = refusals[0].rpartition("stderr:")[2].strip()
            raise InputError(f"cluster: the queue refused the job: {reason}")
        with Client(cluster, set_as_default=False) as client:
            yield client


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
            walltime=options.walltime,
            queue=options.queue,
            account=options.account,
            interface=options.interface,
            python=options.python,
            job_name="mse",
            job_script_prologue=_prologue(options),
            job_extra_directives=options.directives or None,
            scheduler_options=_NO_DASHBOARD,
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cluster: {error}") from None


def _prologue(options: Cluster) -> list[str]:
    """Given any lines, dask-jobqueue ignores those of jobqueue.yaml, so they are looked up here."""
    site = f"jobqueue.{options.type}"
    lines = (
        options.prologue
        or dask.config.get(f"{site}.job-script-prologue", None)
        or dask.config.get(f"{site}.env-extra", None)  # its older name
        or []
    )
    return [*(f"export {name}={value}" for name, value in _KEEP_FREED.items()), *lines]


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
