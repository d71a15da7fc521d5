from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from mse.contracts import Advice, FitStatus, Streams
from mse.errors import InputError
from operating_models.herring import Herring
from tests import herring_files
from tests.experiments import replicate
from tests.herring_files import write_run

CALM = Streams(1, 1, calm=True)


@pytest.fixture(scope="module", params=["ls", "her"])
def folder(request, tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("runs") / request.param, request.param)


def built(folder, **settings):
    return Herring(Herring.Options(data=folder, **settings), 10)


@pytest.fixture(scope="module")
def model(folder):
    return built(folder)


def course(model, kind, value, n_years, streams=CALM):
    state, truths = model.start(streams), []
    for _ in range(n_years):
        truth, state = model.advance(state, Advice(kind, np.array([value])), streams)
        truths.append(truth)
    return truths, state


def test_the_projection_step_repeats_the_history(folder, model):
    true = herring_files.stock(folder.name)
    year = replace(
        model.forecast(model.start(CALM)),
        numbers=1000 * true.numbers[-2],
        weight=true.weight[-2] / 1000,
        catch_weight=true.catch_weight[-2] / 1000,
    )
    season = year.at_catch(true.catch[-2] * herring_files.TON)
    assert_allclose(season.ssb, true.ssb[-2], rtol=1e-8)
    assert_allclose(year.aged(season, 0)[1:], 1000 * true.numbers[-1, 1:], rtol=1e-8)
    assert_allclose(season.F, model.history[-2].F, rtol=1e-8)


@given(quota=st.floats(0, 3e5))
def test_a_quota_is_caught_where_it_can_be_and_nothing_goes_negative(model, quota):
    state = model.start(CALM)
    before = state.stocks.numbers.copy()
    truth, later = model.advance(state, Advice("catch", np.array([quota])), CALM)
    most = model.forecast(state).project([3.0]).catch[0]
    assert_allclose(truth.catch, min(quota, most), rtol=1e-12, atol=1e-9)
    assert 0 <= truth.F[0] <= 3 + 1e-12
    assert truth.ssb[0] > 0
    assert (later.stocks.numbers > 0).all()
    survivors = (before - truth.fleets[0].at_age[0]).sum() * np.exp(-herring_files.M[1])
    assert_allclose(later.stocks.numbers[1:].sum(), survivors)
    np.testing.assert_array_equal(state.stocks.numbers, before)


@given(f=st.floats(0, 2))
def test_f_is_the_share_of_mature_biomass_caught_and_the_forecast_is_exact(model, f):
    state, f = model.start(CALM), np.array([f])
    truth, later = model.advance(state, Advice("F", f), CALM)
    assert_allclose(truth.catch / truth.extras["mature_biomass"], -np.expm1(-f), atol=1e-12)
    assert_allclose(truth.F, f, atol=1e-12)
    forecast = model.forecast(state)
    assert_allclose(forecast.project(f), (truth.catch, truth.ssb))
    assert_allclose(forecast.advance(f, later.stocks.numbers[:1]).numbers, later.stocks.numbers)


@pytest.mark.parametrize("f", [0.0, 0.3, 2.5, 50.0])
def test_constant_recruitment_settles_at_the_per_recruit_values(folder, f):
    model = built(folder, recruitment={"mean": 1e5})
    truths, state = course(model, "F", f, 120)
    forecast = model.forecast(state)
    assert_allclose(truths[-1].ssb, 1e5 * forecast.ssb_per_recruit([f]), rtol=1e-10)
    assert_allclose(truths[-1].catch, 1e5 * forecast.yield_per_recruit([f]), rtol=1e-10)
    recruits = [truth.recruits[0] for truth in (*model.history, *truths)]
    assert_allclose(forecast.mean_recruits, np.mean(recruits))


@pytest.mark.parametrize("f", [0.0, 0.3])
def test_the_solved_equilibrium_is_where_a_calm_run_ends(model, f):
    last = course(model, "F", f, 400)[0][-1]
    assert_allclose(model.equilibrium()(np.array([f])), (last.catch, last.ssb), rtol=1e-8)


def test_recruits_come_from_the_runs_ricker_curve_three_years_on(tmp_path):
    model = built(write_run(tmp_path, "ls"), recruitment={"sd": 0})
    truths = [*model.history[-3:], *course(model, "F", 0.2, 6, Streams(1, 1))[0]]
    ssb, recruits = (
        np.array([getattr(t, name)[0] for t in truths]) for name in ("ssb", "recruits")
    )
    assert_allclose(recruits[3:], 15 * ssb[:-3] * np.exp(-1.6e-5 * ssb[:-3]))


def test_calm_recruitment_is_the_mean_of_the_draws(model):
    draws = [model.start(Streams(1, n)).stocks.numbers[0] for n in range(1, 3000)]
    assert_allclose(np.mean(draws), model.start(CALM).stocks.numbers[0], rtol=0.04)


def test_steepness_replaces_the_curve(folder):
    model = built(folder, recruitment={"species": {"Herring": {"steepness": 0.7, "mean": 2e5}}})
    assert_allclose(course(model, "F", 0.0, 200)[0][-1].recruits, 2e5, rtol=1e-6)
    with pytest.raises(InputError, match="unknown species 'Cod'"):
        built(folder, recruitment={"species": {"Cod": {}}})


def test_changes_act_on_the_truth_but_are_hidden_from_the_assessor(folder, model):
    changes = [{"of": "recruitment", "factor": 0.5}, {"of": "natural_mortality", "factor": 2}]
    changed = built(folder, changes=changes)
    plain, own = (course(m, "F", 0.0, 1, Streams(1, 1))[1].stocks for m in (model, changed))
    more_deaths = np.exp(-herring_files.M[1])
    assert_allclose(own.numbers / plain.numbers, [0.5, 0.5 * more_deaths, *[more_deaths] * 4])
    assert_allclose(changed.biology.stocks[0].natural_mortality[-1], herring_files.M[1])
    assert_allclose(changed.start(CALM).stocks.numbers, model.start(CALM).stocks.numbers)


def test_the_schema_predicts_the_eggs_from_the_spawners(model):
    survey = model.biology.fleets[1]
    truths = [*model.history, *course(model, "F", 0.2, 2)[0]]
    for truth, weight in zip(truths, survey.weight, strict=False):
        seen = truth.fleets[1]
        assert_allclose(seen.total, survey.model.catchability.value * (seen.at_age * weight).sum())


def test_ceattle_assesses_it_through_a_closure(folder):
    policy = {"estimator": "ceattle", "rule": {"type": "herring_threshold", "threshold": 1e9}}
    arrays = replicate(policy, model={"type": "herring", "data": str(folder)})
    assert (arrays["fit_status"] == FitStatus.CONVERGED).all()
    assert (arrays["catch"] == 0).all()
    assert abs(np.log(arrays["ssb_estimate"] / arrays["ssb"]).mean()) < 0.3


@pytest.mark.parametrize("exponential", [False, True])
@pytest.mark.parametrize("f", [0.0, 0.1, 1.5, 2.9])
def test_the_forecast_is_that_of_the_least_effort_that_reaches_f(model, f, exponential):
    year = replace(model.forecast(model.start(CALM)), exponential=exponential)
    season = year.at_effort(brentq(lambda e: year.at_effort(e).excess(f), 0, 1e6, xtol=1e-14))
    assert_allclose(year.project([f]), [[season.catch], [season.ssb]], rtol=1e-10)
