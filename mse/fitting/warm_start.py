"""Carrying a fit's optimum and curvature to a model with other years or other parameters."""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.parameters import ParameterVector


@dataclass(frozen=True)
class WarmStart:
    x: Array
    positions: dict[tuple[str, str], Ints]
    inverse_hessian: Array | None

    def apply(self, parameters: ParameterVector) -> tuple[Mask, Array | None]:
        """Set the parameters that the fit had. Returns which those are, and a preconditioner."""
        x = parameters.x
        source = np.full(len(x), -1)
        for key, new in parameters.positions().items():
            if (old := self.positions.get(key)) is not None:
                block = parameters.blocks[key][0]
                carried = len(new) // max(block.shape[0], 1) if block.persistent else 0
                _carry_over(self.x, old, new, carried, x, source)
        parameters.x = x
        if self.inverse_hessian is None:
            return source >= 0, None
        return source >= 0, _padded(self.inverse_hessian, source, parameters.each("spread"))


@kernel
def _carry_over(old_x: Array, old: Ints, new: Ints, carried: int, x: Array, source: Ints) -> None:
    """One block's values, and their `source` in old_x. Added years repeat `carried` last ones."""
    for i in range(len(new)):
        if i < len(old):
            if new[i] >= 0 and old[i] >= 0:
                x[new[i]], source[new[i]] = old_x[old[i]], old[i]
        elif 0 < carried <= len(old):
            last = old[len(old) - carried + (i - len(old)) % carried]
            if new[i] >= 0 and last >= 0:
                x[new[i]] = old_x[last]


@kernel
def _padded(inverse_hessian: Array, source: Ints, spread: Array) -> Array:
    padded = np.zeros((len(source), len(source)))
    for i in range(len(source)):
        if source[i] < 0:
            padded[i, i] = spread[i] ** 2
            continue
        row = inverse_hessian[source[i]]
        for j in range(len(source)):
            if source[j] >= 0:
                padded[i, j] = row[source[j]]
    return padded
