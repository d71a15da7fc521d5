"""The options that estimators on a tape have in common."""

from typing import Annotated, Literal

from pydantic import Field

from mse.contracts import Options
from mse.errors import InputError
from mse.fitting.fitted import GRADIENT_LIMIT


class LoopOptions(Options):
    """A `verdict` of "full" computes each refit's Hessian, at about ten times the cost."""

    tolerance: Annotated[float, Field(ge=1e-9, le=1)] = GRADIENT_LIMIT
    verdict: Literal["quick", "full"] = "quick"


class DiagnosticOptions(Options):
    """Of a fit outside the loop: its last year, and how many peels and restarts test it."""

    last_year: int | None = None
    retrospective: Annotated[int, Field(ge=0, le=100)] = 5
    jitter: Annotated[int, Field(ge=0, le=10_000)] = 3
    seed: Annotated[int, Field(ge=0)] = 1

    def last_year_within(self, earliest: int, latest: int) -> int:
        earliest = min(earliest, latest)
        if self.last_year is not None and not earliest <= self.last_year <= latest:
            raise InputError(
                f"last_year: {self.last_year} is not allowed. Give a year from {earliest} to "
                f"{latest}."
            )
        return latest if self.last_year is None else self.last_year
