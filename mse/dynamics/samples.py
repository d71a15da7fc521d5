"""The samples of a fleet that gives one kind of composition, of both sexes together."""

import numpy as np

from mse.arrays import Array, Ints
from mse.contracts import Compositions, CompositionSampling, Sampling
from mse.contracts.observations import Axis


def sampling_of(log_sd: float, size: float, month: float = 0.0, axis: Axis = "age") -> Sampling:
    kind = CompositionSampling(axis=axis, sample_size=size, month=month)
    return Sampling(log_sd=log_sd, month=month, compositions=(kind,))


def age_compositions(years: Ints, shares: Array, size: float, month: float = 0.0) -> Compositions:
    months, sizes = np.full(len(years), month), np.full(len(years), size)
    return Compositions(
        year=years, axis="age", sexes="combined", month=months, sample_size=sizes, shares=shares
    )
