"""Spending less time on garbage collection, whose sweeps read every object of every library."""

import atexit
import gc
import sys
from functools import cache
from typing import Any

NEW_OBJECTS_PER_SWEEP = 50_000
_MANY_MODULES = 20


@cache
def sweep_less() -> None:
    """For a process that is all ours. What a spell of importing made is never swept."""
    n_modules = 0

    def spare_imports(phase: str, about: Any) -> None:
        nonlocal n_modules
        if phase == "start" and len(sys.modules) > n_modules + _MANY_MODULES:
            gc.freeze()
        n_modules = len(sys.modules)

    gc.set_threshold(NEW_OBJECTS_PER_SWEEP)
    gc.callbacks.append(spare_imports)
    atexit.register(gc.freeze)
