"""The ways in which the models' searches differ. The defaults suit a new model."""

from dataclasses import dataclass
from typing import Literal

from mse.fitting.fitted import GRADIENT_LIMIT
from mse.fitting.quick_check import POLISH


@dataclass(frozen=True, kw_only=True)
class Search:
    # The largest gradient of a checked fit, of a peel or restart, and of a refit in the loop.
    polish: float = POLISH
    diagnostic_tolerance: float = GRADIENT_LIMIT
    loop_tolerance: float | None = None  # None: the option `tolerance`

    # A warm start, and the cold one that follows if it fails.
    warm_rounds: int = 10
    retry_after: Literal["gradient", "quick check"] = "gradient"
    retry_rebuilds: bool = False  # on a new likelihood, or else on the same one
    retry_keeps: Literal["lowest", "first converged", "cold"] = "lowest"

    # In the loop.
    polishes_to_check: bool = True  # and gives a cold fit the full check
    stands_in: bool = True  # for a fit with no finite objective, or else reports it as it is
    pilot_curvature: bool = False
    lends_every_start: bool = False  # or only the pilot's first
    remembers_lent_start: bool = True  # after a failure from it

    # Outside the loop.
    fits_sets_together: bool = False
    delta_step: float | None = None  # of forward differences; None: central ones
    warm_peels: bool = True
    jitter_keeps_curvature: bool = False
    same_optimum: float = 1e-3  # objectives that differ by less
    tolerance_follows_error: bool = False  # in a self-test, as precise data make slopes steeper
