"""What one trial says of the target."""

from dataclasses import dataclass

from mse.metrics.standard import MOST_ERRORS


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The target's metric, for the species that does worst, and the metric to be maximised.

    `low` and `high` are the ends of its 95% interval.
    """

    setting: float
    replicates: str
    species: str
    value: float
    mc_error: float
    maximised: float | None
    failed_fit_rate: float
    low: float
    high: float
    error_rate: float

    @property
    def can_be_judged(self) -> bool:
        return self.error_rate <= MOST_ERRORS

    def __str__(self) -> str:
        if not self.can_be_judged:
            return f"cannot be judged, with errors in {self.error_rate:.1%} of years"
        gain = "" if self.maximised is None else f", giving {self.maximised:,.6g}"
        failed = f", {self.failed_fit_rate:.1%} failed fits" if self.failed_fit_rate else ""
        errors = f", errors in {self.error_rate:.1%} of years" if self.error_rate else ""
        interval = f"95% interval {self.low:.4g} to {self.high:.4g}"
        return f"{self.value:.4g} ({self.species}, {interval}){gain}{failed}{errors}"
