"""Checking a data file or an experiment without running it."""

import os
from pathlib import Path

from threadpoolctl import threadpool_limits

from mse.errors import InputError
from mse.experiment.loading import load, shipped
from mse.experiment.planning import plan
from mse.experiment.registry import find


def check_file(
    file: str | os.PathLike[str], data: str | os.PathLike[str] | None, model: str
) -> list[str]:
    path = Path(file)
    if path.suffix.lower() == ".toml" or (str(file) in shipped() and not path.is_file()):
        with threadpool_limits(1):
            models = plan(load(file, data)).models
        return [f"{name}: {note}" for name, own in models.items() for note in own.notes]
    plugin = find("operating_model", model)
    if not hasattr(plugin, "check"):
        raise InputError(f"--model: {model} has no data files to check.")
    return list(plugin.check(path))
