import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mse.commands.check import check_file
from mse.contracts import Advice, Series, Streams
from mse.dynamics.classes import Classes
from mse.dynamics.equilibria import CalmRun
from mse.dynamics.recruitment import curve_at
from tests.experiments import replicate
from tests.operating_models.sms import made_up as m
from tests.operating_models.sms.small import built, first_year, fished, small

STREAMS, CALM, F = Streams(1, 1), Streams(1, 1, calm=True), np.array([0.3, 0.2])


@pytest.fixture(scope="module")
def model():
    return built(small())


@given(st.tuples(st.floats(0, 2.5), st.floats(0, 2.5)))
def test_a_quota_is_taken_at_the_forecast_s_f(model, f):
    state, f = model.start(STREAMS), np.array(f).round(6)
    expected = model.forecast(state).project(f)
    truth, _ = model.advance(state, Advice("catch", expected.catch), STREAMS)
    assert_allclose([truth.catch, truth.ssb, truth.F], [*expected, f], rtol=1e-7)


@pytest.mark.parametrize("f", [[0.0, 0.0], [0.3, 0.2], [9.0, 0.1]])
def test_the_equilibrium_is_where_a_calm_run_ends(model, f):
    assert_allclose(model.equilibrium()(np.array(f)), CalmRun(model)(np.array(f)), rtol=1e-10)


def test_an_impossible_quota_stops_at_the_cap(model):
    state = model.start(STREAMS)
    before = state.stocks.numbers.copy()
    truth, later = model.advance(state, Advice("catch", np.array([1e12, 0.0])), STREAMS)
    assert list(truth.F) == [3, 0] and truth.catch[1] == 0 and (later.stocks.numbers >= 0).all()
    assert np.array_equal(state.stocks.numbers, before)


def test_f_is_the_mean_over_the_customary_ages(model):
    year = model.forecast(model.start(STREAMS))
    by_season = year.project_year(F).f[0][:, year.parameters.layout.slices[0]][:, 3:].mean(axis=1)
    assert_allclose(by_season, 0.3 * np.array([3, 0, 1, 2]) / 6)


def test_the_forecast_advances_as_the_model_does(model):
    truths, _ = fished(model, 2)
    following = model.forecast(model.start(STREAMS)).advance(F, truths[1].recruits)
    assert_allclose(following.project(F), [truths[1].catch, truths[1].ssb], rtol=1e-12)


@pytest.mark.parametrize("seasons", [1, 4])
def test_per_recruit_is_the_calm_equilibrium(seasons):
    settings = small(other_predators={}, seasons=seasons)
    del settings["species"]["Hunter"]["predator"], settings["species"]["Prey"]["fishery"]["seasons"]
    model = built(settings)
    truths, state = fished(model, 120, streams=CALM)
    last, forecast = truths[-1], model.forecast(state)
    assert_allclose(last.recruits, [2e6, 3e4])
    assert_allclose(forecast.ssb_per_recruit(F) * last.recruits, last.ssb, rtol=1e-9)
    assert_allclose(forecast.yield_per_recruit(F) * last.recruits, last.catch, rtol=1e-9)
    assert not model.extras and last.diet is None


@pytest.mark.parametrize("curve", ["ricker", "beverton_holt", "hockey_stick"])
def test_recruits_follow_the_year_s_own_ssb(curve):
    beta = 1e6 if curve == "hockey_stick" else 1e-6
    own = {"curve": curve, "alpha": 12.0, "beta": beta, "sd": 0}
    series = Series.of(fished(built(small(recruitment={"species": {"Prey": own}})), 4)[0])
    assert_allclose(series.recruits[:, 0], curve_at(curve, 12.0, beta, series.ssb[:, 0]))


def test_a_key_run_keeps_its_curves_unless_they_are_replaced(made_up_folder):
    recruitment = {"sd": 0, "species": {"Saithe": {"mean": 1234.0}}}
    truth = fished(built({"data": made_up_folder, "recruitment": recruitment}), 1, [0.2] * 4)[0][0]
    expected = [m.made_up().curve(s, ssb) for s, ssb in zip(m.STOCKS, truth.ssb, strict=True)]
    assert_allclose(truth.recruits, [expected[0], 1234, *expected[2:]])


def test_the_future_is_like_the_years_chosen(made_up_folder):
    year, truth = first_year({"data": made_up_folder, "like_years": [2008, 2008]}), m.made_up()
    cod, _, _, sprat = year.parameters.layout.slices[:4]
    assert_allclose(year.parameters.weight[0, 3, cod], truth.weight[2, 7, 3])
    assert_allclose(year.pattern[3, cod], truth.f[2, 7, 3] / truth.f[2, 7, :, 2:5].sum() * 3)
    # The sprat fishery was closed in that year.
    assert_allclose(
        year.pattern[0, sprat], truth.f[5, -1, 0, :4] / truth.f[5, -1, :, 1:3].sum() * 2
    )


def test_drivers_act_on_the_truth_but_not_on_a_calm_run(model):
    changes = [{"of": "natural_mortality", "factor": 2, "species": ["Hunter"]}]
    changes.append({"of": "recruitment", "factor": 0.5})
    driven = built(small(changes=changes, predator_abundance={"Seal": [3, 0]}))
    year, usual = (own.forecast(own.start(STREAMS)) for own in (driven, model))
    assert_allclose(year.recruits, usual.recruits / 2)
    assert_allclose(
        year.parameters.residual_m, usual.parameters.m1 * year.parameters.layout.by_class([1, 2])
    )
    assert_allclose(year.parameters.other_numbers, 3 * usual.parameters.other_numbers)
    assert fished(driven, 2)[0][1].extras["eaten"][1] == 0
    assert_allclose(driven.biology.other_predators[0].numbers[14:17, 0, 0], [20, 60, 0])
    calm = [Series.of(fished(own, 3, streams=CALM)[0]).ssb for own in (driven, model)]
    assert np.array_equal(*calm)


def test_a_covariate_shifts_recruitment():
    settings = small(covariates={"warmth": [4, 6]}, recruitment={"covariates": {"warmth": 0.2}})
    warm, usual = first_year(settings | {"climate": {"warmth": 7}}), first_year(settings)
    assert_allclose(warm.recruits / usual.recruits, np.exp(0.4))


def test_the_common_schema_keeps_ssb_catch_and_demand(model):
    state, biology = model.start(STREAMS), model.biology
    outcome, layout = state.stocks.project_year(F), state.stocks.parameters.layout
    truth, _ = model.advance(state, Advice("F", F), STREAMS)
    assert truth.diet.shape == (Classes(biology.food_web).size,) * 2 == (15, 15)
    for s, stock in enumerate(biology.stocks):
        numbers = state.stocks.numbers[layout.slices[s]][1:]
        assert stock.first_age == 1
        assert_allclose(numbers @ stock.ssb_per_fish()[15, 0], truth.ssb[s])
        assert_allclose(truth.fleets[2 * s].total, truth.catch[s])
        last = model.history[-1].fleets[2 * s]
        assert_allclose((last.at_age * biology.fleets[2 * s].weight[14]).sum(), last.total)
        # At mid-year, which is the start of the third season.
        seen = outcome.numbers[0, 2, layout.slices[s]][-1]
        assert_allclose(truth.fleets[2 * s + 1].at_age[0, -1], seen, rtol=2e-3)
    seal = biology.other_predators[0]
    assert_allclose((seal.numbers * seal.ration)[-1, 0], [20 * 500, 30 * 900])


@pytest.mark.parametrize("predation", [False, True])
def test_ceattle_assesses_it(predation):
    policy = {"estimator": {"type": "ceattle", "predation": predation}, "rule": "npfmc_tier3"}
    observations = {"error_scale": 0.1}
    result = replicate(policy, model=small(type="sms"), observations=observations, years=2)
    assert not result["fit_status"].any()
    assert_allclose(result["ssb_estimate"], result["ssb"], rtol=0.15)


def test_ceattle_assesses_a_run_with_the_north_sea_s_options(made_up_folder):
    policy = {"estimator": "ceattle", "rule": "npfmc_tier3"}
    result = replicate(policy, model={"type": "sms", "data": str(made_up_folder)}, years=2)
    assert not result["fit_status"].any()


def test_the_demo_is_valid():
    assert any("beverton_holt" in note for note in check_file("demo_sms", None, "sms"))
