"""The results that the original program left beside its input, and how far ours are from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.cautions import listed
from mse.contracts.truth import Series

# Relative. A replay differs only by the rounding of the files, and a fit also by where it stops.
REPLAY_TOLERANCE, FIT_TOLERANCE = 1e-3, 1e-2
OBJECTIVE_TOLERANCE = 0.01
# Printed values below this share of their series' mean have too few digits for a ratio.
_SMALL = 0.01
_WORDS = {"ssb": "SSB"}
_MOST_NAMED = 3


class Comparison(NamedTuple):
    """`text` is whole sentences: a note if the results agree, and otherwise a warning."""

    agrees: bool
    text: str


class Gap(NamedTuple):
    """The largest relative difference in one species' history."""

    size: float
    text: str  # such as "Cod (SSB +6.1% in 1990)"


@dataclass(frozen=True, kw_only=True)
class OriginalResults:
    """`series` holds any fields of Series, each by (year, species), with NaN where unknown."""

    source: str  # the names of the files, for messages
    species: tuple[str, ...]
    years: Ints
    series: Mapping[str, Array] = field(default_factory=dict)
    objective: float = np.nan

    def compare_replay(self, ours: Series, objective: float = np.nan) -> Comparison | None:
        """With a history at the original's own parameters. None if nothing can be compared."""
        advice = (
            "Either these files are not all of one run, or the run has a setting that is not "
            "covered. Do not rely on this history until you know which."
        )
        return self._compare("The replay", ours, objective, REPLAY_TOLERANCE, advice)

    def compare_fit(self, ours: Series, objective: float) -> Comparison | None:
        """With a fit of the same model to the same years."""
        advice = (
            "If `mse hindcast` agrees with the original, one of the fits has ended at another "
            "optimum, or short of one."
        )
        return self._compare("The fit", ours, objective, FIT_TOLERANCE, advice)

    def _compare(
        self, subject: str, ours: Series, objective: float, tolerance: float, advice: str
    ) -> Comparison | None:
        found = gaps(ours, self.years, self.series, self.species)
        change = objective - self.objective
        if not found and np.isnan(change):
            return None
        apart = [listed(far, _MOST_NAMED + 1)] if (far := beyond(found, tolerance)) else []
        if abs(change) > OBJECTIVE_TOLERANCE:
            apart.append(f"the objective is {objective:.3f} against {self.objective:.3f}")
        theirs = f"the original's results in {self.source}"
        if apart:
            return Comparison(
                False, f"{subject} differs from {theirs}: {'; '.join(apart)}. {advice}"
            )
        names = listed(_WORDS.get(name, name) for name in self.series)
        near = [f"{names} within a relative {found[0].size:.0e}"] if found else []
        near += [f"the objective within {abs(change):.0e}"] * int(np.isfinite(change))
        return Comparison(True, f"{subject} matches {theirs}: {', and '.join(near)}.")


def gaps(
    ours: Series, years: Ints, theirs: Mapping[str, Array], species: Sequence[str]
) -> list[Gap]:
    """By species, the largest first, over the years that both have."""
    shared, own_rows, rows = np.intersect1d(ours.years, years, return_indices=True)
    found, names = [], list(theirs)
    for s, name in enumerate(species if names else ()):
        expected = np.array([theirs[k][rows, s] for k in names])
        if not (known := np.isfinite(expected)).any():
            continue
        own = np.array([getattr(ours, k)[own_rows, s] for k in names])
        size = np.where(known, np.abs(expected), 0.0)
        scale = np.maximum(size, _SMALL * size.mean(axis=1, keepdims=True)).clip(1e-12)
        change = np.where(known, np.nan_to_num((own - expected) / scale, nan=np.inf), 0.0)
        k, y = np.unravel_index(np.abs(change).argmax(), change.shape)
        text = f"{name} ({_WORDS.get(names[k], names[k])} {change[k, y]:+,.1%} in {shared[y]})"
        found.append(Gap(float(abs(change[k, y])), text))
    return sorted(found, reverse=True)


def beyond(found: Sequence[Gap], tolerance: float) -> list[str]:
    return [gap.text for gap in found if gap.size > tolerance]
