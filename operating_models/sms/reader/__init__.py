"""The reader of an SMS run's folder."""

from dataclasses import replace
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
from operating_models.sms.reader.folder import PARAMETER_FILE, Folder
from operating_models.sms.reader.limits import read_limits
from operating_models.sms.reader.parameters import read_values
from operating_models.sms.reader.predators import read_feeding
from operating_models.sms.reader.results import read_results
from operating_models.sms.reader.surveys import read_surveys


def read(path: Path) -> Inputs:
    """For a fit, which can do without the stored estimates, so that a fault in them is a note."""
    folder = Folder(path)
    run, control, catch = _read(folder)
    if not folder.has(PARAMETER_FILE):
        return run
    try:
        par = Parameters(folder.file(PARAMETER_FILE))
        return replace(run, stored=read_values(par, control, run, catch))
    except InputError as error:
        note = f"{PARAMETER_FILE} is not used. {' '.join(error.problems)}"
        return replace(run, notes=(*run.notes, note))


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
    if feeding is not None:
        parameters = parameters.with_food(feeding.known.vulnerability.sum(axis=0) > 0)
    if control.discards:
        folder.notes.append("Catches and quotas include the run's discards.")
    run = Inputs(
        parameters=parameters,
        fisheries=fisheries,
        surveys=surveys,
        recruitment=recruitment,
        feeding=feeding,
        limits=read_limits(folder, layout),
        original=read_results(folder, control, layout.names[: layout.n_assessed]),
        notes=tuple(folder.notes),
    )
    return run, control, at_age.catch
