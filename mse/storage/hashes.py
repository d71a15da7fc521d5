"""Hashes of a run's inputs. Of a folder, only the files that were read count."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from mse.errors import InputError

_MARKS_OF_OUTPUT = {"results.zarr", ".results.lock"}
_READ: ContextVar[set[str] | None] = ContextVar("files read", default=None)


def content_hash(path: Path, hidden: bool = False) -> str:
    """A folder's leaves out runs' output, and hidden files unless `hidden`."""
    if path.is_dir():
        files = sorted(_inputs_in(path, hidden))
        listing = "".join(f"{f.relative_to(path).as_posix()} {content_hash(f)}\n" for f in files)
        return hashlib.sha256(listing.encode()).hexdigest()
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _inputs_in(folder: Path, hidden: bool = False) -> Iterator[Path]:
    for place, folders, files in os.walk(folder):
        if Path(place) != folder and _MARKS_OF_OUTPUT & {*folders, *files}:
            folders.clear()
            continue
        kept = {name for name in (*folders, *files) if hidden or name[0] != "."} - _MARKS_OF_OUTPUT
        folders[:] = kept.intersection(folders)
        yield from filter(Path.is_file, (Path(place, name) for name in kept.intersection(files)))


def by_file(
    hashes: Mapping[str, str], folders: Mapping[str, Path], read: set[str]
) -> dict[str, str]:
    """With each folder's hash replaced by those of its files that were `read`.

    If none was seen to be read, as when a compiled library opens them, all of them count.
    """
    result = {name: digest for name, digest in hashes.items() if name not in folders}
    read = set(map(os.path.realpath, read if folders else ()))
    for name, folder in folders.items():
        files = sorted(_inputs_in(folder))
        for file in [own for own in files if os.path.realpath(own) in read] or files:
            result[f"{name}/{file.relative_to(folder).as_posix()}"] = content_hash(file)
    return result


def has_changed(name: str, digest: str, folders: Mapping[str, Path]) -> bool | None:
    """Of a stored hash of one of the folders, or of a file in one. None for any other."""
    if name in folders:  # as release 0.1.0 stored it
        return all(content_hash(folders[name], hidden) != digest for hidden in (False, True))
    for written in sorted(folders, key=len, reverse=True):
        if name.startswith(f"{written}/"):
            file = folders[written] / name.removeprefix(f"{written}/")
            return not file.is_file() or content_hash(file) != digest
    return None


@contextmanager
def files_read() -> Iterator[set[str]]:
    """The absolute paths that Python opens within this block, whichever plug-in opens them."""
    _listen()
    token = _READ.set(read := set[str]())
    try:
        yield read
    finally:
        _READ.reset(token)


@cache
def _listen() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        read = _READ.get() if event == "open" else None
        if read is not None and not isinstance(arguments[0], int):  # which is a file descriptor
            path = os.fsdecode(arguments[0])
            read.add(path if Path(path).is_absolute() else os.path.realpath(path))

    sys.addaudithook(note)
