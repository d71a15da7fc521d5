"""Whether fresh replicates bear out a tuned setting, and if they are too few, how many would do."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mse.contracts import Metric
from mse.metrics.intervals import is_counted, replicates_to_show
from mse.tuning.reading import Reading
from mse.tuning.target import Target

_WIDEST_MARGIN = 0.2  # of the target, for a metric that is no probability
_MORE = "The setting was chosen on noisy results, so raise --replicates."


@dataclass(frozen=True)
class Confirmation:
    confirmed: bool
    verdict: str
    replicates_needed: int | None = None


def confirmation(
    target: Target, metric: Metric, tuned: Reading, fresh: Reading, count: int
) -> Confirmation:
    """`count` is the number of fresh replicates."""
    worst, best = sorted([fresh.low, fresh.high], key=target.margin)
    needed = _replicates_needed(target, metric, fresh, count)
    if needed is None:
        reason = f"no number of replicates can show {target}. Allow a small probability."
        return Confirmation(False, f"NOT CONFIRMED: {reason}")
    if needed > count and not target.is_met_by(worst):
        reason = f"{count} replicates are too few to show {target}. It takes at least {needed:,}"
        return Confirmation(False, f"NOT CONFIRMED: {reason}: raise --replicates.", needed)
    if not target.is_met_by(best):
        return Confirmation(False, f"NOT CONFIRMED: the fresh replicates miss the target. {_MORE}")
    if not target.is_met_by(worst):
        return Confirmation(
            True, "Confirmed within Monte Carlo error: the interval spans the target."
        )
    # The search ends just short of the target, so it is the tuning run that must be matched.
    if target.exact and (fresh.high < tuned.low or tuned.high < fresh.low):
        reason = "the fresh replicates are well inside the target."
        return Confirmation(False, f"NOT CONFIRMED: {reason} {_MORE}")
    return Confirmation(True, "Confirmed: the whole interval meets the target.")


def _replicates_needed(target: Target, metric: Metric, fresh: Reading, count: int) -> int | None:
    """None if no number will do."""
    # Breaches come in runs within a replicate, so risk 1 is known little better than risk 3.
    if metric.name == "risk_1" or is_counted(metric, np.array(fresh.value)):
        allowed = target.value if target.at_most else 1 - target.value
        return replicates_to_show(allowed) if allowed > 0 else None
    if not target.value:
        return count
    return ceil(count * ((fresh.high - fresh.value) / (_WIDEST_MARGIN * target.value)) ** 2)
