"""Which operating model a user's data are for."""

from pathlib import Path

from mse.contracts import Dataset
from mse.contracts.optional import ChecksFiles, HasStructure
from mse.errors import InputError, missing
from mse.registry import find, installed

DEFAULT_MODEL = "ceattle"


def model_for(data: Path, dataset: Dataset | None) -> str:
    """`dataset` is what the path holds, unless that is one model's own files."""
    models = {name: find("operating_model", name) for name in installed("operating_model")}
    if dataset is not None:
        kind = type(dataset.biology.structure)
        own = (k for k, m in models.items() if isinstance(m, HasStructure) and m.Structure is kind)
        return next(own, DEFAULT_MODEL)
    if not data.exists():
        raise InputError(f"--data: {missing(data)}")
    readers, refusals = [], {}
    for name, plugin in models.items():
        try:
            if isinstance(plugin, ChecksFiles):
                plugin.check(data)
                readers.append(name)
        except InputError as error:
            refusals[name] = error
    if len(readers) > 1:
        raise InputError(f"--model: {data} can be read by {' and '.join(readers)}. Name one.")
    if readers:
        return readers[0]
    if not _holds_admb_files(data):
        raise refusals[DEFAULT_MODEL]
    del refusals[DEFAULT_MODEL]
    raise InputError(
        f"--data: no model can read {data}. Name yours with --model to see all that it finds.",
        *(f"As {name}: {error.problems[0]}" for name, error in refusals.items()),
    )


def _holds_admb_files(data: Path) -> bool:
    files = [*data.glob("*"), *data.glob("*/*")] if data.is_dir() else [data]
    return any(file.suffix.lower() == ".dat" for file in files)
