"""Carrying a fit's optimum and curvature to a model with other years or other parameters."""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.expansion import Expansion
from mse.fitting.parameters import Layout, ParameterVector


@dataclass(frozen=True)
class WarmStart:
    x: Array
    layout: Layout
    inverse_hessian: Array | None
    expansion: Expansion | None = None

    def apply(self, parameters: ParameterVector) -> tuple[Mask, Array | None]:
        """Set the parameters that the fit had. Returns which those are, and a preconditioner."""
        parameters.x, source = self._carried(parameters)
        if self.inverse_hessian is None:
            return source >= 0, None
        padded = np.empty((len(source), len(source)))
        _pad(self.inverse_hessian, source, parameters.each("spread"), padded)
        return source >= 0, padded

    def expansion_for(self, parameters: ParameterVector) -> Expansion | None:
        """The fit's Laplace term, if it had one."""
        if self.expansion is None:
            return None
        x, source = self._carried(parameters)
        return self.expansion.carried(x, np.flatnonzero(~parameters.effects()), source)

    def _carried(self, parameters: ParameterVector) -> tuple[Array, Ints]:
        x, old, new = parameters.x, self.layout, parameters.layout()
        same = np.array([old.blocks.get(key, -1) for key in new.blocks], int)
        source = np.empty(len(x), int)
        places = new.starts, new.positions, new.carried
        _carry_over(self.x, old.starts, old.positions, same, *places, x, source)
        return x, source


@kernel
def _carry_over(
    old_x: Array,
    old_starts: Ints,
    old_positions: Ints,
    same: Ints,
    starts: Ints,
    positions: Ints,
    carried: Ints,
    x: Array,
    source: Ints,
) -> None:
    """Fill in x, and each entry's `source` in old_x or −1. `same` is each block's old number.

    The years added to a block repeat its `carried` last entries.
    """
    for block in range(len(same)):
        first = old_starts[same[block]]
        known = old_starts[same[block] + 1] - first if same[block] >= 0 else 0
        for i in range(starts[block + 1] - starts[block]):
            new, old = positions[starts[block] + i], -1
            if i < known:
                old = old_positions[first + i]
            elif 0 < carried[block] <= known:
                old = old_positions[first + known - carried[block] + (i - known) % carried[block]]
            if new >= 0:
                source[new] = old if i < known else -1
                if old >= 0:
                    x[new] = old_x[old]


@kernel
def _pad(inverse_hessian: Array, source: Ints, spread: Array, padded: Array) -> None:
    """Columns are copied in runs of neighbours, which is several times quicker than singly."""
    n, ends = len(source), np.empty(len(source), np.int64)  # of the run that each begins
    for j in range(n - 1, -1, -1):
        goes_on = j + 1 < n and source[j] >= 0 and source[j + 1] == source[j] + 1
        ends[j] = ends[j + 1] if goes_on else j + 1
    for i in range(n):
        start = 0
        while start < n:
            new = padded[i, start : ends[start]]
            if source[i] >= 0 and source[start] >= 0:
                old = inverse_hessian[source[i], source[start] :]
                for j in range(len(new)):
                    new[j] = old[j]
            else:
                for j in range(len(new)):
                    new[j] = 0.0
            start = ends[start]
        if source[i] < 0:
            padded[i, i] = spread[i] ** 2
