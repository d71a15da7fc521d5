"""The one writer of a store. It stores replicates, and only then marks them done."""

import json
import time
from collections import defaultdict
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from mse.results import layout
from mse.results.chunks import CHECKSUM, CODE, DONE, MARKS, RAISED, Chunks, Key, checksums
from mse.results.inventory import Stock
from mse.results.job import BlockResult, Job, Stopped
from mse.results.provenance import Provenance
from mse.results.resuming import Earlier
from mse.results.skeleton import Skeleton
from mse.storage.places import empty

_MOST_FAILURES_KEPT = 20  # distinct ones, for each scenario and policy
_MOST_HELD_BYTES = 64_000_000
_LEAST_PAUSE, _MOST_PAUSE = 1.0, 30.0  # seconds between writes
_PAUSE_PER_WRITE = 10  # so that writing takes about a tenth of the time


class Writer:
    """Blocks share chunk files, so they are held for a moment and written together."""

    def __init__(
        self,
        chunks: Chunks,
        stock: Stock,
        job: Job,
        earlier: Earlier | None,
        provenance: Provenance,
        code: int,
    ) -> None:
        """`code` is the number of this one in the `provenance`."""
        self._chunks, self.stock, self._code, grid = chunks, stock, code, chunks.grid
        self._skeleton = Skeleton(chunks.store, job, grid)
        self.stored = self.stock.kept + self.stock.raised  # replicates marked done
        self.total = grid.replicates * len(grid.keys)
        self._failures: dict[Key, list[dict[str, Any]]] = {key: [] for key in grid.keys}
        self._held: dict[Key, list[BlockResult]] = defaultdict(list)
        self._held_bytes, self._due = 0, 0.0
        self._fixed = _fixed_attributes(job, earlier, provenance) | {"grid": grid.written()}
        self._earlier = earlier
        self._written: dict[str, Any] = {}

    def begin(self) -> None:
        """Nothing is written before this. Without an earlier run, the store is replaced."""
        if self._earlier is None:
            empty(self._chunks.store)
        else:
            self._take_over(self._earlier)
        self._written = self._attributes()
        self._skeleton.write(self._written)

    def _take_over(self, earlier: Earlier) -> None:
        """Outdated results go before the attributes that would claim them for this job."""
        chunks = self._chunks
        for failure in earlier.failures:
            if (key := (failure["scenario"], failure["policy"])) not in earlier.outdated:
                self._failures[key].append(failure)
        for key in earlier.outdated:
            for chunk in range(earlier.grid.n_chunks):
                for name in *reversed(MARKS), *chunks.names:
                    chunks.path(name, key, chunk).unlink(missing_ok=True)
        for key, chunk, rows in self.stock.replaced:
            chunks.update(DONE, key, chunk, rows, 0)
        for key, chunk, audit in self.stock.damaged:
            chunks.update(DONE, key, chunk, np.flatnonzero(audit.damaged), 0)
            for name in set(audit.unreadable) - {DONE}:
                chunks.path(name, key, chunk).unlink(missing_ok=True)

    def add(self, result: BlockResult | Stopped) -> None:
        if isinstance(result, Stopped):
            about = {"replicate": result.replicate, "year": None, "stage": "worker"}
            texts = {"message": result.message, "traceback": result.traceback}
            self._note(result.key, range(result.replicate, result.replicate + 1), [about | texts])
        else:
            self._held[result.block.key].append(result)
            self._held_bytes += result.nbytes

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due or self._held_bytes > _MOST_HELD_BYTES:
            self.write()

    def write(self) -> None:
        """Safe to call again after an interruption."""
        start, had_blocks = time.monotonic(), bool(self._held)
        for key in list(self._held):
            self._write_pairing(key, self._held[key])
            del self._held[key]
        self._held_bytes = 0
        self._write_attributes()
        if had_blocks:
            pause = _PAUSE_PER_WRITE * (time.monotonic() - start)
            self._due = time.monotonic() + min(max(pause, _LEAST_PAUSE), _MOST_PAUSE)

    def _write_pairing(self, key: Key, results: list[BlockResult]) -> None:
        chunks, grid = self._chunks, self._chunks.grid
        numbers = np.concatenate([result.block.replicates for result in results])
        arrays = {name: self._joined(name, results) for name in chunks.names}
        raised = [failure.replicate for result in results for failure in result.failures]
        arrays |= {
            CODE: np.full(len(numbers), self._code),
            CHECKSUM: checksums(arrays),
            RAISED: np.isin(numbers, raised),
        }
        for result in results:
            self._note(key, result.block.replicates, [asdict(f) for f in result.failures])
        self._write_attributes()  # no failed replicate is stored without its reason
        in_chunk, rows = np.divmod(numbers - 1, grid.chunk)
        for chunk in np.unique(in_chunk).tolist():
            own, done = in_chunk == chunk, chunks.read(DONE, key, chunk)
            for name, values in arrays.items():
                chunks.update(name, key, chunk, rows[own], values[own])
            chunks.update(DONE, key, chunk, rows[own], 1)
            self.stored += int(own.sum() if done is None else (done[rows[own]] == 0).sum())

    def _joined(self, name: str, results: list[BlockResult]) -> Any:
        """A variable that only other scenarios give stays blank."""
        dtype, *shape = self._chunks.grid.variables[name]
        if name in results[0].arrays:
            return np.concatenate([result.arrays[name] for result in results]).astype(dtype)
        count = sum(len(result.block.replicates) for result in results)
        return np.broadcast_to(self._chunks.blank(name)[0], (count, *shape))

    def _note(self, key: Key, replicates: range, new: list[dict[str, Any]]) -> None:
        """Keep the earliest failure of each kind. Earlier tries of these replicates are void.

        A failure that the pilot survived is void with replicate 1, and is kept only if no stored
        replicate met the same.
        """
        old = [
            f
            for f in self._failures[key]
            if (f["replicate"] or f["stage"] != "worker")
            and (f["replicate"] or 1) not in replicates
        ]
        labelled = [{"scenario": key[0], "policy": key[1]} | failure for failure in new]
        first: dict[str, dict[str, Any]] = {}
        for failure in sorted(old + labelled, key=lambda f: f["replicate"] or np.inf):
            first.setdefault(failure["message"], failure)
        kept = sorted(first.values(), key=lambda f: f["replicate"])
        self._failures[key] = kept[:_MOST_FAILURES_KEPT]

    def _attributes(self) -> dict[str, Any]:
        failures = [failure for own in self._failures.values() for failure in own]
        status = "complete" if self.stored == self.total else "partial"
        return self._fixed | {"status": status, "failures": json.dumps(failures)}

    def _write_attributes(self) -> None:
        if (attributes := self._attributes()) != self._written:
            self._skeleton.set_attributes(attributes)
            self._written = attributes


def _package_versions(earlier: Earlier | None) -> dict[str, str]:
    """Every version that has written to the store."""
    old = earlier.versions if earlier else {}
    used = {name: [*old.get(name, "").split(", "), version(name)] for name in layout.PACKAGES}
    return {name: ", ".join(filter(None, dict.fromkeys(own))) for name, own in used.items()}


def _fixed_attributes(job: Job, earlier: Earlier | None, provenance: Provenance) -> dict[str, Any]:
    """Tables are JSON text, so that the dataset can also be saved as NetCDF."""
    tables = {
        "experiment": job.settings,
        "input_hashes": job.input_hashes,
        "package_versions": _package_versions(earlier),
    } | provenance.tables()
    return {"format_version": layout.FORMAT_VERSION} | {k: json.dumps(v) for k, v in tables.items()}
