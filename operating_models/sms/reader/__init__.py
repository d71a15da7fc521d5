"""The reader of an SMS run's folder."""

from pathlib import Path

from mse.arrays import Array
from mse.errors import InputError, located
from mse.tables.admb import Parameters
from mse.tables.cells import Range
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Values
from operating_models.sms.reader.at_age import AtAge, read_layout
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.fisheries import read_fisheries, read_recruitment
from operating_models.sms.reader.folder import Folder
from operating_models.sms.reader.limits import read_blim
from operating_models.sms.reader.parameters import read_values
from operating_models.sms.reader.predators import read_feeding
from operating_models.sms.reader.surveys import read_surveys

PARAMETER_FILE = "sms.par"


def read(path: Path) -> Inputs:
    """The inputs alone, which is all that a fit needs."""
    return _read(Folder(path))[0]


def read_fitted(path: Path) -> tuple[Inputs, Values]:
    folder = Folder(path)
    run, control, catch = _read(folder)
    return run, read_values(Parameters(folder.file(PARAMETER_FILE)), control, run, catch)


def _read(folder: Folder) -> tuple[Inputs, Control, Array]:
    control, problems, feeding = Control(folder), list[str](), None
    layout = read_layout(folder, control)
    at_age = AtAge(folder, control, layout)
    with located("", problems):
        parameters = at_age.parameters()
    with located("", problems):
        fisheries = read_fisheries(folder, control, layout, at_age.catch)
    with located("", problems):
        surveys = read_surveys(folder, control, layout)
    with located("", problems):
        recruitment = read_recruitment(folder, control)
    with located("", problems):
        if folder.has(name := "proportion_M_and_F_before_spawning.in"):
            folder.array(
                name, "mortality before spawning", 2, control.n_stocks, allowed=Range(0, 0)
            )
    with located("", problems):
        if control.predation and control.n_predators:
            feeding = read_feeding(folder, control, layout, at_age.ration_exponent)
    if problems:
        raise InputError(*problems)
    run = Inputs(
        parameters=parameters,
        fisheries=fisheries,
        surveys=surveys,
        recruitment=recruitment,
        feeding=feeding,
        blim=read_blim(folder, layout),
        notes=tuple(folder.notes),
    )
    return run, control, at_age.catch
