"""Pickling tasks so that workers need none of the user's files."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from pickle import PicklingError
from types import ModuleType
from typing import Any

import cloudpickle

from mse.errors import InputError
from mse.registry import plugin_points
from mse.results.job import named
from mse.running.pickling import packed


def pickled(tasks: Mapping[Any, Any], remote: bool) -> dict[Any, bytes]:
    """For `remote` workers, the code of the user's own modules goes along too."""
    payloads = {}
    with _by_value(_own_modules() if remote else []):
        for key, task in tasks.items():
            try:
                payloads[key] = packed(task)
            except (TypeError, PicklingError) as error:
                raise InputError(
                    f"{named(key)} cannot be sent to workers: {error}. A plug-in may not keep "
                    "open files, locks or connections."
                ) from None
    return payloads


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _own_modules() -> list[ModuleType]:
    """Those that were imported from neither Python's library nor an installed package."""
    installed = {
        point.module.partition(".")[0] for point in plugin_points()
    } | sys.stdlib_module_names
    found = []
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in installed or type(module) is not ModuleType:
            continue
        file = Path(vars(module).get("__file__") or "")
        in_site = {"site-packages", "dist-packages"} & set(file.parts)
        if file.suffix == ".py" and not in_site and module.__name__ == name:
            found.append(module)
    return found
