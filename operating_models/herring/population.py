"""The equations that turn parameters and catches into numbers at age."""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel

# HER bends what the fishery leaves of an age away from 0 once it is below this many thousand.
FEWEST_LEFT = 10.0
LEAST_SELECTIVITY = 1e-10  # in HER


@kernel
def left_after_catch(left: float, all_mature: bool) -> float:
    if all_mature or left >= FEWEST_LEFT:
        return left
    return FEWEST_LEFT / (2 - left / FEWEST_LEFT)


@kernel
def cohorts(
    recruits: Array,
    initial: Array,
    selectivity: Array,
    maturity: Array,
    mortality: Array,
    catch: Array,
    catch_weight: Array,
    all_mature: bool,
    numbers: Array,
    vulnerable: Array,
    left: Array,
    spawners: Array,
) -> None:
    """Fills the last four. `numbers` has a row for the year after the last, without recruits.

    `left` is what the catch leaves, which is negative if the stock cannot supply it.
    """
    n_years, n_ages = selectivity.shape
    for a in range(1, n_ages):
        numbers[0, a] = initial[a - 1]
    for y in range(n_years):
        numbers[y, 0] = recruits[y]
        biomass, survival = 0.0, np.exp(-mortality[y])
        for a in range(n_ages):
            vulnerable[y, a] = numbers[y, a] * selectivity[y, a]
            biomass += vulnerable[y, a] * catch_weight[y, a]
            numbers[y + 1, a] = 0.0
        for a in range(n_ages):
            caught = vulnerable[y, a] * catch[y] / biomass
            left[y, a] = numbers[y, a] - caught
            lost = caught if all_mature else caught * maturity[y, a]
            spawners[y, a] = numbers[y, a] * maturity[y, a] - lost
            survivors = left_after_catch(left[y, a], all_mature) * survival
            numbers[y + 1, min(a + 1, n_ages - 1)] += survivors


@kernel
def survivorship(mortality: float, age: int, n_ages: int) -> float:
    """Unfished numbers per recruit, `age` years after recruitment."""
    alive = np.exp(-mortality * age)
    return alive / -np.expm1(-mortality) if age == n_ages - 1 else alive


@kernel
def unfished_ssb_per_recruit(mortality: Array, maturity: Array, mean_weight: Array) -> float:
    """At the mean over years of mortality and of maturity."""
    n_years, n_ages = maturity.shape
    total, mean_mortality = 0.0, mortality.sum() / n_years
    for a in range(n_ages):
        per_mature_fish = survivorship(mean_mortality, a, n_ages) * mean_weight[a]
        for y in range(n_years):
            total += per_mature_fish * maturity[y, a] / n_years
    return total


@kernel
def her_ricker(
    log_r0: float, log_compensation: float, ssb_per_recruit: float
) -> tuple[float, float]:
    """α and β, from ln unfished recruits in millions and ln(compensation ratio − 1)."""
    compensation = 1 + np.exp(log_compensation)
    unfished_ssb = 1000 * np.exp(log_r0) * ssb_per_recruit
    return compensation / ssb_per_recruit, np.log(compensation) / unfished_ssb
