"""The settings that grids vary, as coordinates of a store and as columns of its tables."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mse.experiment.grids import Point, Points
from mse.storage.groups import Group, Variable

ATTRIBUTE = "grid_points"
GROUPS = {"scenario": "scenarios", "policy": "policies"}


def with_coordinates(template: Group, points: Points) -> Group:
    if not any(points.values()):
        return template
    stored = {
        group: {label: point._asdict() for label, point in own.items()}
        for group, own in points.items()
    }
    result = Group(
        template.data_vars, dict(template.coords), template.attrs | {ATTRIBUTE: json.dumps(stored)}
    )
    for dimension, group in GROUPS.items():
        labels = template[dimension].values.tolist()
        for setting, values in _by_setting(points[group], labels).items():
            # Names are listed with spaces between them, and each is a folder.
            name = re.sub(r"[^\w.-]", "_", setting)
            while name in result:
                name = f"{dimension}.{name}"
            about = {"long_name": f"grid setting {setting}"}
            result.coords[name] = Variable((dimension,), values, about)
    return result


def _by_setting(points: Mapping[str, Point], labels: list[str]) -> dict[str, Any]:
    """Numbers if all are numbers, and else text. Outside its grid, a setting is blank."""
    found = {}
    for setting in dict.fromkeys(name for point in points.values() for name in point.settings):
        values = [points[k].settings.get(setting) if k in points else None for k in labels]
        if any(isinstance(own, str) for own in values):
            found[setting] = np.array(["" if own is None else as_text(own) for own in values])
        else:
            found[setting] = np.array(values, float)
    return found


def as_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def stored_points(results: Group, dimension: str) -> dict[str, Point]:
    """By label, in the experiment's order."""
    stored = json.loads(results.attrs.get(ATTRIBUTE, "{}")).get(GROUPS[dimension], {})
    labels = set(results[dimension].values.tolist())
    return {label: Point(**own) for label, own in stored.items() if label in labels}


def setting_columns(results: Group) -> dict[str, pd.DataFrame]:
    """By dimension, a table with a row for each label and a column for each setting."""
    return {
        dimension: pd.DataFrame(
            {
                name: own.values
                for name, own in sorted(results.coords.items(), key=lambda item: item[0])
                if own.dims == (dimension,) and name != dimension
            },
            index=results[dimension].values,
        ).replace("", np.nan)
        for dimension in GROUPS
    }


def with_columns(
    table: pd.DataFrame, settings: Mapping[str, pd.DataFrame], against: str = "policy"
) -> pd.DataFrame:
    """They come last. `against` is the dimension of the labels in the column of that name."""
    added = {}
    for column, dimension in ("scenario", "scenario"), ("policy", "policy"), ("against", against):
        for name, values in settings[dimension].items() if column in table else ():
            prefix = f"{column}." * (column == "against" or name in table)
            added[f"{prefix}{name}"] = table[column].map(values)
    return table.assign(**added) if added else table
