import numpy as np
import pytest

from mse import InputError
from mse.contracts import Streams
from mse.dynamics.recruitment import Recruitment, StockRecruit, SystemRecruitment
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit

SSB = np.random.default_rng(1).uniform(200, 3000, 40)
TEMPERATURE = np.random.default_rng(2).normal(5, 1, 40)
CURVES = {
    "ricker": (lambda s: 30 * s * np.exp(-8e-4 * s), 8e-4),
    "beverton_holt": (lambda s: 30 * s / (1 + 2e-3 * s), 2e-3),
    "hockey_stick": (lambda s: 30 * np.minimum(s, 1100), 1100),
}


def history(recruits, first_age=2):
    years, covariates = np.arange(1980, 2020), {"T": TEMPERATURE}
    return RecruitHistory(
        years=years, ssb=SSB, recruits=recruits, first_age=first_age, covariates=covariates
    )


@pytest.mark.parametrize("curve", CURVES)
def test_a_fit_recovers_the_curve_and_its_covariate(curve):
    shape, beta = CURVES[curve]
    recruits = shape(np.roll(SSB, 2)) * np.exp(-0.3 * (TEMPERATURE - TEMPERATURE.mean()))
    given = Recruitment(curve=curve, covariates={"T": "fitted"})
    found = stock_recruit(given, history(recruits), 1.0)
    assert (found.alpha, found.beta, found.effects["T"]) == pytest.approx(
        (30, beta, -0.3), rel=1e-5
    )
    assert found.sd < 1e-6


@pytest.mark.parametrize("curve", CURVES)
def test_steepness_is_recruitment_at_a_fifth_of_unfished_ssb(curve):
    given = Recruitment(curve=curve, steepness=0.7, mean=5000.0, sd=0.0)
    found = stock_recruit(given, RecruitHistory.none({}), 0.4)
    assert found.expected(np.array([2000, 400]), {}) == pytest.approx([5000, 3500])


def test_the_default_is_the_arithmetic_mean_with_the_spread_of_the_logs():
    recruits = np.exp(TEMPERATURE)
    found = stock_recruit(Recruitment(), history(recruits), 1.0)
    assert (found.alpha, found.sd) == pytest.approx((recruits.mean(), TEMPERATURE.std(ddof=1)))
    recent = stock_recruit(Recruitment(years=(2010, 2019)), history(recruits), 1.0)
    assert recent.alpha == pytest.approx(recruits[-10:].mean())


@pytest.mark.parametrize(("corrected", "mean"), [(True, 100), (False, 100 * np.exp(0.125))])
def test_noise_is_stationary_with_the_stated_mean_spread_and_autocorrelation(corrected, mean):
    relation = StockRecruit(
        curve="mean", alpha=100, sd=0.5, autocorrelation=0.6, bias_correction=corrected
    )
    draws, deviation = [], 0.0
    for year in range(20_000):
        recruits, deviation = relation.draw(1.0, deviation, {}, Streams(1, 1), "Cod", year)
        draws.append(recruits)
    logs = np.log(draws)
    assert np.mean(draws) == pytest.approx(mean, rel=0.02)
    assert (logs.std(), np.corrcoef(logs[1:], logs[:-1])[0, 1]) == pytest.approx(
        (0.5, 0.6), abs=0.015
    )
    assert relation.draw(1.0, 0.3, {}, Streams(1, 1, calm=True), "Cod", 1)[0] == pytest.approx(mean)


def test_a_species_settings_lie_over_the_common_ones():
    given = SystemRecruitment(sd=0.3, curve="ricker", species={"B": {"sd": 0.9}})
    assert [(own.curve, own.sd) for own in given.each("AB")] == [("ricker", 0.3), ("ricker", 0.9)]


def test_conflicting_settings_are_refused():
    with pytest.raises(InputError, match="must be below 1"):
        stock_recruit(Recruitment(curve="beverton_holt", steepness=1.2), history(SSB), 1.0)
