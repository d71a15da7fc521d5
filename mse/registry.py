"""Finding plug-ins: through entry points, or as a class in a local file."""

import hashlib
import importlib.util
import sys
import traceback
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from typing import Any, Literal

import cloudpickle

from mse.contracts import Options
from mse.contracts.optional import HasOptions
from mse.contracts.options import DataFolder
from mse.errors import InputError, unknown

Kind = Literal["operating_model", "observer", "estimator", "rule"]
METHODS: dict[Kind, tuple[str, ...]] = {
    "operating_model": ("start", "advance", "forecast"),
    "observer": ("history", "observe"),
    "estimator": ("assess",),
    "rule": ("advise", "advises"),
}
_LOCAL = "mse_local_"


@cache
def plugin_points() -> EntryPoints:
    """Of every kind. Scanning the installed packages is slow."""
    points = entry_points()
    groups = (group for group in points.groups if group.startswith("mse."))
    return EntryPoints(point for group in groups for point in points.select(group=group))


def registered(kind: str) -> EntryPoints:
    return plugin_points().select(group=f"mse.{kind}s")


def installed(kind: Kind) -> list[str]:
    return sorted(registered(kind).names)


def find(kind: Kind, name: str | type, folder: DataFolder | None = None) -> Any:
    """The class with this registered name, or named as `file.py:Class` within `folder`."""
    if isinstance(name, type):
        plugin = name
    elif ".py:" in name:
        plugin = from_file(name, folder or DataFolder())
    elif name in installed(kind):
        plugin = registered(kind)[name].load()
    else:
        raise InputError(no_such_plugin(kind.replace("_", " "), name, installed(kind)))
    if missing := [method for method in METHODS[kind] if not hasattr(plugin, method)]:
        what = kind.replace("_", " ")
        raise InputError(f"{plugin.__name__} lacks {', '.join(missing)}, which every {what} has.")
    if not (isinstance(own := options_class(plugin), type) and issubclass(own, Options)):
        raise InputError(f"{plugin.__name__}.Options must derive from mse.contracts.Options.")
    return plugin


def no_such_plugin(what: str, name: str, names: list[str]) -> str:
    if name.endswith(".py"):
        return f"name the class too, as '{name}:Class'."
    return f"{unknown(what, name, names)} A class of your own is named as 'file.py:Class'."


def is_local(plugin: Any) -> bool:
    return bool(plugin.__module__.startswith(_LOCAL))


def described(error: Exception) -> str:
    """An error in a user's code, with the innermost line of a local plug-in file that it met."""
    lines = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(_LOCAL)
    ]
    return f"{type(error).__name__}: {error}{lines[-1] if lines else ''}"


def options_class(plugin: Any) -> type[Options]:
    return plugin.Options if isinstance(plugin, HasOptions) else Options


def summary_line(plugin: Any) -> str:
    return (plugin.__doc__ or "").strip().partition("\n")[0]


def from_file(name: str, folder: DataFolder, kind: type = type) -> Any:
    """What `file.py:Name` names: a class, or an instance of `kind`."""
    written, _, class_name = name.rpartition(":")
    path = folder.root / Path(written).expanduser()
    if not path.is_file():
        raise InputError(f"{path} does not exist. Plug-in paths start from the experiment file.")
    folder.files[written] = path
    module = _module(path)
    classes = [key for key, value in vars(module).items() if isinstance(value, kind)]
    if class_name not in classes:
        what = "class" if kind is type else kind.__name__
        raise InputError(f"{path}: {unknown(what, class_name, classes)}")
    return getattr(module, class_name)


def _module(path: Path) -> Any:
    source = path.read_bytes()
    name = _LOCAL + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:12]
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            exec(compile(source, path, "exec"), vars(module))  # bytecode caches can be stale
        except Exception as error:
            del sys.modules[name]
            hint = ". It can import only what is installed, and not the files beside it."
            hint *= isinstance(error, ModuleNotFoundError)
            raise InputError(f"{path} cannot be loaded: {described(error)}{hint}") from error
        # Workers may not see the file, so its classes travel whole.
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]
