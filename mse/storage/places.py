"""Where output goes: a local folder, or one at an fsspec URL."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from mse.errors import InputError


@dataclass(frozen=True)
class Remote:
    """A URL, with as much of `Path` as the output needs."""

    fs: Any
    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Remote":
        return Remote(self.fs, f"{self.url}/{name}")

    @property
    def name(self) -> str:
        return PurePosixPath(self.url).name

    @property
    def parent(self) -> "Remote":
        return Remote(self.fs, self.url.rpartition("/")[0])

    def exists(self) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(self.url))

    def read_bytes(self) -> bytes:
        return bytes(self.fs.cat_file(self.url))

    def unlink(self, missing_ok: bool) -> None:
        with suppress(*[FileNotFoundError] * missing_ok):
            self.fs.rm_file(self.url)


Place = Path | Remote
Folder = str | os.PathLike[str] | Remote


def place_of(folder: Folder) -> Place:
    if isinstance(folder, Remote):
        return folder
    if not (isinstance(folder, str) and "://" in folder):
        return Path(folder)
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    try:
        fs, path = fsspec.url_to_fs(folder)
    except (ImportError, ValueError, OSError) as error:
        raise InputError(f"{folder} cannot be opened: {error}") from None
    return Path(path) if isinstance(fs, LocalFileSystem) else Remote(fs, folder.rstrip("/"))


def write_bytes(path: Place, data: bytes, draft: Place | None = None, sync: bool = False) -> None:
    """Whole or not at all: a local file is written as `draft` and renamed."""
    if isinstance(path, Remote):
        if not getattr(path.fs, "async_impl", False):  # object stores have no folders
            path.fs.makedirs(path.parent.url, exist_ok=True)
        path.fs.pipe_file(path.url, data)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(draft, Path):
        draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_if_there(path: Place) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def names_in(folder: Place) -> Iterator[str]:
    if isinstance(folder, Remote):
        paths = folder.fs.ls(folder.url, detail=False) if folder.exists() else ()
        return (PurePosixPath(path).name for path in paths)
    return (path.name for path in (folder.iterdir() if folder.is_dir() else ()))


def empty(folder: Place) -> None:
    """Remove a folder's contents. The folder stays, since it may be a link to a larger disk."""
    if isinstance(folder, Remote):
        if folder.exists():
            folder.fs.rm(folder.url, recursive=True)
    elif folder.is_dir():
        for path in list(folder.iterdir()):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    else:
        folder.unlink(missing_ok=True)
