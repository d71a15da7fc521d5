"""What a reader has to say about one assessment, and what to call it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

_GENERIC = re.compile(r"(fit|model|run|baserun|report|stk|stock|data|input|output)s?(\W.*|_.*|\d*)")


@dataclass
class Remarks:
    """`notes` say what was assumed or left out, and `warnings` what may make the import wrong."""

    place: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    multiplier: float = np.nan  # of numbers × weight, if the source's catches or units show one


def name_from(path: Path) -> str:
    """The file's or folder's own name, unless that is such as fit.rds or output."""
    path = path.resolve()
    names = [path.name if path.is_dir() else path.stem, *(up.name for up in path.parents)]
    return next(
        (name for name in names[:3] if name and not _GENERIC.fullmatch(name.lower())), "Stock"
    )
