"""Gradients against finite differences."""

import numpy as np
import pytest

from estimators.herring import population
from tests.tapes import checked_stage

RNG = np.random.default_rng(1)
TABLE = (5, 4)


def between(low, high, *shape):
    return RNG.uniform(low, high, shape)


def cohort_case(all_mature, catch, n_efforts=0):
    numbers = [between(50, 90, 5), between(20, 60, 3)]
    rates = [between(0.2, 1, *TABLE), between(0.2, 1, *TABLE), between(0.2, 0.6, 5)]
    rates.append(between(0.1, 2, n_efforts))
    fishery = [np.full(5, catch), between(0.1, 0.2, *TABLE), all_mature]
    return population.COHORTS, numbers + rates, fishery, [(6, 4), *[TABLE] * 4]


CASES = {
    "linear": (population.LINEAR, [between(0, 1, 4)], [between(-1, 1, *TABLE), 2.0], [(5,)]),
    "exp": (population.SCALED_EXP, [between(0, 1, 1), between(0, 1, 3)], [2.0], [(3,)]),
    "LS cohorts": cohort_case(True, 3.0),
    "HER cohorts": cohort_case(False, 1.0),
    "overdrawn HER cohorts": cohort_case(False, 14.0),
    "HER cohorts under F": cohort_case(False, np.nan, n_efforts=5),
    "first year": (population.FIRST_YEAR, [between(1, 2, 3), between(0.2, 0.6, 5)], [], [(3,)]),
    "curve": (
        population.HER_CURVE,
        [between(-6, -5, 1), between(1, 2, 1), between(0.2, 0.6, 5), between(0, 1, *TABLE)],
        [between(0.1, 0.2, 4)],
        [(1,), (1,)],
    ),
    "residuals": (
        population.RICKER_RESIDUALS,
        [between(1, 2, 5), between(0, 1, 3), between(0, 1, 1), between(0, 1, 1)],
        [2],
        [(3,)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_stage_has_the_right_reverse(case):
    stage, inputs, constants, shapes = CASES[case]
    checked_stage(stage, inputs, constants, *shapes)
