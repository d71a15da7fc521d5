"""The inputs of a herring fit, from a run's folder or from the common schema."""

from collections.abc import Iterator
from pathlib import Path

from estimators.herring.model import Setup
from estimators.herring.schema import run_of
from estimators.herring.settings import FileOptions, setup_of
from mse.contracts import Dataset
from operating_models.herring import reader
from operating_models.herring.run import FEWEST_PARENT_YEARS


def read(data: Path | Dataset, options: FileOptions) -> Setup:
    if isinstance(data, Dataset):
        setup = setup_of(run_of(data), options, data.biology.stocks[0])
    else:
        setup = setup_of(reader.read(data), options, options.species_names[0])
    years = setup.run.data.years
    options.check(years[0], years[-1], setup.run.design)
    last_year = options.last_year_within(_earliest_last_year(setup), years[-1])
    return setup if last_year == years[-1] else setup.through(last_year)


def peels(inputs: Setup) -> Iterator[Setup]:
    years = range(_earliest_last_year(inputs), inputs.run.data.years[-1])
    return map(inputs.through, reversed(years))


def _earliest_last_year(setup: Setup) -> int:
    """The first that leaves enough of the data to fit."""
    data = setup.run.data
    earliest = data.first_year + data.first_age + FEWEST_PARENT_YEARS - 1
    return int(max(earliest, data.years[data.surveyed][0]))
