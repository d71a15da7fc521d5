"""Running the program in a scratch folder, and keeping that folder if the fit fails."""

import hashlib
import os
import shutil
import signal
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from estimators.external.options import LOG, ExternalOptions

MOST_KEPT = 20  # folders, for each version of a program
_TAIL = 4000  # bytes


class ProgramError(RuntimeError):
    """It crashed, ran out of time, or left results that cannot be read."""


class Program:
    """It holds its files' content, so workers need not see them, and later edits do not count."""

    def __init__(self, options: ExternalOptions) -> None:
        self._words, self._timeout = options.words, options.timeout
        self._files = {name: path.read_bytes() for name, path in options.copies.items()}
        self.name = next(iter(self._files), Path(self._words[0]).name)
        program = Path(self._words[0])
        edited = program.stat().st_mtime_ns if program.is_absolute() else 0
        version = hashlib.sha256(repr((self._words, self._files, edited)).encode()).hexdigest()
        folder = Path(options.failed_fits).expanduser().absolute()
        self._kept = folder / f"{Path(self.name).stem}-{version[:8]}"

    def run(self, scratch: Path, environment: Mapping[str, str]) -> None:
        for name, content in self._files.items():
            (scratch / name).write_bytes(content)
        with (scratch / LOG).open("wb") as log:
            try:
                process = subprocess.Popen(
                    self._words,
                    cwd=scratch,
                    env=os.environ | environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
            except OSError as error:
                raise ProgramError(f"could not be started: {error}") from None
        try:
            code = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise ProgramError(f"was stopped at its timeout of {self._timeout:g} s") from None
        finally:
            _end(process)
        if code:
            how = f"exit code {code}" if code > 0 else f"signal {-code}"
            raise ProgramError(f"ended with {how}" + _last_words(scratch))

    def keep(self, scratch: Path, label: str) -> str:
        """Returns a sentence on where to look. A broken program must not fill the disk."""
        inputs = b"".join(file.read_bytes() for file in sorted(scratch.glob("*/totals.csv")))
        target = self._kept / f"{label}-{hashlib.sha256(inputs).hexdigest()[:6]}"
        try:
            self._kept.mkdir(parents=True, exist_ok=True)
            if not target.exists() and len(list(self._kept.iterdir())) >= MOST_KEPT:
                return f"The files of {MOST_KEPT} other failed fits are in {self._kept}."
            shutil.copytree(scratch, target, symlinks=True, dirs_exist_ok=True)
        except OSError as error:
            return f"Its files could not be kept in {self._kept}: {error}."
        return f"Its data and {LOG} are in {target}."


def output(scratch: Path) -> str:
    """The end of what the program printed."""
    with suppress(OSError), (scratch / LOG).open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - _TAIL, 0))
        return log.read().decode(errors="replace").strip()
    return ""


def _last_words(scratch: Path) -> str:
    """R ends on "Execution halted", so the line that names an error says more."""
    lines = output(scratch).splitlines()
    starts = [k for k, line in enumerate(lines) if "error" in line.lower()] or [len(lines) - 1]
    told = lines[starts[-1] :][:2]
    text = " ".join(" ".join(told if told and told[0].rstrip().endswith(":") else told[:1]).split())
    return f" ({text[:200]})" if text else ""


def _end(process: subprocess.Popen[bytes]) -> None:
    """With all that it started: its descendants, and those of its group whose parent has gone."""
    children = []
    if process.poll() is None:
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
    if os.name == "posix":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    process.wait()
