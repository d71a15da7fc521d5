"""The parameters stored in Hydra's files, in the terms of the estimator."""

from pathlib import Path
from typing import cast

import numpy as np

from estimators.hydra.data import read
from estimators.hydra.fleets import relative_lengths
from estimators.hydra.model import Model
from estimators.hydra.options import FileOptions
from estimators.hydra.premises import file_settings
from mse.arrays import Array
from mse.contracts import DataFile, Dataset, OperatingModel, Streams
from mse.observing import StandardObserver
from mse.observing.options import StomachSampling
from operating_models.hydra import Hydra
from operating_models.hydra.system import System

# The log of what is 0 in the files. Such a parameter has no true value to recover.
LOG_NOTHING = -70.0


def stored_model(path: Path, options: FileOptions) -> tuple[Model, tuple[str, ...]]:
    """At those parameters, with the rows of the system's customary sampling as its data."""
    hydra = Hydra(Hydra.Options(data=DataFile(str(path), path), **file_settings(options)), 1)
    observer = StandardObserver(StandardObserver.Options(), cast(OperatingModel, hydra))
    observations = observer.history(Streams(0, 0))
    dataset = Dataset(hydra.biology.through(observations.last_year), observations)
    model = Model(*read(dataset, options))
    system, past = hydra.conditioning.system, hydra.conditioning.past
    _set_stocks(model, system, past.recruits[: len(model.years)])
    _set_fleets(model, system)
    model.tape.forward()
    return model, (*system.notes, *_barren(system, past.recruits))


def _barren(system: System, recruits: Array) -> list[str]:
    counts = zip(system.life.species, (recruits[1:] == 0).sum(axis=0), strict=True)
    return [
        f"Species {name} has no recruits in {n} years, which lognormal deviations cannot follow."
        for name, n in counts
        if n
    ]


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(LOG_NOTHING)))


def _set_stocks(model: Model, system: System, recruits: Array) -> None:
    parameters, first = model.tape.parameters, int(system.life.short_first_year)
    for s, name in enumerate(system.life.species):
        some = recruits[recruits[:, s] > 0, s]
        level = np.log(some).mean() if len(some) else 0.0
        parameters["log_mean_recruits", name].value[:] = level
        parameters["recruit_dev", name].value[first:] = _log(recruits[first:, s] / np.exp(level))
        parameters["initial_dev", name].value[:] = _log(system.initial[s] / np.exp(level))
    for pair in np.argwhere(system.life.feeding.food_web):
        node = parameters["log_vulnerability", model.pair(*pair)]
        node.value[:] = np.log(system.vulnerability[tuple(pair)])
    for own in model.stomachs:
        own.log_precision.value[:] = np.log(StomachSampling().sample_size)


def _set_fleets(model: Model, system: System) -> None:
    """Surveys start at their stated q, which is the stored one."""
    parameters, gears, first_q = model.tape.parameters, system.gears, dict[int, float]()
    for own in model.fleets.fisheries:
        s, g = own.fleet.species, gears.names.index(str(own.gear))
        first_q.setdefault(g, gears.q[s, g])
        own.log_q.value[:] = np.log(gears.q[s, g] / first_q[g])
        slope, middle = np.polyfit(relative_lengths(system.life.lengths[s]), gears.logit[s, g], 1)
        parameters["logit_middle", own.fleet.name].value[:] = middle
        parameters["logit_slope", own.fleet.name].value[:] = slope
    for g, q in first_q.items():
        f = system.effort[: len(model.years), g] * q
        parameters["log_F", gears.names[g]].value[:] = _log(f)
