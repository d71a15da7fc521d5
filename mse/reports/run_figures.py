"""Figures of a run."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.arrays import Array, Ints
from mse.reports import style

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_COLUMNS = 5


@dataclass(frozen=True, kw_only=True)
class Bands:
    """One quantity in one scenario."""

    label: str
    species: list[str]
    years: Ints
    by_policy: Mapping[str, Array]  # each (quantile, year, species)
    history_years: Ints
    history: Array | None = None  # year, species
    line: float | None = None  # a level to mark
    signed: bool = False


def quantiles(values: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # years in which no replicate has a value
        return np.nanquantile(values, QUANTILES, axis=0)


@style.styled
def band_figures(bands: Bands) -> list[Figure]:
    """A row per species and a column per policy, in as many figures as keep them legible."""
    policies = list(enumerate(bands.by_policy))
    n_figures = -(-len(policies) // MOST_COLUMNS)
    per_figure = -(-len(policies) // n_figures)
    groups = [policies[i : i + per_figure] for i in range(0, len(policies), per_figure)]
    return [_band_figure(bands, group) for group in groups]


def _band_figure(bands: Bands, policies: list[tuple[int, str]]) -> Figure:
    figure, axes = style.grid(len(bands.species), len(policies), 1.9, sharex=True, sharey="row")
    for s, species in enumerate(bands.species):
        for column, (position, policy) in enumerate(policies):
            panel = axes[s, column]
            draw_band(panel, bands.years, bands.by_policy[policy][..., s], style.colour(position))
            if bands.history is not None:
                panel.plot(bands.history_years, bands.history[:, s], color=style.INK, lw=1.1)
            if bands.line is not None:
                panel.axhline(bands.line, color=style.INK, lw=0.9, ls="--")
            style.whole_numbers(panel)
            if s == 0:
                style.title(panel, policy, 26)
        label = f"{style.wrapped(species, 22)}\n{bands.label}"
        # The same range in every figure, so that all policies can be compared.
        highs = [own[..., s][np.isfinite(own[..., s])] for own in bands.by_policy.values()]
        axes[s, 0].update_datalim([(bands.years[0], own.max()) for own in highs if len(own)])
        axes[s, 0].autoscale_view()
        if bands.signed:
            axes[s, 0].set_ylabel(label)
        else:
            style.from_zero(axes[s, 0], label)
    return figure


def draw_band(panel: Axes, years: Ints, levels: Array, colour: str) -> None:
    known = np.isfinite(levels[2])  # assessments may skip years
    years, levels = years[known], levels[:, known]
    panel.fill_between(years, levels[0], levels[4], color=colour, alpha=0.18, lw=0)
    panel.fill_between(years, levels[1], levels[3], color=colour, alpha=0.3, lw=0)
    panel.plot(years, levels[2], color=colour, lw=1.6, marker="o" if len(years) == 1 else None)
