"""Whether recent recruitment comes from the data, or from the penalty on its deviates.

When recruitment fails, the penalty holds the estimates far above what the data say. The Hessian
does not show it, because the penalty itself supplies the curvature.
"""

import numpy as np

from mse.arrays import Array
from mse.fitting.tape import Deviates, Tape

RECENT_YEARS = 5
# Chance does not keep the mean of the recent deviates this many of their sds from 0.
_IMPROBABLE = 3.0


def penalty_pull(tape: Tape, deviates: Deviates, covariance: Array) -> float:
    """To first order, how far the penalty holds recent log recruitment from the data's own.

    It is 0 where the deviates are of the size that the penalty expects. The tape must be at the
    optimum.
    """
    node, sd = deviates.node, deviates.sd()
    if abs(node.value[-RECENT_YEARS:].mean() - deviates.mean) < _IMPROBABLE * sd:
        return 0.0
    recent = np.zeros(len(node.value))
    recent[-RECENT_YEARS:] = 1 / RECENT_YEARS
    recruitment = tape.gradient_of(node, recent)
    if deviates.level is not None:
        recruitment += tape.gradient_of(deviates.level, np.ones(1))
    penalty = tape.gradient_of(node, (node.value - deviates.mean) / sd**2)
    return abs(float(recruitment @ covariance @ penalty))
