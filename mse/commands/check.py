"""Checking a data file or an experiment without running it."""

import os
from collections.abc import Mapping
from pathlib import Path

from mse.cautions import warn
from mse.contracts import Dataset
from mse.contracts.optional import ChecksData, ChecksFiles, needs_of
from mse.contracts.options import validated
from mse.errors import InputError, located
from mse.experiment.loading import ExperimentSource, is_experiment, load
from mse.importing.recognising import opened
from mse.observing.standard import capabilities
from mse.registry import find, options_class
from mse.running.experiment import watched_plan


def check_file(
    file: ExperimentSource, data: str | os.PathLike[str] | None, model: str, progress: bool = False
) -> list[str]:
    if isinstance(file, Mapping) or is_experiment(file):
        with watched_plan(load(file, data), progress) as planned:
            cautions = planned.cautions()
        warn(cautions)
        notes = [f"{name}: {note}" for name, own in planned.models.items() for note in own.notes]
        return notes + cautions
    if isinstance(found := opened(path := Path(file)), Dataset):
        return _check_observations(found, path, model)
    plugin = find("operating_model", model)
    if not isinstance(plugin, ChecksFiles):
        raise InputError(f"--model: {model} has no data files to check.")
    return list(plugin.check(path))


def _check_observations(dataset: Dataset, path: Path, model: str) -> list[str]:
    """Observations in the common schema, and whether the model's estimator can use them."""
    plugin = find("estimator", model)
    biology, observations = dataset.biology, dataset.observations
    with located(f"{path}, for {model}"):
        estimator = plugin(validated(options_class(plugin), {}), biology)
        if lacking := needs_of(estimator) - capabilities(biology, observations):
            raise InputError(f"it needs {', '.join(sorted(lacking))}, which the file lacks.")
        if isinstance(estimator, ChecksData):
            estimator.check(biology, observations)
    return list(dataset.notes)
