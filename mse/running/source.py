"""What tells one code from another: source files and the versions of numerical libraries."""

import hashlib
import inspect
import json
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version

from mse.registry import is_local, plugin_points
from mse.results.provenance import Code

NUMERICAL = ("numpy", "scipy", "numba", "llvmlite")


def current_code(plugins: Iterable[type]) -> Code:
    """With the modules of any `plugins` that were given as classes. Plug-in files are inputs."""
    installed = _installed_sources()
    versions = {name: version(name) for name in (*installed, *NUMERICAL)}
    versions["Python"] = ".".join(platform.python_version_tuple()[:2])
    packages = set().union(*_plugin_packages().values())
    sources = dict(installed)
    for plugin in plugins:
        if not is_local(plugin) and plugin.__module__.partition(".")[0] not in packages:
            with suppress(OSError, TypeError):  # a class typed at a prompt has no source
                text = inspect.getsource(inspect.getmodule(plugin) or plugin)
                sources[plugin.__module__] = _digest(text)
    digest = _digest(json.dumps([versions, sources], sort_keys=True))
    return Code(digest=digest, versions=versions, sources=sources)


def source_reader() -> Callable[[], dict[str, str]]:
    """Gives a digest for each distribution with plug-ins, this one included.

    The function is pickled whole, so that it also runs where this package is missing.
    """
    packages = {name: sorted(own) for name, own in sorted(_plugin_packages().items())}

    def digests() -> dict[str, str]:
        import hashlib
        from importlib.util import find_spec
        from pathlib import Path

        found = {}
        for name, own in packages.items():
            digest = hashlib.sha256()
            for spec in filter(None, map(find_spec, own)):
                folders = map(Path, spec.submodule_search_locations or ())
                files = [file for folder in folders for file in folder.rglob("*.py")]
                for file in sorted(files or [Path(spec.origin or "")], key=Path.as_posix):
                    if file.is_file():
                        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
            found[name] = digest.hexdigest()
        return found

    return digests


@cache
def _installed_sources() -> dict[str, str]:
    """Read once, since a process keeps the code that it has imported."""
    return source_reader()()


@cache
def _plugin_packages() -> dict[str, set[str]]:
    """The top-level packages with plug-ins, by distribution."""
    packages: dict[str, set[str]] = {}
    # A distribution parses its metadata each time that it is asked for its name.
    for dist, package in {(p.dist, p.module.partition(".")[0]) for p in plugin_points()}:
        if dist:
            packages.setdefault(dist.name, set()).add(package)
    return packages


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
