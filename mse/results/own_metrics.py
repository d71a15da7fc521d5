"""The scores of an experiment's own metrics, kept beside the store.

Opening a store never runs code that it names, so only `mse run` can compute them.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import product
from typing import NoReturn, Self

import pandas as pd

from mse.arrays import Array
from mse.contracts import Metric
from mse.errors import InputError
from mse.metrics.catalogue import ExtraMetric
from mse.results.chunks import CHECKSUM, DONE, Chunks
from mse.storage.files import write_text
from mse.storage.groups import Group
from mse.storage.places import read_if_there

FILE = "own_metrics.json"
_DESCRIBED = [own.name for own in fields(Metric) if own.name != "of"]
_STATISTICS = ("value", "difference", "mc_error")


@dataclass(frozen=True)
class OwnMetrics:
    """`tables` are their rows of the performance, and of the differences between policies and
    between scenarios. Older files lack the last.
    """

    extra: Sequence[ExtraMetric]
    tables: Sequence[pd.DataFrame]

    @property
    def names(self) -> list[str]:
        return [own.metric.name for own in self.extra if own.metric]

    def write(self, results: Group, chunks: Chunks) -> None:
        own_rows = (table[table["metric"].isin(self.names)] for table in self.tables)
        content = {
            "results": _fingerprint(results, chunks),
            "metrics": {
                own.written: {name: getattr(own.metric, name) for name in _DESCRIBED}
                for own in self.extra
            },
            "tables": [
                rows.astype(object).where(rows.notna(), None).to_dict("list") for rows in own_rows
            ],
        }
        write_text(chunks.store.parent / FILE, json.dumps(content))

    @classmethod
    def read(cls, results: Group, chunks: Chunks) -> Self | None:
        """None if the file is missing or damaged, or was made from other results."""
        try:
            content = json.loads(read_if_there(chunks.store.parent / FILE) or "")
            if content["results"] != _fingerprint(results, chunks):
                return None
            extra = [
                ExtraMetric(written, Metric(of=_without_code, **about))
                for written, about in content["metrics"].items()
            ]
            performance, differences, *others = (
                pd.DataFrame(rows).astype({name: float for name in rows if name in _STATISTICS})
                for rows in content["tables"]
            )
        except (ValueError, KeyError, TypeError):
            return None
        return cls(extra, (performance, differences, *(others or [pd.DataFrame()])))


def _without_code(run: Mapping[str, Array]) -> NoReturn:
    raise InputError("only `mse run` can compute a metric from a local file.")


def _fingerprint(results: Group, chunks: Chunks) -> str:
    """Of the settings and of every stored replicate."""
    digest, grid = hashlib.sha256(results.attrs["experiment"].encode()), chunks.grid
    for place in product((DONE, CHECKSUM), grid.keys, range(grid.n_chunks)):
        if (values := chunks.read(*place)) is not None:
            digest.update(values.tobytes())
    return digest.hexdigest()
