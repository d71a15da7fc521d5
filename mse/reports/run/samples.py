"""What figures need of a run's trajectories, small enough to keep for every pairing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, ratio

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
MEDIAN = 2
SINGLES = 3
MOST_DOTS = 150
_DOTTED = ("ssb", "ssb_estimate", "advice")


@dataclass(frozen=True)
class Sample:
    """Of one scenario and policy. Species is the last axis throughout."""

    replicates: int
    levels: Mapping[str, Array]  # by quantile and year
    singles: Mapping[str, Array]  # by replicate and year
    dots: Mapping[str, Array]  # by a choice of replicates' years


def sample_of(run: Mapping[str, Array], variables: Sequence[str]) -> Sample:
    stored = np.flatnonzero(np.isfinite(run["fit_status"][:, 0, 0]))
    run = {
        **run,
        "ssb_error": ratio(run["ssb_estimate"], run["ssb"], np.nan) - 1,
        "ssb_ratio": ratio(run["ssb"], run["ssb_target"], np.nan),
        "f_ratio": ratio(run["F"], run["f_target"], np.nan),
        "depletion_limit": ratio(run["ssb_limit"], run["ssb"], np.nan) * run["depletion"],
    }
    names = [name for name in variables if name in run]
    assessed = np.isfinite(run["ssb_estimate"]).any(axis=2)
    cells = np.argwhere(assessed if assessed.any() else np.isfinite(run["ssb"]).any(axis=2))
    chosen = tuple(np.random.default_rng(0).permutation(cells)[:MOST_DOTS].T)
    return Sample(
        replicates=len(stored),
        levels={name: quantiles(run[name]) for name in names},
        singles={name: run[name][stored[:SINGLES]] for name in names},
        dots={name: run[name][chosen] for name in _DOTTED},
    )


def quantiles(values: Array) -> Array:
    """As np.nanquantile over the first axis, which loops in Python over the others."""
    ordered = np.sort(values, axis=0)  # NaN goes last
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = QUANTILES[:, None, None] * last
    below, above = (
        np.take_along_axis(ordered, side(places).astype(int), 0) for side in (np.floor, np.ceil)
    )
    return below + (above - below) * (places % 1)
