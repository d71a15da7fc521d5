"""Filling an HTML template. All text is escaped, and figures are embedded."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the others numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1


def environment() -> Environment:
    made = Environment(
        loader=PackageLoader("mse.reports"), autoescape=True, undefined=StrictUndefined
    )
    made.filters["embedded"] = embedded
    return made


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
