"""The look that all figures share."""

import textwrap
import warnings
from collections.abc import Callable
from functools import wraps
from math import ceil
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's colours, then Tol's: both are told apart with any common colour blindness.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#117733", "#AA4499", "#44AA99"),
)
INK = "#333333"
WIDTH = 11.0  # inches

_SETTINGS = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mse",
    "text.parse_math": False,  # a $ in a name is a dollar sign
}
P = ParamSpec("P")
R = TypeVar("R")


def styled(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
            # The browser draws the text, with fonts that matplotlib need not have.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            return function(*args, **kwargs)

    return in_style


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def grid(rows: int, columns: int, height: float = 2.3, **sharing: Any) -> tuple[Figure, Any]:
    width = min(WIDTH, 1.0 + 4.5 * columns)
    figure = Figure(figsize=(width, 0.4 + height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def panels(n: int, columns: int = 3, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """n panels in reading order."""
    figure, axes = grid(ceil(n / columns), min(n, columns), height)
    for spare in axes.flat[n:]:
        spare.remove()
    return figure, list(axes.flat[:n])


def title(axes: Axes, text: str, width: int = 36) -> None:
    axes.set_title(wrapped(text, width))


def wrapped(text: str, width: int) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width)


def whole_numbers(axes: Axes) -> None:
    """For an x axis of years or ages."""
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def from_zero(axes: Axes, label: str) -> None:
    """For a y axis of amounts, which are shortened with k, M and G."""
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    axes.set_ylabel(label)


def short(value: float) -> str:
    for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"
