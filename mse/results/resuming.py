"""Whether a store's results belong to the job at hand, and which of them still hold."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.errors import InputError
from mse.results.chunks import DONE, DRAFT, RAISED, Chunks, Grid, Key
from mse.results.differences import differences, part
from mse.results.layout import check_format
from mse.results.places import Place, names_in
from mse.results.skeleton import stored_attributes
from mse.running.outline import Outline

ADVICE = "Choose another --out, or pass --overwrite to replace it."
# These change how results are described and scored, but no replicate.
_AFTERWARDS = ("title", "description", "metrics", "reference_points")
_AFTERWARDS_IN_GROUPS = ("description", "role", "weight")
_GROUPS = ("scenarios", "policies")
_MOST_SHOWN = 8


@dataclass(frozen=True)
class Earlier:
    """What an earlier run left. `outdated` pairings failed in it, and have since been mended."""

    grid: Grid
    failures: list[dict[str, Any]]
    versions: dict[str, str]
    outdated: set[Key]


def earlier_run(
    store: Place, settings: Mapping[str, Any], hashes: Mapping[str, str], outline: Outline
) -> Earlier | None:
    """None if nothing is stored. Refuses to mix one experiment's results with another's."""
    if not (store.exists() and _holds_anything(store)):
        return None
    attributes = stored_attributes(store) or {}
    try:
        check_format(store, attributes.get("format_version"))
        grid = Grid.of(attributes)
        old, old_hashes, failures, versions = (
            json.loads(attributes[name])
            for name in ("experiment", "input_hashes", "failures", "package_versions")
        )
    except InputError as error:
        raise InputError(f"{error} {ADVICE}") from None
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{store} has attributes that cannot be read. {ADVICE}") from None
    changes = _Changes(Chunks(store, grid), old, failures, outline)
    changes.compare_settings(json.loads(json.dumps(settings)))
    changes.compare_files(old_hashes, hashes)
    if refused := changes.refused:
        shown = "; ".join(refused[:_MOST_SHOWN]) + "; and more" * (len(refused) > _MOST_SHOWN)
        raise InputError(f"{store} holds the results of another experiment ({shown}). {ADVICE}")
    return Earlier(grid, failures, versions, changes.outdated)


def _holds_anything(store: Place) -> bool:
    is_file = isinstance(store, Path) and store.is_file()
    return is_file or any(name != DRAFT for name in names_in(store))


class _Changes:
    """A change is accepted only as the repair of something that failed."""

    def __init__(
        self, chunks: Chunks, old: dict[str, Any], failures: list[dict[str, Any]], outline: Outline
    ) -> None:
        self._chunks, self._old, self._outline = chunks, old, outline
        self._failed = {(failure["scenario"], failure["policy"]) for failure in failures}
        self.refused: list[str] = []
        self.outdated: set[Key] = set()

    def compare_settings(self, new: dict[str, Any]) -> None:
        for name in self._old | new:
            was, now = self._old.get(name), new.get(name)
            if name in _GROUPS and isinstance(was, dict) and isinstance(now, dict):
                self._compare_group(name, was, now)
            elif name not in _AFTERWARDS and not (
                name == "replicates" and now and now > (was or now)
            ):
                self.refused += differences(
                    part(self._old, name), part(new, name), (name,), self._outline
                )

    def _compare_group(self, group: str, old: dict[str, Any], new: dict[str, Any]) -> None:
        for label, was in old.items():
            if label not in new:
                self.refused.append(f"{group}.{label} is stored, and is now missing")
            elif found := list(
                differences(_binding(was), _binding(new[label]), (group, label), self._outline)
            ):
                keys = {key for key in self._chunks.grid.keys if key[_GROUPS.index(group)] == label}
                if keys & self._failed and not any(map(self._has_results, keys)):
                    self.outdated |= keys
                else:
                    self.refused += found

    def compare_files(self, old: Mapping[str, str], new: Mapping[str, str]) -> None:
        for file in (file for file, digest in old.items() if new.get(file, digest) != digest):
            keys = {key for key in self._chunks.grid.keys if self._uses_code(key, file)}
            if keys & self._failed or (keys and not any(map(self._has_results, keys))):
                self.outdated |= keys
            elif keys or not _names_code(self._old.get("metrics"), file):
                self.refused.append(f"{file} has changed")

    def _uses_code(self, key: Key, file: str) -> bool:
        groups = (self._old.get(group) for group in _GROUPS)
        own = [g.get(label) for g, label in zip(groups, key, strict=True) if isinstance(g, dict)]
        return _names_code(own, file)

    def _has_results(self, key: Key) -> bool:
        """Whether any replicate is stored that met no error."""
        for chunk in range(self._chunks.grid.n_chunks):
            done, raised = (self._chunks.read(name, key, chunk) for name in (DONE, RAISED))
            if done is None or raised is None or (done > raised).any():
                return True
        return False


def _names_code(settings: Any, file: str) -> bool:
    return json.dumps(f"{file}:")[:-1] in json.dumps(settings)


def _binding(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    return {name: own for name, own in settings.items() if name not in _AFTERWARDS_IN_GROUPS}
