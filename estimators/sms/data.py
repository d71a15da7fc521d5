"""The inputs of an SMS fit, from a run's folder or from the common schema."""

from collections.abc import Iterator
from pathlib import Path

from estimators.sms.options import Common, FileOptions, with_year_effects
from estimators.sms.schema import run_of
from mse.contracts import Dataset
from mse.errors import InputError
from mse.fitting.fitted import FEWEST_YEARS
from operating_models.sms import reader
from operating_models.sms.run import Run


class Inputs:
    """`run` has the forms of the year effect that the options choose, if there are options."""

    def __init__(self, run: Run, options: Common | None = None) -> None:
        self._given, self._options = run, options
        self.run = run if options is None else with_year_effects(run, options)

    def through(self, last_year: int) -> "Inputs":
        return Inputs(self._given.through(last_year), self._options)


def read(data: Path | Dataset, options: FileOptions) -> Inputs:
    def last_year(first: int, last: int) -> int:
        return options.last_year_within(first + FEWEST_YEARS - 1, last)

    if isinstance(data, Dataset):
        data = data.through(last_year(data.biology.first_year, data.biology.last_year))
        return Inputs(run_of(data, options, bool(options.predation)), options)
    if options.flat_from_age != {}:
        raise InputError("flat_from_age: a run's option file gives these ages. Change them there.")
    run = reader.read(data)
    if options.predation and run.feeding is None:
        raise InputError(f"predation: the run in {data} has none. Its option file needs mode 2.")
    run = run.through(last_year(run.system.first_year, int(run.system.years[-1])))
    return Inputs(run.without_predation() if options.predation is False else run, options)


def peels(inputs: Inputs) -> Iterator[Inputs]:
    return map(inputs.through, inputs.run.system.years[FEWEST_YEARS - 1 : -1][::-1].tolist())
