"""Where observations to save come from: native files, saved ones, or an experiment."""

import os
from collections.abc import Mapping
from pathlib import Path

from threadpoolctl import threadpool_limits

from mse.contracts import Dataset, Streams
from mse.contracts.optional import ReadsFiles
from mse.errors import InputError, located, unknown
from mse.experiment.loading import ExperimentSource, is_experiment, load
from mse.importing.recognising import opened
from mse.registry import find


def dataset_from(
    source: ExperimentSource | Dataset,
    model: str,
    data: str | os.PathLike[str] | None,
    scenario: str | None,
    seed: int | None,
) -> Dataset:
    if isinstance(source, Mapping) or (not isinstance(source, Dataset) and is_experiment(source)):
        return _observed(source, data, scenario, seed)
    given = {"--data": data, "--scenario": scenario, "--seed": seed}
    if flags := [flag for flag, value in given.items() if value is not None]:
        raise InputError(f"{', '.join(flags)}: only an experiment takes this. Leave it out.")
    found = opened(source)
    return found if isinstance(found, Dataset) else _native(found, model)


def _native(path: Path, model: str) -> Dataset:
    plugin = find("operating_model", model)
    if not isinstance(plugin, ReadsFiles):
        raise InputError(
            f"--model: {model} files hold no whole set of observations. Name an experiment that "
            "uses them, and its scenario is sampled."
        )
    return plugin.read(path)


def _observed(
    source: ExperimentSource,
    data: str | os.PathLike[str] | None,
    scenario: str | None,
    seed: int | None,
) -> Dataset:
    """What the first assessment of replicate 1 could be given."""
    loaded = load(source, data, seed=seed)
    experiment = loaded.experiment
    name = next(iter(experiment.scenarios)) if scenario is None else scenario
    if name not in experiment.scenarios:
        raise InputError(f"--scenario: {unknown('scenario', name, experiment.scenarios)}")
    chosen = experiment.scenarios[name]
    with located(f"{loaded.name}: scenarios.{name}"), threadpool_limits(1):
        observer = chosen.observations.build(chosen.operating_model.build(experiment.years))
        observations = observer.history(Streams(experiment.seed, 1))
    return Dataset(observer.biology.through(observations.last_year), observations)
