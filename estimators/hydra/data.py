"""The inputs of a Hydra fit, which are always in the common schema."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from estimators.hydra.options import FileOptions
from estimators.hydra.premises import Premises
from mse.contracts import Dataset
from mse.errors import InputError
from mse.fitting.fitted import FEWEST_YEARS


class Inputs(NamedTuple):
    dataset: Dataset
    premises: Premises


def read(data: Path | Dataset, options: FileOptions) -> Inputs:
    if not isinstance(data, Dataset):
        raise InputError(
            f"{data}: Hydra is fitted to observations in the common schema, since its own files "
            "hold no lengths or diets. Give a saved data set, or try these files with "
            "`mse self-test` or `mse hindcast`."
        )
    if options.last_year is not None:
        earliest = data.biology.first_year + FEWEST_YEARS - 1
        data = data.through(options.last_year_within(earliest, data.biology.last_year))
    premises = Premises.of(options, data.biology)
    premises.check(data.biology, data.observations)
    return Inputs(data, premises)


def peels(inputs: Inputs) -> Iterator[Inputs]:
    biology = inputs.dataset.biology
    for year in reversed(range(biology.first_year + FEWEST_YEARS - 1, biology.last_year)):
        yield inputs._replace(dataset=inputs.dataset.through(year))


def notes(inputs: Inputs) -> tuple[str, ...]:
    """The data's own notes, and what of them Hydra is not fitted to."""
    observations = inputs.dataset.observations
    aged = any(rows.axis == "age" for data in observations.fleets for rows in data.compositions)
    unused = {
        "Age compositions are not fitted.": aged,
        "The mean diet is not fitted, only yearly stomachs.": observations.mean_diet is not None,
    }
    return (*inputs.dataset.notes, *(text for text, applies in unused.items() if applies))
