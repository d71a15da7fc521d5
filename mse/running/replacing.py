"""Replacing a policy's results without losing either the old or the new to an interruption.

The new ones are computed into a store of their own, which resumes like any other. Only when that
is whole are they copied over the old ones, and it is kept until the run has ended.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError, located
from mse.experiment.grids import labels_named
from mse.experiment.loading import Loaded
from mse.loop.record import Failure
from mse.results.chunks import Chunks, Grid, Key
from mse.results.inventory import runs_of
from mse.results.job import Block, BlockResult, Job
from mse.results.layout import STORE
from mse.results.resuming import stored_groups
from mse.results.skeleton import stored_attributes
from mse.storage.places import Folder, Place, empty, place_of

STAGE = ".replacement"


def as_stored(loaded: Loaded, out: Folder | None, overwrite: bool) -> Loaded:
    """With the labels of the store that the run will extend."""
    if out is None or overwrite or not any(loaded.points.values()):
        return loaded
    return loaded.labelled_as(stored_groups(place_of(out) / STORE))


def to_replace(loaded: Loaded, names: str | Sequence[str], overwrite: bool) -> list[str]:
    if names and overwrite:
        raise InputError("--replace keeps the other policies, and --overwrite none. Give one.")
    with located("--replace"):
        return labels_named(names, list(loaded.experiment.policies), loaded.points["policies"])


def part_of(job: Job, policies: Collection[str]) -> Job:
    labels = [label for label in job.template["policy"].values.tolist() if label in policies]
    settings = dict(job.settings)
    if isinstance(settings.get("policies"), dict):
        settings["policies"] = {label: settings["policies"][label] for label in labels}
    return replace(
        job,
        template=job.template.sel({"policy": labels}),
        tasks={key: task for key, task in job.tasks.items() if key[1] in policies},
        settings=settings,
        groups={},
    )


class Staged:
    """The finished replicates of a stage. Those that met an error are left to be run again."""

    def __init__(self, store: Place) -> None:
        attributes = stored_attributes(store) or {}
        self._chunks = Chunks(store, Grid.of(attributes))
        self._failures = json.loads(attributes["failures"])
        self._good = {
            key: np.concatenate([own.sound & ~own.raised for own in self._chunks.audits(key)])
            for key in self._chunks.grid.keys
        }

    def still_pending(self, pending: Mapping[Key, list[range]]) -> dict[Key, list[range]]:
        left = dict(pending) | {key: runs_of(~good) for key, good in self._good.items()}
        return {key: runs for key, runs in left.items() if runs}

    def blocks(self) -> Iterator[BlockResult]:
        chunks, size = self._chunks, self._chunks.grid.chunk
        for key, good in self._good.items():
            for chunk in range(chunks.grid.n_chunks):
                arrays = {name: chunks.read(name, key, chunk) for name in chunks.names}
                for rows in runs_of(good[chunk * size : (chunk + 1) * size]):
                    block = Block(key, range(chunk * size + rows[0], chunk * size + rows.stop))
                    own = {k: np.asarray(v)[rows[0] - 1 : rows[-1]] for k, v in arrays.items()}
                    yield BlockResult(block, own, self._of_pilot(key) * (1 in block.replicates))

    def _of_pilot(self, key: Key) -> list[Failure]:
        return [
            Failure(**{k: v for k, v in own.items() if k not in ("scenario", "policy")})
            for own in self._failures
            if (own["scenario"], own["policy"], own["replicate"]) == (*key, 0)
        ]


def remove_stage(folder: Place) -> None:
    empty(stage := folder / STAGE)
    if isinstance(stage, Path):
        with suppress(OSError):
            stage.rmdir()
