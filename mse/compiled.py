"""The decorator that turns a function into a cached numba kernel."""

import hashlib
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
_NO_CACHE = "Kernels are compiled anew in every run. Set NUMBA_CACHE_DIR to a writable folder."


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in numpy.

    Numba notices an edit to a kernel's own file, but not to kernels that it calls in other
    files. Their digest goes into the name under which it is cached, so stale code is never run.
    Import other kernels by name (`from module import kernel_name`) for this to see them.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    # Reordered sums vectorise. The other fast-math flags would hide NaN and inf.
    compile_ = partial(njit, function, error_model="numpy", fastmath={"reassoc", "contract"})
    try:
        return cast(Function, compile_(cache=True))
    except RuntimeError:  # numba can write neither beside the code nor to the user's cache
        warnings.warn(_NO_CACHE, stacklevel=1)
        return cast(Function, compile_())


@cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes())
    if source := getattr(module, "__file__", None):
        digest.update(Path(source).read_bytes())
    imported = {value.__module__ for value in vars(module).values() if _is_compiled_in(value)}
    for name in sorted(imported - {module_name}):
        digest.update(_digest(name).encode())
    return digest.hexdigest()[:10]


def _is_compiled_in(value: Any) -> bool:
    """Whether a kernel's machine code can depend on this global: a kernel or a named tuple."""
    return is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple))
