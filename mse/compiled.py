"""The decorator that turns a function into a cached numba kernel."""

import hashlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, types
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
_NO_CACHE = "Kernels are compiled anew in every run. Set NUMBA_CACHE_DIR to a writable folder."
_COMPILING = "Compiling the numerical kernels. This is done once, and takes up to a minute."
_LONGEST_WAIT = 30  # seconds, for another process to compile or save a kernel
_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    # Reordered sums vectorise. The other fast-math flags would hide NaN and inf.
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    # A kernel that another calls is optimised again there, and may then round otherwise. Unless it
    # is inlined, both copies have one name, and whichever a process loaded first serves all.
    "forceinline": True,
}


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in numpy.

    Numba notices an edit to a kernel's own file, but not to the kernels and constants that it
    takes from other files. Their digest goes into the name under which it is cached, so stale
    code is never run.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    if cast(Any, config).DISABLE_JIT:
        return function
    return cast(Function, Kernel(function, targetoptions=_OPTIONS))


class _Cached(CPUDispatcher):
    """Processes that find the cache empty compile each kernel only once between them."""

    def compile(self, sig: Any) -> Any:
        with self._turn(_LONGEST_WAIT):
            return super().compile(sig)

    def compile_unless_begun(self, signature: tuple[Any, ...]) -> bool:
        """False if another process is compiling it. Workers so share out a likelihood's kernels."""
        with self._turn(0) as is_ours:
            if is_ours:
                super().compile(signature)
        return is_ours

    @contextmanager
    def _turn(self, seconds: float) -> Iterator[bool]:
        with global_compiler_lock:  # first, or two threads could wait for each other
            own: Any = None if self.overloads else self._opened_cache()
            name, is_new = self.py_func.__qualname__, own and own.is_empty
            with own.locked(name, seconds) if is_new else nullcontext(True) as is_ours:
                yield is_ours

    def _opened_cache(self) -> Any:
        """On first use, since a run needs few of the kernels that it imports."""
        try:
            self._cache = _LockedCache(self.py_func)
        except RuntimeError:  # numba can write neither beside the code nor to the user's cache
            warnings.warn(_NO_CACHE, stacklevel=1)
            return None
        return self._cache

    def _compilation_chain_init_hook(self) -> None:
        """Numba would search all packages for its extensions. The compiler does so in any case."""


class Kernel(_Cached):
    """Other kernels and `bind` call its `bare` twin, which lacks the code for calls from Python.

    That code takes about as long to compile as a short kernel's own.
    """

    @cached_property
    def bare(self) -> _Cached:
        """Never call it from Python."""
        own = self.py_func
        twin = FunctionType(own.__code__, own.__globals__, None, own.__defaults__, own.__closure__)
        twin.__qualname__ = f"{own.__qualname__}_bare"
        return _Cached(twin, targetoptions=_OPTIONS | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.bare)


class _LockedCache(FunctionCache):
    """Numba numbers a kernel's files without a lock, so two processes could take one number.

    The index would then lead to code for other arguments, or for another processor.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports its whole compiler, which saved code does not need."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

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
                lock = FileLock(Path(self.cache_path, f"{name}.lock"))
                held.enter_context(lock.acquire(seconds, poll_interval=0.01))
            except Timeout:
                is_ours = False
            except (NotImplementedError, OSError):  # some cluster file systems have no locks
                pass
            yield is_ours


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
        self._say, self.said = say, False

    def on_start(self, started: event.Event) -> None:
        if not self.said:
            self.said = True
            self._say(_COMPILING)

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def compiling_announced(say: Callable[[str], None]) -> Iterator[Callable[[], bool]]:
    """Say once that kernels are being compiled, if any is not in the cache. Gives whether so."""
    with event.install_listener("numba:compile", announcer := _Announcer(say)):
        yield lambda: announcer.said
