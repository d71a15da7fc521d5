"""Replicates that draw their parameters, against the fit's standard errors and plain replays."""

import pickle
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from mse.contracts import Advice, Streams
from mse.errors import InputError
from operating_models.herring import Herring
from tests.experiments import replicate
from tests.herring_files import edit, write_run

CALM, STREAMS = Streams(1, 1, calm=True), Streams(1, 1)


def fitted(folder):
    return mse.fit(folder, model="herring", retrospective=0, jitter=0)


def store_estimates(folder):
    """The made-up .par file holds the true parameters. A real one holds the estimates."""
    rows, fit = defaultdict(list), fitted(folder)
    for row in fit.parameters:
        rows[row["name"].split("_per_")[0]].append(row["value"])
    if (par := folder / "her.par").exists():
        leading = "log_M", "log_initial", "log_mean_recruits", "log_R0", "log_compensation"
        entries = {f"theta[{i}]": rows[name] for i, name in enumerate(leading, 1)} | {
            "log_rinit_devs": rows["initial_dev"],
            "log_rbar_devs": rows["recruit_dev"],
            "log_m_devs": rows["log_M_dev"],
            "mat_params[1]": rows["age_50"] + rows["age_95"],
            "log_slx_pars[1]": rows["log_midpoint"] + rows["log_spread"],
        }
    else:
        par = folder / "model.par"
        entries = {name: rows[name] for name in ("M", "mat_a", "mat_b", "gs_a", "gs_b")} | {
            "init_age_3": np.exp(rows["log_recruits"]),
            "init_pop": 100 * np.array(rows["initial"]),
            "log_alpha": rows["log_alpha"],
            "log_beta": [np.log(fit.stock_recruit["Herring"].beta)],
        }
    for label, values in entries.items():
        for position, value in enumerate(values):
            edit(par, label, position, f"{value:.12g}")
    return folder


@pytest.fixture(scope="module", params=["ls", "her"])
def folder(request, tmp_path_factory):
    run = write_run(tmp_path_factory.mktemp("runs") / request.param, request.param)
    return store_estimates(run)


def built(folder, **settings):
    return Herring(Herring.Options(data=folder, **{"parameter_uncertainty": True} | settings), 5)


@pytest.fixture(scope="module")
def model(folder):
    return built(folder)


def drawn(model, streams=STREAMS):
    return model.start(streams).replicate.conditioning


def drawn_ssb(model):
    """By replicate and year."""
    histories = (model.history_of(model.start(Streams(1, n))) for n in range(1, 501))
    return np.array([[truth.ssb[0] for truth in history] for history in histories])


def test_the_draws_are_centred_on_the_run(folder, model):
    """The made-up LS run confounds maturity with the level of all recruits."""
    assert_allclose(drawn_ssb(model).mean(axis=0), fitted(folder).series.ssb[:, 0], rtol=0.08)


@pytest.mark.parametrize("kind", ["ls", "her"])
def test_the_last_ssb_spreads_as_the_fit_says(tmp_path, kind):
    write_run(tmp_path, kind)
    if kind == "ls":  # its maturity is so loose that SSB is far from linear in it, so it is held
        for phase in 2, 5:
            edit(tmp_path / "bay.ctl", "phases", phase, "-1")
    ssb, fit = drawn_ssb(built(store_estimates(tmp_path)))[:, -1], fitted(tmp_path)
    assert ssb.std(ddof=1) == pytest.approx(fit.standard_errors.ssb[-1, 0], rel=0.15)


@pytest.mark.parametrize("run", ["her_2019", "ls_2016"])
def test_sitkas_draws_are_centred_on_the_run_and_spread_as_the_fit_says(reference, run):
    model, fit = (own(reference / "herring_sitka" / run) for own in (built, fitted))
    ssb, error = drawn_ssb(model), fit.standard_errors.ssb[-1, 0]
    assert ssb[:, -1].std(ddof=1) == pytest.approx(error, rel=0.15)
    assert ssb[:, -1].mean() == pytest.approx(model.history[-1].ssb[0], abs=error / 4)
    assert_allclose(ssb.mean(axis=0)[1:], fit.series.ssb[1:, 0], rtol=0.05)
    assert any("About 10% of draws have β = 0" in n for n in model.notes) == (run == "ls_2016")


def test_runs_without_random_variation_are_as_without_the_option(folder, model):
    plain = built(folder, parameter_uncertainty=False)
    assert model.history_of(model.start(CALM)) is model.history
    assert [year.ssb for year in model.history] == [year.ssb for year in plain.history]
    assert_array_equal(*(own.equilibrium()(np.array([0.2])) for own in (model, plain)))
    assert_array_equal(*(own.start_never_fished(CALM).stocks.numbers for own in (model, plain)))


def test_a_replicate_goes_on_from_its_own_history_at_its_own_rates(model):
    start, own, stored = model.start(STREAMS), drawn(model), model.conditioning
    year, truths = model.forecast(start), model.history_of(start)
    for name in "mortality", "maturity", "selectivity":
        assert_array_equal(getattr(year, name), getattr(own.history, name)[-1])
        assert not np.allclose(getattr(year, name), getattr(stored.history, name)[-1])
    assert_allclose([truth.catch for truth in truths], [truth.catch for truth in model.history])
    left = (own.history.numbers[-2] - truths[-1].fleets[0].at_age[0]) * np.exp(-year.mortality)
    assert_allclose(year.numbers[1:], [*left[:-2], left[-2:].sum()])
    (alpha, beta), parents = own.history.ricker, truths[-3].ssb[0]
    assert alpha != stored.history.ricker.alpha
    noise = np.exp(stored.recruitment[0].sd * STREAMS.normal("recruitment/Herring", start.year))
    assert_allclose(year.numbers[0], alpha * parents * np.exp(-beta * parents) * noise)


def test_another_curve_is_fitted_to_the_replicates_history(folder):
    own = drawn(built(folder, recruitment={"curve": "mean"}))
    assert_allclose(own.recruitment[0].alpha, own.history.recruits.mean())
    assert_allclose(own.recruitment[0].sd, np.log(own.history.recruits).std(ddof=1))


def test_the_never_fished_stock_has_the_replicates_recruits_and_mortality(folder):
    model = built(folder, recruitment={"curve": "mean"})
    history, numbers = drawn(model).history, model.start_never_fished(STREAMS).stocks.numbers
    survival = np.exp(-history.mortality[:-5:-1].cumsum())
    assert_allclose(numbers[1:5], history.recruits[:-5:-1] * survival)


def test_a_worker_gets_the_same_replicate(model):
    def first_ssb(own, streams):
        return own.advance(own.start(streams), Advice("F", np.array([0.2])), streams)[0].ssb

    there = pickle.loads(pickle.dumps(model))
    assert first_ssb(there, STREAMS) == first_ssb(model, STREAMS) != first_ssb(model, Streams(1, 2))


def test_perfect_knowledge_is_of_the_replicates_own_stock(folder):
    model = {"type": "herring", "data": str(folder), "parameter_uncertainty": True}
    arrays = replicate({"estimator": "perfect", "rule": "no_fishing"}, model=model)
    assert_allclose(arrays["ssb_estimate"], arrays["ssb"])


@pytest.mark.parametrize("kind", ["ls", "her"])
def test_stored_parameters_that_are_not_the_optimum_are_refused(tmp_path, kind):
    with pytest.raises(InputError, match=r"ends away from its \.par file, by up to .*% in SSB"):
        built(write_run(tmp_path, kind), allow_unconverged=True)


def test_a_stored_curve_that_is_not_the_optimum_is_refused_though_ssb_agrees(tmp_path):
    edit(store_estimates(write_run(tmp_path, "her")) / "her.par", "theta[5]", 0, "3")
    with pytest.raises(InputError, match=r"by up to [\d.]+% in the Ricker curve, so"):
        built(tmp_path)


def test_a_refit_that_does_not_converge_is_refused_unless_allowed(folder, monkeypatch):
    monkeypatch.setattr("mse.fitting.checked_fit.GRADIENT_LIMIT", 1e-30)
    with pytest.raises(InputError, match=r"did not converge.*allow_unconverged"):
        built(folder)
    model = built(folder, allow_unconverged=True)
    assert any("did not converge" in doubt for doubt in model.doubts)
    assert drawn(model).history.seasons.ssb[-1] != model.history[-1].ssb[0]
