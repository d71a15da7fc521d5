"""An accepted assessment's own results, which an operating model can take as its history."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mse.arrays import Array


@dataclass(frozen=True, kw_only=True)
class StockEstimates:
    """Over the biology's years. Draw 0 is the best estimate, and any others its uncertainty."""

    numbers: Array  # draw, year, sex, age: thousands on 1 January
    F: Mapping[str, Array]  # by fishery, of dead fish: draw, year, sex, age
    f_ages: tuple[int, int] | None = None  # the stock's F is the mean over these; None: the largest
    ssb_unit: str = "tonnes"
    survival_sd: Array | None = None  # age: of the log process error in those who reach that age
    recruitment: Mapping[str, Any] = field(default_factory=dict)  # its curve, as settings
    reference_points: Mapping[str, float] = field(default_factory=dict)  # its own, such as Blim
    reported: Mapping[str, Array] = field(default_factory=dict)  # its ssb and catch, by year

    def first_years(self, n_years: int) -> Self:
        return replace(
            self,
            numbers=self.numbers[:, :n_years],
            F={fleet: own[:, :n_years] for fleet, own in self.F.items()},
            reported={name: own[:n_years] for name, own in self.reported.items()},
        )
