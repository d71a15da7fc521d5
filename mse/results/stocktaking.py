"""What a store holds of a job, found by reading it back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.errors import InputError
from mse.results.chunks import Audit, Chunks, Grid, Key, chunk_replicates
from mse.results.layout import check_format, store_path
from mse.results.places import Folder, Place
from mse.results.resuming import ADVICE, Earlier
from mse.results.skeleton import stored_attributes
from mse.running.job import Job


@dataclass
class Stock:
    """Counts are of replicates, over all pairings. Those that `raised` are stored and pending."""

    pending: dict[Key, list[range]] = field(default_factory=dict)
    kept: int = 0
    raised: int = 0
    damaged: list[tuple[Key, int, Audit]] = field(default_factory=list)  # with the chunk's number

    @property
    def n_pending(self) -> int:
        return sum(len(run) for runs in self.pending.values() for run in runs)

    @property
    def n_damaged(self) -> int:
        return sum(int(audit.damaged.sum()) for *_, audit in self.damaged)


def grid_for(store: Place, job: Job, earlier: Earlier | None) -> Grid:
    """New scenarios and policies go after the stored ones, whose files so keep their names."""
    template = job.template
    variables = {str(k): [v.dtype.str, *v.shape[3:]] for k, v in template.data_vars.items()}
    grid = Grid(
        scenarios=template["scenario"].values.tolist(),
        policies=template["policy"].values.tolist(),
        replicates=template.sizes["replicate"],
        chunk=chunk_replicates(variables),
        variables=variables,
    )
    if earlier is None:
        return grid
    old = earlier.grid
    grown = len(grid.scenarios) > len(old.scenarios)  # another model may store more
    if other := [name for name in old.variables if old.variables[name] != variables.get(name)]:
        raise InputError(f"{store} and this run differ in variables ({', '.join(other)}). {ADVICE}")
    # A variable that is newer than the store is left out, since its replicates would lack it.
    given = {name for scenario in old.scenarios for name in job.variables.get(scenario, ())}
    added = {name: spec for name, spec in variables.items() if grown and name not in given}
    return replace(
        grid,
        scenarios=list(dict.fromkeys(old.scenarios + grid.scenarios)),
        policies=list(dict.fromkeys(old.policies + grid.policies)),
        chunk=old.chunk,
        variables=old.variables | added,
    )


def take_stock(chunks: Chunks, earlier: Earlier | None) -> Stock:
    stock, grid = Stock(), chunks.grid
    stored = set(earlier.grid.keys) - earlier.outdated if earlier else set()
    for key in grid.keys:
        lacking = np.ones(grid.replicates, bool)
        for chunk, audit in enumerate(chunks.audits(key) if key in stored else ()):
            lacking[chunk * grid.chunk :][: grid.chunk] = ~audit.sound | audit.raised
            stock.raised += int(audit.raised.sum())
            if audit.damaged.any():
                stock.damaged.append((key, chunk, audit))
        stock.kept += int((~lacking).sum())
        if lacking.any():
            stock.pending[key] = _runs(lacking)
    return stock


def _runs(flags: NDArray[Any]) -> list[range]:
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
    stock = take_stock(Chunks(store, grid), Earlier(grid, [], {}, set()))
    lost = stock.n_pending - stock.raised if attributes["status"] == "complete" else stock.n_damaged
    if lost:
        raise InputError(
            f"{store} is damaged: {lost:,} replicates cannot be read back. Run the command that "
            "made it again, which computes only those."
        )
