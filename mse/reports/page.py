"""Filling an HTML template. All text is escaped, and figures are embedded."""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The folders of an absolute path: a root, then names of up to four words, each with its separator.
# A word with a full stop ends a name, as it is more likely the file's, with prose after it.
_WORD, _PLAIN_WORD = r"""[^\s/\\:;"'<>|]+""", r"""[^\s/\\:;"'<>|.,]+"""
_FOLDERS = re.compile(
    rf"""(?<![^\s"'(\[=`])(?:/(?={_WORD}/)|[A-Za-z]:[\\/]+|\\{{2,}}(?={_WORD}\\))"""
    rf"(?:(?:{_PLAIN_WORD} ){{0,3}}{_WORD}[\\/]+(?={_WORD}))*"
)
_LONGEST_WORD = 15
_PIECE = re.compile(r"[^_=,/]{1,12}[_=,/]?|.")


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the others numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1

    def lines(self) -> list[str]:
        """For the terminal, with a blank line after them."""
        rows = [
            [" ".join(str(cell).split()) for cell in row] for row in (self.headings, *self.rows)
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return bool(self.rows) * [
            *(
                "  ".join(
                    f"{cell:{'<' if i < self.labels else '>'}{widths[i]}}"
                    for i, cell in enumerate(row)
                )
                for row in rows
            ),
            "",
        ]


def without_folders(value: Any) -> Any:
    """Pages are passed on to others, so every absolute path is cut to the file's name."""
    if not isinstance(value, str) or isinstance(value, Markup) or value.startswith("data:"):
        return value
    return _FOLDERS.sub("", value) if "/" in value or "\\" in value else value


class _CompiledTemplates(FileSystemBytecodeCache):
    def dump_bytecode(self, bucket: Any) -> None:
        with suppress(OSError):  # it only saves time
            super().dump_bytecode(bucket)


def _compiled_templates() -> _CompiledTemplates | None:
    """In a private temporary folder. Jinja notices an edit to a template, but none to this file."""
    code = hashlib.sha256(Path(__file__).read_bytes() + version("jinja2").encode()).hexdigest()
    try:
        return _CompiledTemplates(pattern=f"mse_{code[:12]}_%s.cache")
    except (OSError, RuntimeError):
        return None


def environment() -> Environment:
    made = Environment(
        loader=PackageLoader("mse.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=without_folders,
        bytecode_cache=_compiled_templates(),
    )
    made.filters["embedded"] = embedded
    made.filters["breakable"] = breakable
    return made


def breakable(name: str) -> Markup:
    """A long word may wrap at its punctuation, or else anywhere, so that its table fits a page."""
    pieces = [""]
    for word in re.split(r"(\s+)", name):
        first, *others = _PIECE.findall(word) if len(word) > _LONGEST_WORD else [word]
        pieces[-1] += first
        pieces += others
    return Markup("<wbr>").join(pieces)


def render(template: str, **values: Any) -> str:
    return environment().get_template(template).render(**values)


def embedded(figure: "Figure") -> str:
    """A data URL. As an image, an SVG can run no script, whatever names it holds."""
    from mse.reports.style import styled  # a run's report needs no matplotlib, so loads none

    buffer = io.BytesIO()
    styled(figure.savefig)(
        buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")), dpi=130
    )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def formatted(value: float, style: str) -> str:
    if not isfinite(value):
        return "–"
    if style == ",.0f" and 0 < abs(value) < 100:
        style = ".3g"
    return format(value, style)
