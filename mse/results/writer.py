"""The one writer of a run's store. It stores each block, and only then marks it done."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from mse.errors import InputError
from mse.loop.record import Failure
from mse.results import layout
from mse.running.blocks import Block, BlockResult
from mse.running.job import LEADING, Job

_MOST_FAILURES_KEPT = 20  # distinct ones, for each scenario and policy
_COSMETIC = ("title", "description")


def check_resumable(path: Path, experiment: dict[str, Any], hashes: dict[str, str]) -> None:
    """Refuse to mix an experiment's results with those of another."""
    if not path.exists():
        return
    advice = "Choose another --out, or pass --overwrite to replace it."
    try:
        stored = layout.open_store(path)
    except InputError as error:
        raise InputError(f"{error} {advice}") from None
    old = {name: layout.table_attribute(stored, name) for name in ("experiment", "input_hashes")}
    changes = [*_differences(old["experiment"], experiment, "")]
    changes += [f"{k} has changed" for k, v in old["input_hashes"].items() if hashes.get(k, v) != v]
    if changes:
        shown = "; ".join(changes[:5]) + ("; and more" if len(changes) > 5 else "")
        raise InputError(f"{path} holds the results of another experiment ({shown}). {advice}")


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        labels = place in ("scenarios", "policies")
        if labels and list(old) != list(new):
            yield f"{place} were {', '.join(old)}, and are now {', '.join(new)}"
            return
        for key in old | new:
            if labels or key not in _COSMETIC:
                yield from _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif old != new:
        yield f"{place} was {old}, and is now {new}"


class Writer:
    def __init__(self, path: Path, job: Job, overwrite: bool) -> None:
        self._path, template = path, job.template.assign_attrs(layout.attributes(job))
        if overwrite or not path.exists():
            _create(path, template, job.groups)
        self._group = zarr.open_group(path, mode="r+", use_consolidated=False)
        self._arrays = dict(self._group.arrays())
        self._failures = json.loads(str(self._group.attrs["failures"]))
        self._scenarios = template["scenario"].values.tolist()
        self._policies = template["policy"].values.tolist()
        self._set("experiment", template.attrs["experiment"])  # its wording may be new

    def pending(self) -> list[Block]:
        """In order of replicate, so that a stopped run has something of every policy."""
        marks = self._arrays["done"]
        done, size = np.asarray(marks[...]), marks.chunks[2]
        return [
            Block((scenario, policy), range(start + 1, min(start + size, done.shape[2]) + 1))
            for start in range(0, done.shape[2], size)
            for s, scenario in enumerate(self._scenarios)
            for p, policy in enumerate(self._policies)
            if not done[s, p, start : start + size].all()
        ]

    def write(self, result: BlockResult) -> None:
        block = result.block
        rows = slice(block.replicates.start - 1, block.replicates.stop - 1)
        place = self._scenarios.index(block.key[0]), self._policies.index(block.key[1]), rows
        # Without a fill value, a chunk of zeros that is left out would be undefined.
        with zarr.config.set({"array.write_empty_chunks": True}):
            for name, values in result.arrays.items():
                self._arrays[name][place] = values
            self._note(block, result.failures)
            self._arrays["done"][place] = 1

    def _note(self, block: Block, failures: Sequence[Failure]) -> None:
        """The first of each kind of failure; fit_status tells where all of them fell."""
        pairing, before = {"scenario": block.key[0], "policy": block.key[1]}, len(self._failures)
        for failure in failures:
            kept = [old for old in self._failures if pairing.items() <= old.items()]
            known = any(old["message"] == failure.message for old in kept)
            if not known and len(kept) < _MOST_FAILURES_KEPT:
                self._failures.append(pairing | asdict(failure))
        if len(self._failures) > before:
            self._set("failures", json.dumps(self._failures))

    def _set(self, attribute: str, text: str) -> None:
        if self._group.attrs[attribute] != text:
            self._group.attrs[attribute] = text
            zarr.consolidate_metadata(self._path)


def _create(path: Path, template: xr.Dataset, groups: Mapping[str, xr.Dataset]) -> None:
    """Built beside its place, so that a store is either whole or absent."""
    draft, old = path.with_name(f".{path.name}.new"), path.with_name(f".{path.name}.old")
    done = np.zeros([template.sizes[name] for name in LEADING], np.int8)
    template = template.assign(done=(LEADING, done)).chunk(
        scenario=1, policy=1, replicate=layout.block_size(template.sizes["replicate"])
    )
    # Format 2 is what R's and NetCDF's zarr readers open.
    template.to_zarr(draft, mode="w", compute=False, zarr_format=2, consolidated=False)
    for name, group in groups.items():
        group.to_zarr(draft, group=name, mode="a", zarr_format=2, consolidated=False)
    zarr.consolidate_metadata(draft)
    shutil.rmtree(old, ignore_errors=True)
    if path.exists():
        path.rename(old)
    draft.rename(path)
    shutil.rmtree(old, ignore_errors=True)
