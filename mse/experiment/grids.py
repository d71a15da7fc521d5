"""Common settings and grids, expanded into plain scenarios and policies."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

from mse.errors import InputError, located

_COMMON = {"all_scenarios": "scenarios", "all_policies": "policies"}
LARGEST_GRID = 1000
MOST_PAIRINGS = 20_000


def expanded(given: dict[str, Any]) -> dict[str, Any]:
    """Each scenario is laid over `all_scenarios` and each policy over `all_policies`."""
    result = {key: value for key, value in given.items() if key not in _COMMON}
    for common, group in _COMMON.items():
        if not isinstance(given.get(common, {}), dict):
            raise InputError(f"{common}: give a table of settings.")
        if isinstance(given.get(group), dict):
            result[group] = {}
            for name, own in given[group].items():
                with located(f"{group}.{name}.grid"):
                    for label, settings in _points(name, merged(given.get(common, {}), own)):
                        if label in result[group] or (label != name and label in given[group]):
                            raise InputError(f"'{label}' comes twice. Give each point its own.")
                        result[group][label] = settings
                _check_size(result)
    return result


def _check_size(groups: dict[str, Any]) -> None:
    sizes = [len(own) if isinstance(own := groups.get(k), dict) else 1 for k in _COMMON.values()]
    if prod(sizes) > MOST_PAIRINGS:
        raise InputError(
            f"{sizes[0]:,} scenarios under {sizes[1]:,} policies are too many. Allowed: up to "
            f"{MOST_PAIRINGS:,} pairings. Use coarser grids, or split the experiment."
        )


def merged(common: Any, own: Any) -> Any:
    """Tables merge, unless they choose different plug-ins."""
    if isinstance(common, str | type) and isinstance(own, dict):
        common = {"type": common}
    if not (isinstance(common, dict) and isinstance(own, dict)):
        return own
    if own.get("type", common.get("type")) != common.get("type", own.get("type")):
        return own
    return common | {key: merged(common.get(key), value) for key, value in own.items()}


def with_setting(settings: dict[str, Any], path: Sequence[str], value: Any) -> dict[str, Any]:
    for key in reversed(path):
        value = {key: value}
    return dict(merged(settings, value))


def _points(name: str, settings: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(settings, dict) or "grid" not in settings:
        yield name, settings
        return
    axes = list(_axes(settings["grid"], ()))
    if (size := prod(len(values) for _, values in axes)) > LARGEST_GRID:
        raise InputError(f"{size:,} points are too many. Give at most {LARGEST_GRID:,}.")
    for values in product(*(values for _, values in axes)):
        labels, point = [name], {key: own for key, own in settings.items() if key != "grid"}
        for (path, _), value in zip(axes, values, strict=True):
            labels.append(_label(path, value))
            if isinstance(value, dict):
                value = {key: own for key, own in value.items() if key != "label"}
            point = with_setting(point, path, value)
        yield " ".join(labels), point


def _axes(grid: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    if isinstance(grid, dict):
        for key, inner in grid.items():
            yield from _axes(inner, (*path, key))
    elif path and isinstance(grid, list) and grid:
        yield path, grid
    else:
        raise InputError(f"give {'.'.join(path) or 'each setting'} a list of values to try.")


def _label(path: tuple[str, ...], value: Any) -> str:
    if not isinstance(value, dict):
        return f"{path[-1]}={str(value).lower() if isinstance(value, bool) else value}"
    if "label" not in value and "type" not in value:
        raise InputError(f"give each table in {'.'.join(path)} a label.")
    return str(value.get("label", value.get("type")))
