"""Writing a new experiment file."""

import json
import os
import shlex
from pathlib import Path

from jinja2 import Environment, PackageLoader

from mse.datasets.files import is_saved
from mse.errors import InputError
from mse.registry import find
from mse.storage.files import write_text


def write_starter(name: Path, data: Path | None) -> Path:
    if not name.name or name.name == ".." or not str(name).isprintable():
        raise InputError(f"{str(name)!r} is no name for a file. Give one, such as my_study.")
    path = name if name.suffix.lower() == ".toml" else name.with_name(f"{name.name}.toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Choose another name.")
    if data is not None and is_saved(data):
        raise InputError(f"--data: {data} holds saved observations. Name an Rceattle file.")
    if data is not None:
        find("operating_model", "ceattle").check(data)
    loader = PackageLoader("mse.commands")
    environment = Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    text = environment.get_template("experiment.toml.jinja").render(
        title=_quoted(path.stem),
        command_file=shlex.quote(path.name),
        command_out=shlex.quote(f"out/{path.stem}"),
        data=data and _quoted(_from_beside(path, data)),
    )
    try:
        write_text(path, text)
    except OSError as error:
        reason = "Not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path} cannot be written ({reason}). Choose another place.") from None
    return path


def _from_beside(experiment: Path, data: Path) -> str:
    """Data paths start from the experiment file."""
    if data.is_absolute():
        return data.as_posix()
    return Path(os.path.relpath(data.resolve(), experiment.resolve().parent)).as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # JSON's escapes are TOML's too
