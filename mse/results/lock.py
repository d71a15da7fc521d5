"""One writer to a store at a time. A dead writer's lock never stands in the way."""

import json
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mse.errors import InputError
from mse.storage.places import Place, read_if_there, write_bytes

LOCK = ".results.lock"
LEASE_SECONDS = 60


def locked(folder: Place) -> AbstractContextManager[None]:
    return _locked(folder) if isinstance(folder, Path) and _has_locks(folder) else _leased(folder)


def _has_locks(folder: Path) -> bool:
    """Lustre with noflock, and NFS without a lock daemon, do not."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _refusal(folder: Place, detail: str = "") -> InputError:
    return InputError(
        f"Another run is writing to {folder}{detail}. Wait for it, stop it, or choose another "
        "--out."
    )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The operating system lets go of this lock when its process ends, however it ends."""
    try:
        held = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise _refusal(folder) from None
    with held:
        yield


@contextmanager
def _leased(folder: Place) -> Iterator[None]:
    """Where there are no locks, the writer keeps renewing a note that it is alive."""
    path, ended = folder / LOCK, threading.Event()
    own = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}

    def renew() -> None:
        write_bytes(path, json.dumps(own | {"time": time.time()}).encode())

    def keep_renewing() -> None:
        while not ended.wait(LEASE_SECONDS / 6):
            with suppress(OSError):
                renew()

    _refuse_if_held(path, own["token"])
    renew()
    _refuse_if_held(path, own["token"])  # of two that start together, the later note wins
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        ended.set()
        renewer.join()
        with suppress(OSError):
            path.unlink(missing_ok=True)


def _refuse_if_held(path: Place, token: object) -> None:
    import psutil

    try:
        lease = json.loads(read_if_there(path) or "")
        host, pid, left = lease["host"], lease["pid"], lease["time"] + LEASE_SECONDS - time.time()
    except (ValueError, KeyError, TypeError):
        return
    dead = host == socket.gethostname() and not psutil.pid_exists(pid)
    if left > 0 and not dead and lease.get("token") != token:
        detail = f" (process {pid} on {host}; if that has died, its lock ends in {left:.0f} s)"
        raise _refusal(path.parent, detail)
