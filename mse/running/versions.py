"""Refusing workers whose software differs from this process's, since their numbers could too."""

import platform
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

from distributed import Client

from mse.errors import InputError
from mse.results.provenance import OWN
from mse.running.source import NUMERICAL, source_reader

_NEEDED = (OWN, *NUMERICAL, "cloudpickle", "pydantic", "distributed")
_SOURCE = "the source of "


def check_scheduler(client: Client) -> None:
    """It unpickles the work that it hands on, so it needs the same software."""
    _check(lambda function: {"the scheduler": client.run_on_scheduler(function)})


def check_workers(client: Client, addresses: Collection[str]) -> None:
    def ask(function: Callable[[], Any]) -> dict[str, Any]:
        answers = client.run(function, workers=list(addresses), on_error="return")
        gone = (OSError, TimeoutError)
        return {f"worker {k}": v for k, v in answers.items() if not isinstance(v, gone)}

    _check(ask)


def _check(ask: Callable[[Callable[[], Any]], Mapping[str, Any]]) -> None:
    # Python first, since the inventory travels as bytecode.
    own = {"Python": ".".join(platform.python_version_tuple()[:2])}
    answers = ask(platform.python_version_tuple)
    _refuse(own, {k: {"Python": ".".join(v[:2])} for k, v in answers.items() if type(v) is tuple})
    inventory = _inventory()
    _refuse(inventory(), ask(inventory))


def _refuse(own: Mapping[str, Any], others: Mapping[str, Any]) -> None:
    found: dict[str, list[str]] = defaultdict(list)
    for where, theirs in others.items():
        if isinstance(theirs, BaseException):
            found[f"cannot list its packages ({theirs})"].append(where)
            continue
        for name, wanted in own.items():
            has = theirs.get(name)
            if (package := name.removeprefix(_SOURCE)) != name:
                if has != wanted and theirs[package] == own[package]:
                    found[f"has other source files under the same version of {package}"].append(
                        where
                    )
            elif has != wanted and (has or name in _NEEDED):
                state = f"has {name} {has}" if has else f"lacks {name}"
                found[f"{state}, and this process has {wanted}"].append(where)
    if found:
        raise InputError(
            *(
                f"{places[0]}{f' (like {len(places) - 1} more)' * (len(places) > 1)} {problem}. "
                "Install the same versions everywhere."
                for problem, places in found.items()
            )
        )


def _inventory() -> Callable[[], dict[str, str | None]]:
    """A function that is pickled whole, so that it also runs where this package is missing."""
    read_sources = source_reader()

    def inventory() -> dict[str, str | None]:
        from importlib import metadata

        found: dict[str, str | None] = {}
        sources = read_sources()
        for name in sorted({*_NEEDED, *sources}):
            try:
                found[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                found[name] = None
        return found | {_SOURCE + name: digest for name, digest in sources.items()}

    return inventory
