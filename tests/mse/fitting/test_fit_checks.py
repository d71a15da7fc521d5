import json
from dataclasses import replace

import numpy as np
import pytest

import mse
from mse.contracts.fit import Refit
from mse.fitting.fit_checks import failures, fit_checks, headline
from mse.reports.fit_report import fit_report
from mse.reports.fit_tables import fit_outcome
from tests.systems import N_YEARS, fishery, simulate, survey

NOISY = {"log_sd": 0.1, "noise": 0.1, "sample_size": 200.0}


@pytest.fixture(scope="module")
def dataset():
    return simulate(fishery(**NOISY), survey(**NOISY), m=0.2).dataset


@pytest.fixture(scope="module")
def fit(dataset):
    return mse.fit(dataset, retrospective=3, jitter=0, estimate_m=True)


def with_residuals(totals, residuals):
    sd = totals.log_sd
    return replace(totals, observed=totals.predicted * np.exp(sd * residuals - sd**2 / 2))


def with_index(fit, residuals):
    catch, index = fit.totals
    return replace(fit, totals=(catch, with_residuals(index, residuals)))


def failed(fit):
    return {check.test for check in fit_checks(fit) if check.result == "failed"}


def test_a_sound_fit_is_green_and_shows_its_m(fit):
    page = fit_report(fit, fit_checks(fit))
    assert '<div class="good">\n<b>Converged, and no check failed.' in page
    (m,) = (own for own in fit.parameters if own["name"] == "log_M1")
    low, high = np.exp(m["value"] + 1.96 * m["se"] * np.array([-1, 1]))
    assert f"{low:.3g} to {high:.3g}" in page and "Estimated natural mortality" in page
    np.testing.assert_allclose(fit.natural_mortality["Fish"], np.exp(m["value"]))


def test_many_sound_fleets_seldom_fail_though_some_are_doubtful(fit):
    rng, index, ages = np.random.default_rng(1), fit.totals[1], fit.compositions[0]

    def drawn():
        totals = [with_residuals(index, own) for own in rng.standard_normal((8, N_YEARS))]
        shares = [rng.multinomial(200, ages.predicted) / 200 for _ in range(4)]
        compositions = [replace(ages, observed=own) for own in shares]
        own = replace(fit, totals=totals, compositions=compositions, retrospective=())
        return {check.result for check in fit_checks(own)}

    results = [drawn() for _ in range(300)]
    assert np.mean(["failed" in own for own in results]) < 0.07
    assert np.mean(["doubtful" in own for own in results]) > 0.5


def test_each_kind_of_misfit_fails_its_own_test(fit):
    turns, years = np.resize([1.0, -1.0], N_YEARS), np.arange(N_YEARS)
    assert failed(with_index(fit, turns)) == set()
    assert failed(with_index(fit, 2 * turns)) == {"sdnr"}
    assert failed(with_index(fit, np.where(years < 12, 1.0, -1.0))) == {"runs"}
    outlier = with_index(fit, np.where(years == 3, -4.5, turns / 2))
    (line,) = failures(fit_checks(outlier))
    assert "gear 1 index (-4.5 sd in 1994)" in line
    assert "failed: largest residual" in fit_outcome(outlier, fit_checks(outlier))


def test_a_catch_that_is_all_but_matched_has_no_runs_test(fit):
    smooth = with_residuals(fit.totals[0], np.linspace(-0.5, 0.5, N_YEARS))
    runs = next(own for own in fit_checks(replace(fit, totals=(smooth,))) if own.test == "runs")
    assert (runs.result, runs.note) == ("not tested", "the data are fitted almost exactly")


@pytest.mark.parametrize(
    ("m", "rho", "fails"),
    [(0.2, -0.14, False), (0.2, -0.2, True), (0.5, -0.2, False), (0.5, -0.29, True)],
)
def test_mohns_rho_is_held_to_the_range_of_the_stocks_life_history(fit, m, rho, fails):
    (stock,) = fit.biology.stocks
    stock = replace(stock, natural_mortality=np.full_like(stock.natural_mortality, m))
    series = replace(fit.series, ssb=(1 + rho) * fit.series.ssb)
    peel = Refit(objective=0.0, converged=True, series=series)
    own = replace(fit, biology=replace(fit.biology, stocks=(stock,)), retrospective=(peel,))
    assert failed(own) == ({"mohns_rho"} if fails else set())
    assert ("fails" in headline(own, fit_checks(own))) == fails


def test_a_failed_check_and_skipped_peels_are_told_everywhere(tmp_path):
    gears = fishery(**NOISY), survey(**NOISY | {"noise": 0.4})
    with pytest.warns(UserWarning, match="wider than the data's stated errors allow: gear 1 index"):
        fit = mse.fit(simulate(*gears, m=0.2).dataset, tmp_path, last_year=1998, jitter=0)
    summary, page = ((tmp_path / name).read_text() for name in ("fit.json", "report.html"))
    summary = json.loads(summary)
    key = {"test": "sdnr", "source": "gear 1", "data": "index"}.items()
    (check,) = (own for own in summary["checks"] if key <= own.items())
    assert check["value"] == pytest.approx(fit.totals[1].residuals.std(ddof=1))
    assert check["result"] == "failed" and summary["failed_checks"]
    assert '<div class="good">' not in page
    for text in page, fit_outcome(fit, fit_checks(fit)), summary["peel_notes"][0]:
        assert "2 of the 5 retrospective peels could not be made" in text
