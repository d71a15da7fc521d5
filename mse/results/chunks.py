"""A store's chunk files. Each holds a run of one pairing's replicates of one variable."""

import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.storage.groups import CODEC
from mse.storage.places import Place, read_if_there, write_bytes

DRAFT = ".draft"
CODE, CHECKSUM, RAISED, DONE = "ledger/code", "ledger/checksum", "ledger/raised", "done"
MARKS = {CODE: ["<u2"], CHECKSUM: ["<u4"], RAISED: ["|i1"], DONE: ["|i1"]}  # in writing order
_CHUNK_BYTES = 2_000_000
_CHUNK_REPLICATES = (2000, 1000, 500, 250, 125, 25, 5, 1)

Key = tuple[str, str]
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A store's labels in their stored order, and its variables' types and trailing shapes."""

    scenarios: list[str]
    policies: list[str]
    replicates: int
    chunk: int  # replicates in a file
    variables: dict[str, list[Any]]

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Grid":
        return cls(**json.loads(attributes["grid"]))

    def written(self) -> str:
        return json.dumps(asdict(self))

    @property
    def keys(self) -> list[Key]:
        return [(scenario, policy) for scenario in self.scenarios for policy in self.policies]

    @property
    def n_chunks(self) -> int:
        return -(-self.replicates // self.chunk)


def chunk_replicates(variables: Mapping[str, list[Any]]) -> int:
    """It does not depend on the number of replicates, so a run can grow and keep its files."""
    row = max(np.dtype(dtype).itemsize * prod(shape) for dtype, *shape in variables.values())
    return next((n for n in _CHUNK_REPLICATES if n * row <= _CHUNK_BYTES), 1)


def checksums(arrays: Mapping[str, NDArray[Any]]) -> NDArray[np.uint32]:
    """One for each replicate. A variable that is all NaN adds nothing, like one that is absent."""
    total = np.zeros(len(next(iter(arrays.values()))), np.uint32)
    for name, values in arrays.items():
        rows, start = (
            np.ascontiguousarray(values).reshape(len(total), -1),
            zlib.crc32(name.encode()),
        )
        counted = ~np.isnan(rows).all(axis=1)
        total[counted] ^= np.array([zlib.crc32(row, start) for row in rows[counted]], np.uint32)
    return total


@dataclass(frozen=True)
class Audit:
    """What is known of each replicate of a chunk."""

    sound: NDArray[np.bool_]  # stored, and read back as it was written
    raised: NDArray[np.bool_]  # sound, but a plug-in raised an error in it
    damaged: NDArray[np.bool_]
    unreadable: list[str]  # variables
    code: NDArray[np.uint16]  # the number of the code that made it


class Chunks:
    def __init__(self, store: Place, grid: Grid) -> None:
        self.store, self.grid = store, grid
        self._specs = grid.variables | MARKS
        # A variable with an empty dimension has no files.
        self.names = [name for name, (_, *shape) in grid.variables.items() if prod(shape)]

    def path(self, name: str, key: Key, chunk: int) -> Place:
        indices = self.grid.scenarios.index(key[0]), self.grid.policies.index(key[1]), chunk
        return self.store / name / ".".join(map(str, indices + (0,) * len(self._specs[name][1:])))

    def blank(self, name: str) -> NDArray[Any]:
        dtype, *shape = self._specs[name]
        return np.full((self.grid.chunk, *shape), np.nan if "f" in dtype else 0, dtype)

    def read(self, name: str, key: Key, chunk: int) -> NDArray[Any] | None:
        """Blank if there is no such file, and None if it cannot be decoded."""
        raw, (dtype, *shape) = read_if_there(self.path(name, key, chunk)), self._specs[name]
        if raw is None:
            return self.blank(name)
        try:
            if not raw:
                return None
            return np.frombuffer(CODEC.decode(raw), dtype).reshape(self.grid.chunk, *shape)
        except (RuntimeError, ValueError, MemoryError):
            return None

    def update(self, name: str, key: Key, chunk: int, rows: Any, values: Any) -> None:
        old = self.read(name, key, chunk)
        new = self.blank(name) if old is None else old.copy()
        new[rows] = values
        write_bytes(self.path(name, key, chunk), CODEC.encode(new), self.store / DRAFT)

    def replicate(self, key: Key, number: int) -> Arrays:
        """The variables of one that is sound."""
        chunk, row = divmod(number - 1, self.grid.chunk)
        read = {name: self.read(name, key, chunk) for name in self.names}
        return {name: values[row] for name, values in read.items() if values is not None}

    def audits(self, key: Key) -> Iterator[Audit]:
        """Read one pairing back, a chunk at a time."""
        for chunk in range(self.grid.n_chunks):
            yield self._audit(key, chunk)

    def _audit(self, key: Key, chunk: int) -> Audit:
        size = min(self.grid.chunk, self.grid.replicates - chunk * self.grid.chunk)
        done, none = self.read(DONE, key, chunk), np.zeros(size, bool)
        marked = ~none if done is None else done[:size] == 1
        if not marked.any():
            return Audit(none, none, none, [], none.astype(np.uint16))
        read = {name: self.read(name, key, chunk) for name in (*self.names, *MARKS)}
        arrays = {name: values[:size] for name, values in read.items() if values is not None}
        if unreadable := [name for name in read if name not in arrays]:
            return Audit(none, none, marked, unreadable, none.astype(np.uint16))
        sound = marked & (checksums({k: arrays[k] for k in self.names}) == arrays[CHECKSUM])
        return Audit(sound, sound & (arrays[RAISED] == 1), marked & ~sound, [], arrays[CODE])
