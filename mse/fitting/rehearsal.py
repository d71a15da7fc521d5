"""A made-up fit, which compiles the kernels that all models' fits share before any has data."""

from typing import NamedTuple

import numpy as np

from mse.fitting.fitted import GRADIENT_LIMIT, Optimum, descend
from mse.fitting.likelihoods import normal
from mse.fitting.parameters import Block
from mse.fitting.pilot_curvature import Gain
from mse.fitting.tape import Tape


class _Deviates(NamedTuple):
    tape: Tape


def rehearse_fit() -> bool:
    """A search, the start of a refit and its check. Whether that passes."""
    first, later = _deviates(years=20), _deviates(years=21)
    known, inverse = descend(first, GRADIENT_LIMIT).warm_start.apply(later.tape.parameters)
    assert inverse is not None
    Gain(np.eye(len(known))[~known], known).add_to(inverse, known)
    refit: Optimum[_Deviates] = descend(later, GRADIENT_LIMIT, inverse)
    return refit.passes_quick_check


def _deviates(years: int) -> _Deviates:
    tape = Tape()
    node = tape.parameters.add(Block(name="deviate", owner="", axes={"year": range(years)}), 0.0)
    tape.term(("Penalty", ""), normal, [node, tape.scalar(1.0)], 1.0)
    return _Deviates(tape)
