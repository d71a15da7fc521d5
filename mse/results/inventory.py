"""What a store holds of a job, found by reading it back."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.errors import InputError
from mse.results.chunks import Audit, Chunks, Grid, Key, chunk_replicates
from mse.results.differences import other_labels
from mse.results.job import LEADING, Job, named
from mse.results.layout import check_format, store_path
from mse.results.provenance import Code
from mse.results.resuming import ADVICE, Earlier, refusal
from mse.results.skeleton import stored_attributes, stored_labels
from mse.storage.places import Folder, Place


@dataclass(frozen=True)
class Batch:
    """The replicates of one pairing that one code made, and that are kept."""

    key: Key
    code: int
    first: int
    count: int

    def __str__(self) -> str:
        return f"the check of {named(self.key)}"


@dataclass
class Stock:
    """Counts are of replicates, over all pairings. Those that `raised` are stored and pending."""

    pending: dict[Key, list[range]] = field(default_factory=dict)
    kept: int = 0
    raised: int = 0
    damaged: list[tuple[Key, int, Audit]] = field(default_factory=list)  # with the chunk's number
    batches: list[Batch] = field(default_factory=list)
    replaced: list[tuple[Key, int, NDArray[np.intp]]] = field(default_factory=list)  # chunk, rows

    @property
    def n_pending(self) -> int:
        return sum(len(run) for runs in self.pending.values() for run in runs)

    @property
    def n_damaged(self) -> int:
        return sum(int(audit.damaged.sum()) for *_, audit in self.damaged)


def survey(
    store: Place, job: Job, earlier: Earlier | None, code: Code, recompute: bool
) -> tuple[Chunks, Stock]:
    """To `recompute` is to keep only what this code made, and only if it has every variable."""
    whole = _grid_of(job)
    if earlier is None:
        return (chunks := Chunks(store, whole)), _take_stock(chunks, ())
    _check_alike(store, job, earlier.grid, whole)
    grid, keep = _extended(earlier.grid, whole, job), None
    if recompute:
        keep = [k for k, own in earlier.provenance.codes.items() if own.digest == code.digest]
        if grid.variables.keys() != whole.variables.keys():
            grid, keep = replace(grid, variables=whole.variables), []
    chunks = Chunks(store, grid)
    return chunks, _take_stock(chunks, set(earlier.grid.keys) - earlier.outdated, keep)


def _grid_of(job: Job) -> Grid:
    template = job.template
    values = {str(name): own.values for name, own in template.data_vars.items()}
    variables = {name: [own.dtype.str, *own.shape[3:]] for name, own in values.items()}
    return Grid(
        scenarios=template["scenario"].values.tolist(),
        policies=template["policy"].values.tolist(),
        replicates=template.sizes["replicate"],
        chunk=chunk_replicates(variables),
        variables=variables,
    )


def _check_alike(store: Place, job: Job, old: Grid, new: Grid) -> None:
    """Chunks hold no labels, so each axis within them must stay as it is."""
    axes = (str(name) for name, own in job.template.coords.items() if own.dims == (name,))
    for axis in (name for name in axes if name not in LEADING):
        was, now = stored_labels(store, axis), job.template[axis].values.tolist()
        if was not in (None, now):
            raise refusal(store, [other_labels(f"the {axis} axis", was or [], now)])
    if other := [name for name, spec in old.variables.items() if spec != new.variables.get(name)]:
        raise InputError(f"{store} and this run differ in variables ({', '.join(other)}). {ADVICE}")


def _extended(old: Grid, new: Grid, job: Job) -> Grid:
    """New scenarios and policies go after the stored ones, whose files so keep their names.

    A new scenario's own variables are added. Others are left out, since stored replicates would
    lack them.
    """
    grown = len(new.scenarios) > len(old.scenarios)
    given = {name for scenario in old.scenarios for name in job.variables.get(scenario, ())}
    added = {name: spec for name, spec in new.variables.items() if grown and name not in given}
    return replace(
        new,
        scenarios=list(dict.fromkeys(old.scenarios + new.scenarios)),
        policies=list(dict.fromkeys(old.policies + new.policies)),
        chunk=old.chunk,
        variables=old.variables | added,
    )


def _take_stock(chunks: Chunks, stored: Collection[Key], keep: list[int] | None = None) -> Stock:
    """With `keep`, the replicates of all other codes are replaced."""
    stock, grid = Stock(), chunks.grid
    for key in grid.keys:
        kept, codes = np.zeros(grid.replicates, bool), np.zeros(grid.replicates, np.uint16)
        for chunk, audit in enumerate(chunks.audits(key) if key in stored else ()):
            stays = audit.sound if keep is None else audit.sound & np.isin(audit.code, keep)
            rows = slice(chunk * grid.chunk, (chunk + 1) * grid.chunk)
            kept[rows], codes[rows] = stays & ~audit.raised, audit.code
            stock.raised += int((stays & audit.raised).sum())
            if audit.damaged.any():
                stock.damaged.append((key, chunk, audit))
            if (replaced := audit.sound & ~stays).any():
                stock.replaced.append((key, chunk, np.flatnonzero(replaced)))
        stock.kept += int(kept.sum())
        for code in np.unique(codes[kept]).tolist():
            own = kept & (codes == code)
            stock.batches.append(Batch(key, code, int(own.argmax()) + 1, int(own.sum())))
        if not kept.all():
            stock.pending[key] = runs_of(~kept)
    return stock


def runs_of(flags: NDArray[Any]) -> list[range]:
    """Where they are set, counted from 1."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)) + 1
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def check_intact(folder: Folder) -> None:
    """Refuse a store whose replicates do not read back as they were written."""
    store = store_path(folder)
    attributes = stored_attributes(store) or {}
    if "grid" not in attributes:
        return  # opening it says what is wrong
    check_format(store, attributes["format_version"])
    grid = Grid.of(attributes)
    stock = _take_stock(Chunks(store, grid), set(grid.keys))
    lost = stock.n_pending - stock.raised if attributes["status"] == "complete" else stock.n_damaged
    if lost:
        raise InputError(
            f"{store} is damaged: {lost:,} replicates cannot be read back. Run the command that "
            "made it again, which computes only those."
        )
