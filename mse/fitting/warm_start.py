"""Carrying a fit's optimum and curvature to a model with other years or other parameters."""

from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.fitting.parameters import Parameters


@dataclass(frozen=True)
class WarmStart:
    x: Array
    positions: dict[tuple[str, str], Ints]
    inverse_hessian: Array | None

    def apply(self, parameters: Parameters) -> tuple[Mask, Array | None]:
        """Set the parameters that the fit had. Returns which those are, and a preconditioner."""
        x = parameters.x
        source = np.full(len(x), -1)
        for key, new in parameters.positions().items():
            old = self.positions.get(key)
            if old is None:
                continue
            shared = min(len(old), len(new))
            free = new[:shared] >= 0
            source[new[:shared][free]] = old[:shared][free]
            block = parameters.blocks[key][0]
            if block.persistent and len(new) > shared:
                self._carry_on(old, new[shared:], len(new) // block.shape[0], x)
        known = source >= 0
        x[known] = self.x[source[known]]
        parameters.x = x
        return known, self._padded(source, parameters)

    def _carry_on(self, old: Ints, added: Ints, per_year: int, x: Array) -> None:
        last = np.resize(old[-per_year:], len(added))
        both = (last >= 0) & (added >= 0)
        x[added[both]] = self.x[last[both]]

    def _padded(self, source: Ints, parameters: Parameters) -> Array | None:
        if self.inverse_hessian is None:
            return None
        inverse = self.inverse_hessian.take(source, axis=0).take(source, axis=1)
        added = np.flatnonzero(source < 0)
        inverse[added] = 0.0
        inverse[:, added] = 0.0
        inverse[added, added] = parameters.each("spread")[added] ** 2
        return inverse
