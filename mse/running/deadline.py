"""Getting away from a call that never returns."""

import ctypes
import faulthandler
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

_GRACE = 0.25  # of the time allowed, before the process itself is ended
_LEAST_GRACE_SECONDS = 3


class Overdue(BaseException):
    """Not an Exception, so that neither a plug-in nor the loop takes it for a failure to survive.

    Its argument is the stack of the call when its time ran out.
    """


def within(seconds: float, call: Callable[[], T]) -> T:
    if threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer"):
        with _exit_after(seconds), _alarm(seconds):
            return call()
    if _is_replaceable_worker():
        with _exit_after(seconds):
            return _in_thread(seconds, call)
    return _in_thread(seconds, call)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(number: int, frame: FrameType | None) -> None:
        raise Overdue(_stack(frame))

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)


def _in_thread(seconds: float, call: Callable[[], T]) -> T:
    outcome: dict[str, Any] = {}

    def attempt() -> None:
        try:
            outcome["value"] = call()
        except BaseException as error:
            outcome["error"] = error

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if thread.is_alive() and thread.ident:
        stack = _stack(sys._current_frames().get(thread.ident))
        # This ends a busy loop. A thread that is blocked stays so, and costs nothing.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident), ctypes.py_object(Overdue)
        )
        raise Overdue(stack)
    if "error" in outcome:
        raise outcome.pop("error")
    return outcome["value"]


@contextmanager
def _exit_after(seconds: float) -> Iterator[None]:
    """Compiled code can hold the interpreter for ever. Then print where it is, and exit."""
    grace = max(_GRACE * seconds, _LEAST_GRACE_SECONDS)
    faulthandler.dump_traceback_later(seconds + grace, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _is_replaceable_worker() -> bool:
    """Whether this process runs nothing else, and dask would start another in its place."""
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return bool(worker.nanny) and worker.state.nthreads == 1


def _stack(frame: FrameType | None) -> str:
    return "".join(traceback.format_stack(frame)) if frame else ""
