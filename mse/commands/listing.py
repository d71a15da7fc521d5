"""What is installed, and the settings of each part."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mse.errors import InputError, unknown
from mse.experiment.loading import read_toml, shipped
from mse.experiment.schema import Experiment
from mse.metrics.catalogue import installed_metrics
from mse.registry import METHODS, Kind, find, installed, options_class, summary_line

_WIDTH = 100


def listing() -> dict[str, dict[str, str]]:
    plugins = {f"{kind}s": {n: _about(kind, n)[0] for n in installed(kind)} for kind in METHODS}
    metrics = {metric.name: metric.definition for metric in installed_metrics()}
    titles = {name: read_toml(path).get("title", "") for name, path in shipped().items()}
    return plugins | {"metrics": metrics, "experiments": titles}


def overview() -> str:
    """Everything, with each plug-in's own options and their defaults."""
    lines, kinds = [], {f"{kind}s": kind for kind in METHODS}
    for group, entries in listing().items():
        lines += ["", group.replace("_", " ").capitalize()]
        for name, about in entries.items():
            lines += _wrapped(about, f"  {name:<22} ")
            if group in kinds and (fields := _about(kinds[group], name)[1].model_fields):
                options = ", ".join(
                    _with_default(*pair).replace(" ", "\xa0") for pair in fields.items()
                )
                lines += [line.replace("\xa0", " ") for line in _wrapped(options, " " * 27)]
    hints = [
        "`mse list NAME` explains a plug-in, or prints a shipped experiment to copy and edit.",
        "`mse list experiment` shows all other settings.",
    ]
    return "\n".join([*lines[1:], "", *hints])


def details(name: str) -> str:
    """Every plug-in of this name, with its nested tables of options."""
    if name == "experiment":
        return "\n".join(_table(Experiment, "", set()))
    kinds = [kind for kind in METHODS if name in installed(kind)]
    if not kinds:
        return _other(name)
    lines = []
    for kind in kinds:
        about, options = _about(kind, name)
        lines += [f"{name} ({kind.replace('_', ' ')}): {about}", *_table(options, "  ", set()), ""]
    return "\n".join(lines).rstrip()


def _other(name: str) -> str:
    """A shipped experiment's text, to copy and edit, or a metric's definition."""
    if name in shipped():
        return shipped()[name].read_text("utf-8").rstrip()
    metrics = {metric.name: metric.definition for metric in installed_metrics()}
    if name in metrics:
        return f"{name} (metric): {metrics[name]}"
    plugins = (own for kind in METHODS for own in installed(kind))
    message = unknown("name", name, ["experiment", *plugins, *metrics, *shipped()])
    raise InputError(f"{message.partition(' Allowed:')[0]} `mse list` shows all.")


def _about(kind: Kind, name: str) -> tuple[str, type[BaseModel]]:
    try:
        plugin = find(kind, name)
    except Exception as error:  # one broken package must not hide the others
        return f"Cannot be loaded: {error}", options_class(None)
    return summary_line(plugin), options_class(plugin)


def _table(options: type[BaseModel], indent: str, shown: set[type]) -> Iterator[str]:
    shown.add(options)
    own_classes = (own for own in options.__mro__ if own not in options_class(None).__mro__)
    for note in filter(None, (vars(own).get("__doc__") for own in own_classes)):
        yield from _wrapped(" ".join(note.split()), f"{indent}# ", f"{indent}# ")
    for name, field in options.model_fields.items():
        parts = list(dict.fromkeys(_parts(field.annotation)))
        choices = [
            json.dumps(x) for part in parts if get_origin(part) is Literal for x in get_args(part)
        ]
        yield f"{indent}{_with_default(name, field)}" + f"  # {', '.join(choices)}" * bool(choices)
        for part in parts:
            if get_origin(part) is None and issubclass(part, BaseModel):
                again = [f"{indent}    # as above"]
                yield from again if part in shown else _table(part, f"{indent}    ", shown)


def _parts(annotation: Any) -> Iterator[Any]:
    """The classes and literals within a type."""
    if inspect.isclass(annotation) or get_origin(annotation) is Literal:
        yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _with_default(name: str, field: FieldInfo) -> str:
    if field.is_required():
        return f"{name} (required)"
    default = field.get_default(call_default_factory=True)
    if default is None:
        return f"{name} (not set)"
    text = "{}" if isinstance(default, BaseModel) else json.dumps(default, default=str)
    return f"{name} = {text}"


def _wrapped(text: str, first: str, later: str | None = None) -> list[str]:
    later = " " * len(first) if later is None else later
    return textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=later) or [first]
