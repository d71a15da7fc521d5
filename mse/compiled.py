"""The decorator that turns a function into a cached numba kernel."""

import hashlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
_NO_CACHE = "Kernels are compiled anew in every run. Set NUMBA_CACHE_DIR to a writable folder."
_COMPILING = "Compiling the numerical kernels. This is done once, and takes up to a minute."
_LONGEST_WAIT = 30  # seconds, for another process to save a kernel


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in numpy.

    Numba notices an edit to a kernel's own file, but not to the kernels and constants that it
    takes from other files. Their digest goes into the name under which it is cached, so stale
    code is never run.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    # Reordered sums vectorise. The other fast-math flags would hide NaN and inf.
    options: Any = {"fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
    compiled = njit(function, error_model="numpy", **options)
    if is_jitted(compiled):  # it is not under NUMBA_DISABLE_JIT
        try:
            cast(Any, compiled)._cache = _LockedCache(function)
        except RuntimeError:  # numba can write neither beside the code nor to the user's cache
            warnings.warn(_NO_CACHE, stacklevel=1)
    return cast(Function, compiled)


class _LockedCache(FunctionCache):
    """Numba numbers a kernel's files without a lock, so two processes could take one number.

    The index would then lead to code for other arguments, or for another processor.
    """

    def save_overload(self, sig: Any, data: Any) -> None:
        with self.locked("kernels", _LONGEST_WAIT) as is_ours:
            if is_ours:  # or else the kernel is only compiled again next time
                super().save_overload(sig, data)

    @property
    def is_empty(self) -> bool:
        return not Path(self._cache_file._index_path).exists()

    @contextmanager
    def locked(self, name: str, seconds: float) -> Iterator[bool]:
        """False if another process holds the lock for longer than `seconds`."""
        from filelock import FileLock, Timeout

        with ExitStack() as held:
            is_ours = True
            try:
                held.enter_context(FileLock(Path(self.cache_path, f"{name}.lock"), seconds))
            except Timeout:
                is_ours = False
            except (NotImplementedError, OSError):  # some cluster file systems have no locks
                pass
            yield is_ours


def compile_unless_begun(compiled: Any, signature: tuple[Any, ...]) -> bool:
    """False if another process is compiling it. Workers so share out a likelihood's kernels."""
    own, name = compiled._cache, compiled.py_func.__qualname__
    is_new = isinstance(own, _LockedCache) and own.is_empty
    with own.locked(name, 0) if is_new else nullcontext(True) as is_ours:
        if is_ours:
            compiled.compile(signature)
    return is_ours


@cache
def _digest(module_name: str) -> str:
    """Of a module's file, of the values of its constants, and of the modules of its kernels."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(_own_source() + _processor())
    if source := getattr(module, "__file__", None):
        digest.update(Path(source).read_bytes())
    imported = set()
    for name, value in sorted(vars(module).items()):
        if name.startswith("__"):
            continue
        if _is_constant(value):
            digest.update(repr(value.tolist() if isinstance(value, np.ndarray) else value).encode())
        elif is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple | int)):
            imported.add(value.__module__)
        elif isinstance(value, ModuleType) and any(map(is_jitted, vars(value).values())):
            imported.add(value.__name__)
    for name in sorted(imported - {module_name}):
        digest.update(_digest(name).encode())
    return digest.hexdigest()[:10]


def _is_constant(value: Any) -> bool:
    """Whether numba would freeze this global into a kernel's machine code."""
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


@cache
def _own_source() -> bytes:
    return Path(__file__).read_bytes()


@cache
def _processor() -> bytes:
    """Each kind has files of its own, for shared folders that cannot be locked."""
    from llvmlite import binding

    return str(binding.get_host_cpu_name()).encode()


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, started: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say(_COMPILING)

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def compiling_announced(say: Callable[[str], None]) -> Iterator[None]:
    """Say once that kernels are being compiled, if any is not in the cache."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield
