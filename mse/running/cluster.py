"""Reaching dask workers: on this machine, or at a scheduler's address."""

import logging
import signal
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster, fire_and_forget

from mse.errors import InputError
from mse.running.garbage import sweep_less

_CONNECT_SECONDS = 10
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
# Only a dashboard shows these measurements, and taking them slows local workers by several percent.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# dask has glibc hand freed memory straight back, and asking for it again slows refits by a tenth.
KEEP_FREED = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}


def client_at(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: no dask scheduler answers at {address} ({error})."
        ) from None


def local_client_soon(
    stack: ExitStack, workers: int, modules: Collection[str], chore: Callable[[], Any] | None
) -> Future[Client]:
    """While the caller goes on, workers start and import `modules`, and one does the `chore`."""
    own, starter = stack.enter_context(ExitStack()), stack.enter_context(ThreadPoolExecutor(1))

    def start() -> Client:
        client = own.enter_context(_local_client(workers))
        for i, worker in enumerate(client.nthreads()):
            prepare = partial(_prepare, sorted(modules), None if i else chore)
            fire_and_forget(client.submit(prepare, workers=[worker], pure=False))
        return client

    return starter.submit(start)


def _prepare(modules: Collection[str], chore: Callable[[], Any] | None) -> None:
    sweep_less()
    for name in "mse.running.dispatch", *modules:
        with suppress(Exception):  # the task that needs it says what is wrong
            import_module(name)
    if chore:
        chore()


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    key = "distributed.nanny.pre-spawn-environ"
    config = _UNWATCHED | {key: dask.config.get(key) | KEEP_FREED}
    with _main_hidden(), ExitStack() as stack:
        with _deaf_to_ctrl_c(), dask.config.set(config):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # a worker near its limit would pause for good
                host="127.0.0.1",
                dashboard_address=None,
                # A dead worker's blocks come straight back, for the dispatcher to try again.
                scheduler_kwargs=NO_DASHBOARD | {"allowed_failures": 0, "worker_ttl": "365 days"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the caller's script again, unless that is a package's __main__.

    `__file__` must stay, since the script's plug-ins are built and pickled meanwhile.
    """
    script = vars(sys.modules["__main__"])
    before, name = script.get("__spec__"), f"{script.get('__package__') or ''}.__main__"
    script["__spec__"] = ModuleSpec(name.lstrip("."), script.get("__loader__"))
    try:
        yield
    finally:
        script["__spec__"] = before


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


def paused_workers(client: Client) -> set[str]:
    """Those that dask has stopped from working, because they are near their memory limit."""

    def paused(dask_scheduler: Any) -> set[str]:
        workers = dask_scheduler.workers.values()
        return {own.address for own in workers if own.status.name == "paused"}

    return set(client.run_on_scheduler(paused))
