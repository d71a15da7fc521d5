"""The program to run, the files that it needs, and what it gives back."""

import os
import shutil
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mse.contracts import Options
from mse.contracts.levels import proper_name
from mse.contracts.options import DataFolder, Positive
from mse.errors import InputError, missing

_SCRIPTS = (".r", ".py", ".jl", ".sh", ".m")
DATA, LOG = "data", "output.txt"  # in the scratch folder


class ExternalOptions(Options):
    """`command` is the program and its arguments, and `files` whatever else it reads.

    Paths start from the experiment file. The program promises `numbers_at_age` and the
    `reference_points` that are named. After `timeout` seconds it is stopped. The scratch folders
    of failed fits are kept under `failed_fits`, which starts from the current folder.
    """

    command: Annotated[list[str], Field(min_length=1)]
    files: list[str] = Field(default_factory=list)
    numbers_at_age: bool = False
    reference_points: list[Annotated[str, AfterValidator(proper_name)]] = Field(
        default_factory=list
    )
    timeout: Positive = 300.0
    failed_fits: str = "failed_fits"

    _words: tuple[str, ...] = PrivateAttr(())
    _copies: dict[str, Path] = PrivateAttr(default_factory=dict)

    @field_validator("command", mode="before")
    @classmethod
    def _is_a_list(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError('no shell reads it, so give a list, such as ["Rscript", "assess.R"].')
        return given

    @model_validator(mode="after")
    def _find_files(self, info: ValidationInfo) -> Self:
        """Each is noted in the folder, so that an edit to it is noticed on resuming."""
        folder = (info.context if isinstance(info.context, DataFolder) else DataFolder()).of_code()
        program, *arguments = self.command
        words = [_program(program, folder)]
        for word in arguments:
            is_script = word.lower().endswith(_SCRIPTS) and not set(word) & set(" =(")
            is_file = is_script or os.path.isfile(_path(word, folder))  # noqa: PTH113 (any length)
            words.append(self._copied("command", word, folder) if is_file else word)
        for file in self.files:
            self._copied("files", file, folder)
        self._words = tuple(words)
        return self

    def _copied(self, setting: str, written: str, folder: DataFolder) -> str:
        """Its name in the scratch folder."""
        path = _path(written, folder)
        if not path.is_file():
            fault = f"{path} is a folder. List its files." if path.is_dir() else missing(path)
            raise InputError(f"{setting}: {fault} Paths start from the experiment file.")
        if self._copies.setdefault(path.name, path) != path or path.name in (DATA, LOG):
            raise InputError(f"{setting}: the name {path.name} is taken. Rename {path}.")
        folder.files[written] = path
        return path.name

    @property
    def words(self) -> tuple[str, ...]:
        """The command as it is run in the scratch folder."""
        return self._words

    @property
    def copies(self) -> dict[str, Path]:
        """By their names there."""
        return self._copies


def _path(written: str, folder: DataFolder) -> Path:
    return (folder.root / os.path.expanduser(written)).absolute()  # noqa: PTH111 (never raises)


def _program(written: str, folder: DataFolder) -> str:
    """One beside the experiment is run where it is. Any other is looked for on each worker."""
    path = _path(written, folder)
    if not path.is_file():
        if shutil.which(written) is None:
            raise InputError(
                f"command: the program '{written}' is not on the PATH, nor beside the experiment. "
                "Install it, or give its path. Each argument is an item of its own in the list."
            )
        return written
    if not os.access(path, os.X_OK):
        raise InputError(
            f'command: {path} cannot be run by itself. Put its program first, as in ["Rscript", '
            '"assess.R"].'
        )
    folder.files[written] = path
    return str(path)
