"""Reading the folder of an LS or HER run, whatever stock its files are named after."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.contracts.original import Comparison, OriginalResults
from mse.errors import InputError
from mse.tables import spans
from mse.tables.admb import Numbers, Parameters, find_file, read_text, run_files
from operating_models.herring.dynamics import History
from operating_models.herring.observables import SPECIES
from operating_models.herring.parameters import Inputs
from operating_models.herring.reader import her, ls, outputs

_PROGRAMS = ("her", "model")  # after which the .par files are named
_NAMING = ("ham", *_PROGRAMS)  # each program's own .dat file names the stock's files
_NOT_DATA = ("figdata", "figdataage", *_NAMING)


def read(folder: Path) -> Inputs:
    files = run_files(folder)
    named = _named(files)
    controls, data = (_ending(named, end) or _ending(files, end) for end in (".ctl", ".dat"))
    control = _one(folder, ".ctl", controls, [path.stem.lower() for path in data])
    data = [path for path in data if path.stem.lower() not in _NOT_DATA] or data
    ctl, dat = Numbers(control), Numbers(_one(folder, ".dat", data, [control.stem.lower()]))
    if _is_ls(ctl):
        return ls.read(ctl, dat, lambda: _parameters(folder))
    return her.read(ctl, dat, outputs.of_her(*_outputs(folder)))


def has_parameters(folder: Path) -> bool:
    return bool(_ending(run_files(folder), ".par"))


def replayed(folder: Path) -> History:
    """At the parameters of the run's .par file."""
    inputs, par = read(folder), _parameters(folder)
    with np.errstate(all="ignore"):
        history = (ls if inputs.structure.form == "ls" else her).history(inputs, par)
        ssb, excess_catch = history.seasons.ssb, (history.seasons.spawners < 0).any(axis=1)
    if not (ssb > 0).all() or not np.isfinite([*ssb, *history.ricker]).all():
        years = spans(inputs.data.years[~(ssb > 0)].tolist()) or "the history"
        raise InputError(
            f"{par.path}: these parameters give no usable spawning stock in {years}. Check that "
            "the file belongs to this run's .dat and .ctl."
        )
    if excess_catch.any():
        note = (
            f"The catch exceeds the fish of some age in {spans(inputs.data.years[excess_catch])}."
        )
        inputs = replace(inputs, notes=(*inputs.notes, note))
    if (closed := (inputs.data.catch == 0) & (history.seasons.catch > 0)).any():
        note = (
            f"The run estimates an F even in {spans(inputs.data.years[closed].tolist())}, without "
            f"a catch. It takes up to {history.seasons.catch[closed].max():,.0f} t there."
        )
        inputs = replace(inputs, notes=(*inputs.notes, note))
    return replace(history, inputs=inputs)


def original_results(folder: Path, inputs: Inputs, species: str) -> OriginalResults | None:
    """What the original printed: HER in its .rep file, and LS in FIGDATA.dat."""
    par, report = _outputs(folder)
    if inputs.structure.form == "her":
        return outputs.her_results(par, report, inputs.data.first_year, species) if report else None
    table = find_file(folder, "FIGDATA.dat")
    with suppress(InputError):
        return outputs.ls_results(par, table, species) if table else None
    return None


def original_fit(folder: Path, inputs: Inputs, species: str) -> OriginalResults | None:
    """Failing printed results, the stock at the .par file's parameters."""
    if printed := original_results(folder, inputs, species):
        return printed
    with suppress(InputError):
        par, series = _parameters(folder), replayed(folder).series
        return OriginalResults(
            source=par.path.name,
            species=(species,),
            years=series.years,
            series={"ssb": series.ssb},
            # Without HER's report, there is no telling which program's objective this is.
            objective=par.objective if inputs.structure.form == "ls" else np.nan,
        )
    return None


def compared(folder: Path, replay: History) -> Comparison | None:
    original = original_results(folder, replay.inputs, SPECIES)
    return original.compare_replay(replay.series) if original else None


def _parameters(folder: Path) -> Parameters:
    return Parameters(_one(folder, ".par", _ending(run_files(folder), ".par"), _PROGRAMS))


def _outputs(folder: Path) -> tuple[Parameters | None, outputs.Report | None]:
    """A fit needs neither, so one that is damaged or ambiguous counts as absent."""
    par, report = None, None
    with suppress(InputError):
        par = _parameters(folder)
    with suppress(InputError):
        report = outputs.Report(_one(folder, ".rep", _ending(run_files(folder), ".rep"), _PROGRAMS))
    return par, report


def _named(files: Sequence[Path]) -> list[Path]:
    """The files that the program's own .dat file tells it to read."""
    own = [path for path in _ending(files, ".dat") if path.stem.lower() in _NAMING]
    lines = (line for path in own for line in read_text(path).lower().splitlines())
    words = {word for line in lines for word in line.partition("#")[0].split()}
    return [path for path in files if path.name.lower() in words]


def _ending(files: Sequence[Path], suffix: str) -> list[Path]:
    return [path for path in files if path.suffix.lower() == suffix]


def _one(folder: Path, suffix: str, found: list[Path], usual_stems: Sequence[str]) -> Path:
    likely = [path for path in found if path.stem.lower() in usual_stems] or found
    if not likely:
        raise InputError(
            f"{folder}: there is no {suffix} file. Name the folder of one LS or HER run, with its "
            ".dat and .ctl files and, for a replay, its .par file."
        )
    if len(likely) > 1:
        names = ", ".join(path.name for path in likely)
        raise InputError(f"{folder}: there are several {suffix} files ({names}). Keep one.")
    return likely[0]


def _is_ls(ctl: Numbers) -> bool:
    """Failing an end marker: LS starts with ages and a year, HER with a value and its floor."""
    if ctl.peek(-1) in (ls.END, her.END):
        return ctl.peek(-1) == ls.END
    return ctl.peek(1) > ctl.peek(0)
