"""The stages from parameters to numbers at age and recruitment, each forward beside its reverse."""

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.fitting.tape import Stage
from operating_models.herring.dynamics import (
    FEWEST_LEFT,
    cohorts,
    her_ricker,
    left_after_catch,
    survivorship,
    unfished_ssb_per_recruit,
)
from operating_models.herring.parameters import MILLION


@kernel
def _linear(x: Array, matrix: Array, offset: float, out: Array) -> None:
    for i in range(len(out)):
        total = offset
        for j in range(len(x)):
            total += matrix[i, j] * x[j]
        out[i] = total


@kernel
def _linear_reverse(
    x: Array, matrix: Array, offset: float, out: Array, d_x: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        for j in range(len(x)):
            d_x[j] += matrix[i, j] * d_out[i]


LINEAR = Stage(_linear, _linear_reverse)


@kernel
def _centred(x: Array, out: Array) -> None:
    mean = x.sum() / len(x)
    for i in range(len(x)):
        out[i] = x[i] - mean


@kernel
def _centred_reverse(x: Array, out: Array, d_x: Array, d_out: Array) -> None:
    mean = d_out.sum() / len(x)
    for i in range(len(x)):
        d_x[i] += d_out[i] - mean


CENTRED = Stage(_centred, _centred_reverse)


@kernel
def _scaled_exp(level: Array, deviation: Array, unit: float, out: Array) -> None:
    """unit × exp(level + deviation): HER's recruits (Martell 2016, T2.4), and its M."""
    for i in range(len(out)):
        out[i] = unit * np.exp(level[0] + deviation[i])


@kernel
def _scaled_exp_reverse(
    level: Array, deviation: Array, unit: float, out: Array, d_level: Array, d_dev: Array, d: Array
) -> None:
    for i in range(len(out)):
        d_level[0] += d[i] * out[i]
        d_dev[i] += d[i] * out[i]


SCALED_EXP = Stage(_scaled_exp, _scaled_exp_reverse)


@kernel
def _cohorts_reverse(
    recruits: Array,
    initial: Array,
    selectivity: Array,
    maturity: Array,
    mortality: Array,
    effort: Array,
    catch: Array,
    catch_weight: Array,
    all_mature: bool,
    numbers: Array,
    vulnerable: Array,
    caught: Array,
    left: Array,
    spawners: Array,
    d_recruits: Array,
    d_initial: Array,
    d_selectivity: Array,
    d_maturity: Array,
    d_mortality: Array,
    d_effort: Array,
    d_numbers: Array,
    d_vulnerable: Array,
    d_caught: Array,
    d_left: Array,
    d_spawners: Array,
) -> None:
    n_years, n_ages = selectivity.shape
    for y in range(n_years - 1, -1, -1):
        biomass, d_biomass, survival = 0.0, 0.0, np.exp(-mortality[y])
        for a in range(n_ages):
            biomass += vulnerable[y, a] * catch_weight[y, a]
        for a in range(n_ages):
            alive = left_after_catch(left[y, a], all_mature or len(effort) > 0)
            d_alive = d_numbers[y + 1, min(a + 1, n_ages - 1)] * survival
            d_mortality[y] -= d_alive * alive
            bend = 1.0 if alive == left[y, a] else (alive / FEWEST_LEFT) ** 2
            d_rest, d_spawning = d_left[y, a] + d_alive * bend, d_spawners[y, a]
            d_numbers[y, a] += d_rest + d_spawning * maturity[y, a]
            d_maturity[y, a] += d_spawning * (numbers[y, a] if all_mature else left[y, a])
            d_fish = d_caught[y, a] - d_rest - d_spawning * (1.0 if all_mature else maturity[y, a])
            if len(effort):
                d_numbers[y, a] -= d_fish * np.expm1(-effort[y] * selectivity[y, a])
                d_effort[y] += d_fish * left[y, a] * selectivity[y, a]
                d_selectivity[y, a] += d_fish * left[y, a] * effort[y]
            else:
                d_vulnerable[y, a] += d_fish * catch[y] / biomass
                d_biomass -= d_fish * caught[y, a] / biomass
        for a in range(n_ages):
            d_exposed = d_vulnerable[y, a] + d_biomass * catch_weight[y, a]
            d_numbers[y, a] += d_exposed * selectivity[y, a]
            d_selectivity[y, a] += d_exposed * numbers[y, a]
        d_recruits[y] += d_numbers[y, 0]
    for a in range(1, n_ages):
        d_initial[a - 1] += d_numbers[0, a]


COHORTS = Stage(cohorts, _cohorts_reverse)


@kernel
def _survivorship_slope(mortality: float, age: int, n_ages: int) -> float:
    """Of its logarithm, against mortality."""
    return -age - (1 / np.expm1(mortality) if age == n_ages - 1 else 0.0)


@kernel
def _first_year(born: Array, mortality: Array, out: Array) -> None:
    """N = the cohort's recruits × survivorship at the first year's M. Martell 2016, T2.3."""
    for i in range(len(out)):
        out[i] = born[i] * survivorship(mortality[0], i + 1, len(out) + 1)


@kernel
def _first_year_reverse(
    born: Array, mortality: Array, out: Array, d_born: Array, d_mortality: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        d_born[i] += d_out[i] * out[i] / born[i]
        d_mortality[0] += d_out[i] * out[i] * _survivorship_slope(mortality[0], i + 1, len(out) + 1)


FIRST_YEAR = Stage(_first_year, _first_year_reverse)


@kernel
def _her_curve(
    log_r0: Array,
    log_compensation: Array,
    mortality: Array,
    maturity: Array,
    weight: Array,
    log_alpha: Array,
    beta: Array,
) -> None:
    """ln α and β of `her_ricker`, which follow M and maturity."""
    per_recruit = unfished_ssb_per_recruit(mortality, maturity, weight)
    alpha, beta[0] = her_ricker(log_r0[0], log_compensation[0], per_recruit)
    log_alpha[0] = np.log(alpha)


@kernel
def _her_curve_reverse(
    log_r0: Array,
    log_compensation: Array,
    mortality: Array,
    maturity: Array,
    weight: Array,
    log_alpha: Array,
    beta: Array,
    d_log_r0: Array,
    d_log_compensation: Array,
    d_mortality: Array,
    d_maturity: Array,
    d_log_alpha: Array,
    d_beta: Array,
) -> None:
    n_years, n_ages = maturity.shape
    excess, d_log_beta = np.exp(log_compensation[0]), d_beta[0] * beta[0]
    d_log_r0[0] -= d_log_beta
    d_log_compensation[0] += (d_log_alpha[0] + d_log_beta / np.log1p(excess)) / (1 + 1 / excess)
    per_recruit = unfished_ssb_per_recruit(mortality, maturity, weight)
    d_per_recruit = -(d_log_alpha[0] + d_log_beta) / per_recruit
    mean, d_mean = mortality.sum() / n_years, 0.0
    for a in range(n_ages):
        d_mature = d_per_recruit * survivorship(mean, a, n_ages) * weight[a] / n_years
        slope = _survivorship_slope(mean, a, n_ages)
        for y in range(n_years):
            d_maturity[y, a] += d_mature
            d_mean += d_mature * maturity[y, a] * slope
    for y in range(n_years):
        d_mortality[y] += d_mean / n_years


HER_CURVE = Stage(_her_curve, _her_curve_reverse)


@kernel
def _ricker_residuals(
    recruits: Array, log_ssb: Array, log_alpha: Array, beta: Array, lag: int, out: Array
) -> None:
    """ln R − (ln α + ln SSB − β SSB), with SSB `lag` years before. Martell 2016, T1.12, T1.13."""
    for y in range(len(out)):
        predicted = log_alpha[0] + log_ssb[y] - beta[0] * np.exp(log_ssb[y])
        out[y] = np.log(recruits[y + lag]) - predicted


@kernel
def _ricker_residuals_reverse(
    recruits: Array,
    log_ssb: Array,
    log_alpha: Array,
    beta: Array,
    lag: int,
    out: Array,
    d_recruits: Array,
    d_log_ssb: Array,
    d_log_alpha: Array,
    d_beta: Array,
    d_out: Array,
) -> None:
    for y in range(len(out)):
        ssb = np.exp(log_ssb[y])
        d_recruits[y + lag] += d_out[y] / recruits[y + lag]
        d_log_ssb[y] += d_out[y] * (beta[0] * ssb - 1)
        d_log_alpha[0] -= d_out[y]
        d_beta[0] += d_out[y] * ssb


RICKER_RESIDUALS = Stage(_ricker_residuals, _ricker_residuals_reverse)


@kernel
def excess_catch_penalty(left: Array, d_left: Array) -> float:
    """0.01 Σ (N − C − 0.01)² in millions, where N − C < 0.01. her.tpl, updateStateVariables."""
    total = 0.0
    for i in range(len(left)):
        if left[i] < FEWEST_LEFT:
            millions = (left[i] - FEWEST_LEFT) / MILLION
            total += 0.01 * millions**2
            d_left[i] += 0.02 * millions / MILLION
    return total
