import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.contracts import Advice, Series, Streams
from mse.dynamics.equilibria import CALM, CalmRun
from mse.errors import InputError
from tests import experiments
from tests.hydra_files import LIFE_HISTORIES, model, settings, write

STREAMS = Streams(1, 1)
F = np.array([0.3, 0.2, 0.4])
MODELS = {}


def hydra(stop="separate"):
    return MODELS.get(stop) or MODELS.setdefault(stop, model(stop=stop))


def fished(own, kind, values, banned=None):
    advice = Advice(kind, np.array(values, dtype=float), banned)
    return own.advance(own.start(STREAMS), advice, STREAMS)[0]


def run(own, streams, n_years=5):
    state, truths = own.start(streams), []
    for _ in range(n_years):
        truth, state = own.advance(state, Advice("F", F), streams)
        truths.append(truth)
    return Series.of(truths)


def test_the_forecast_is_exact_and_the_state_is_not_changed():
    own = pickle.loads(pickle.dumps(hydra()))
    state = own.start(STREAMS)
    before, forecast = state.stocks.numbers.copy(), own.forecast(state)
    truth, later = own.advance(state, Advice("F", F), STREAMS)
    np.testing.assert_array_equal(state.stocks.numbers, before)
    np.testing.assert_allclose([*forecast.project(F), F], [truth.catch, truth.ssb, truth.F], 1e-12)
    older = forecast.advance(F, later.stocks.recruits)
    np.testing.assert_allclose(older.numbers, later.stocks.numbers, 1e-12)
    np.testing.assert_allclose(forecast.mean_recruits, Series.of(own.history).recruits.mean(axis=0))
    assert set(truth.extras) == set(own.extras) == set(own.history[0].extras)


def test_the_projection_carries_on_the_history():
    whole = model(history_years=16, first_year=2000, temperature=8.0, gears=steady_gears())
    part = model(history_years=15, first_year=2000, temperature=8.0, gears=steady_gears())
    streams = Streams(1, 0)  # those of the history
    truth, _ = part.advance(part.start(streams), Advice("effort", np.array([0.375, 0.3])), streams)
    np.testing.assert_allclose(truth.ssb, whole.history[-1].ssb, rtol=1e-11)


def steady_gears():
    return {name: gear | {"F": 0.3} for name, gear in LIFE_HISTORIES["gears"].items()}


@given(st.lists(st.sampled_from([0, 1e-3, 0.4, 1, 2, 1e3]), min_size=3, max_size=3))
def test_quotas_are_taken_where_they_can_be_and_f_is_capped(factors):
    quota = hydra().history[-1].catch * factors
    truth = fished(hydra(), "catch", quota)
    assert (np.isclose(truth.catch, quota, rtol=1e-9) | np.isclose(truth.F, 3)).all()
    assert (truth.F <= 3 + 1e-12).all() and (truth.ssb > 0).all()


@given(st.lists(st.floats(0.05, 1.5), min_size=3, max_size=3), st.sampled_from(["first", "last"]))
def test_a_gear_stops_at_its_first_or_last_quota(factors, stop):
    quota = hydra().history[-1].catch * factors
    truth = fished(hydra(stop), "catch", quota)
    used, extras = truth.catch / quota, truth.extras
    assert used[0] == pytest.approx(1)
    assert (max if stop == "first" else min)(used[1:]) == pytest.approx(1)
    gap = extras["over_quota"] - extras["choke"]
    np.testing.assert_allclose(gap, truth.catch - quota, atol=1e-8 * quota.max())
    np.testing.assert_array_equal(extras["limiting"], np.abs(used - 1) < 1e-6)
    assert truth.F[1] / truth.F[2] == pytest.approx(np.divide(*hydra().history[-1].F[1:]))


def test_a_closed_species_chokes_its_gear_or_is_caught_over_quota():
    quota = hydra().history[-1].catch * [1, 0, 1]
    first, last = (fished(hydra(stop), "catch", quota) for stop in ("first", "last"))
    np.testing.assert_allclose(first.catch, quota * [1, 0, 0])
    np.testing.assert_allclose(first.extras["choke"], quota * [0, 0, 1])
    assert first.extras["limiting"].tolist() == [1, 1, 0]
    assert last.extras["over_quota"][1] == last.catch[1] > 0
    assert not fished(hydra("last"), "catch", [0, 0, 0]).catch.any()


def test_effort_is_nominal_f_on_the_average_target():
    truth = fished(hydra(), "effort", [0.25, 0.1])
    selected = 1 / (1 + 19.0 ** -np.array([(21 - 12) / 8, (38.5 - 22) / 14, (87.5 - 45) / 30]))
    np.testing.assert_allclose(truth.F, selected * [0.1, 0.3 * (1 - 0.3 * 0.5), 0.2])
    assert pytest.approx(3) == fished(hydra(), "effort", [1e6]).F


def test_under_a_ban_nothing_is_landed_and_discards_survive_at_their_rate():
    free = fished(hydra(), "effort", [0.25, 0.1])
    banned = fished(hydra(), "effort", [0.25, 0.1], np.array([False, True, True]))
    assert banned.extras["landings"][1:].tolist() == [0, 0]
    np.testing.assert_allclose(banned.F, free.F * [1, 0.5 / 0.85, 1])
    np.testing.assert_allclose(banned.extras["dead_discards"][1:], banned.catch[1:])


def test_a_system_that_was_never_fished_can_be(tmp_path):
    own = model(data=write(tmp_path, effort=np.zeros((2, 12))))
    np.testing.assert_allclose(fished(own, "catch", [100, 200, 50]).catch, [100, 200, 50])


def test_per_recruit_is_the_long_run_of_one_recruit_a_year(tmp_path):
    own = model(data=write(tmp_path, eats=np.zeros((3, 3))))
    year = first = own.forecast(own.start(CALM))
    for _ in range(600):
        year = year.advance(F, np.ones(3))
    expected = [first.yield_per_recruit(F), first.ssb_per_recruit(F)]
    np.testing.assert_allclose(year.project(F), expected, rtol=1e-9)
    np.testing.assert_allclose(first.equilibrium(F, np.ones(3)), expected, rtol=1e-8)


@pytest.mark.parametrize("f", [0 * F, F, np.array([0.1, 3.0, 3.0])])
def test_the_equilibrium_is_where_a_calm_run_ends(f):
    own = model(stop="first", recruitment={"curve": "beverton_holt", "steepness": 0.5})
    np.testing.assert_allclose(own.equilibrium()(f), CalmRun(own)(f), rtol=1e-5)


def test_forcing_acts_but_not_on_a_calm_run():
    base = run(hydra(), STREAMS)
    halved = model(changes=[{"of": "recruitment", "factor": 0.5, "species": ["Dab"]}])
    np.testing.assert_allclose(run(halved, STREAMS).recruits[0], base.recruits[0] * [1, 0.5, 1])
    dying = model(changes=[{"of": "natural_mortality", "factor": 2.0, "species": ["Cod"]}])
    assert run(dying, STREAMS).ssb[0, 2] == pytest.approx(base.ssb[0, 2] * np.exp(-0.2))
    warm = model(climate={"temperature": 18.0})
    eaten = [fished(own, "F", F).extras["M2"][0] for own in (hydra(), warm)]
    assert eaten[1] / eaten[0] == pytest.approx(2, rel=0.03)
    np.testing.assert_array_equal(run(warm, CALM, 9).ssb, run(hydra(), CALM, 9).ssb)


def test_recruitment_is_replaced_for_one_species_and_only_in_the_projection(tmp_path):
    native = model(data=write(tmp_path))
    own = model(data=tmp_path, recruitment={"species": {"2": {"mean": 1234.0, "sd": 0.0}}})
    np.testing.assert_array_equal(own.history[-1].ssb, native.history[-1].ssb)
    recruits = run(own, STREAMS).recruits
    assert (recruits[:, 1] == 1234).all()
    np.testing.assert_array_equal(recruits[0, ::2], run(native, STREAMS).recruits[0, ::2])


def test_the_biology_by_age_gives_the_same_steady_state_as_the_lengths():
    lives = {k: life | {"recruitment_sd": 0.0} for k, life in LIFE_HISTORIES["species"].items()}
    own = model(species=lives, gears=steady_gears(), temperature=8.0, recruitment={})
    truth = own.history[-1]
    for s, stock in enumerate(own.biology.stocks):
        fishery, survey = own.biology.fleets[2 * s : 2 * s + 2]
        f = np.linspace(0.05, 0.6, 1101)[:, None] * fishery.fixed_selectivity[0]
        z = stock.natural_mortality[0] + f
        n = truth.recruits[s] * np.exp(z - z.cumsum(axis=1))
        n[:, -1] /= -np.expm1(-z[:, -1])
        seen = n * np.exp(-z * own.sampling[2 * s + 1].month / 12) * survey.fixed_selectivity[0]
        index = survey.model.catchability.value * seen @ survey.weight[0, 0]
        found = [
            n * f * -np.expm1(-z) / z @ fishery.weight[0, 0] / truth.catch[s],
            n * np.exp(-z) @ stock.ssb_per_fish()[0, 0] / truth.ssb[s],
            index / truth.fleets[2 * s + 1].total,
        ]
        assert np.abs(np.array(found) - 1).max(axis=0).min() < 0.03, stock.name


def test_diets_by_age_hold_what_is_eaten():
    truth = hydra().history[-1]
    assert np.isnan(truth.diet[:12]).all()
    assert (truth.diet[12:, 12:] == 0).all() and (truth.diet[12:].sum(axis=1) < 1).all()
    assert (truth.diet[12:, :12] > 0).any(axis=1).all()


def test_each_species_has_its_own_plus_group():
    mixed, young = model(last_age={"Cod": 3}), model(last_age=3)
    assert [stock.n_ages for stock in mixed.biology.stocks] == [10, 10, 3]
    np.testing.assert_array_equal(mixed.biology.stocks[2].weight, young.biology.stocks[2].weight)
    eaten = [own.history[-1].diet[-3:].sum(axis=1) for own in (mixed, young)]
    np.testing.assert_allclose(*eaten)
    (crowded,) = [note for note in mixed.notes if "last_age" in note]
    assert crowded.startswith("Ages 3 and over") and "SSB of Cod" in crowded


def test_a_species_fished_by_weight_loses_a_tonne_for_each_tonne_caught():
    usual, biology = hydra().biology, model(fished_by_weight=["Cod"]).biology
    for old, new in zip(usual.fleets, biology.fleets, strict=True):
        if new.kind == "fishery" and biology.species[new.species] == "Cod":
            np.testing.assert_allclose(new.weight, biology.stocks[new.species].weight)
            assert old.weight[0, 0, 0] > 1.1 * new.weight[0, 0, 0]
            tonnes = [(own.weight * own.fixed_selectivity)[0, 0] for own in (old, new)]
            np.testing.assert_allclose(*(x / x.sum() for x in tonnes))
        else:
            np.testing.assert_array_equal(new.weight, old.weight)
    with pytest.raises(InputError, match="Did you mean 'Cod'"):
        model(fished_by_weight=["Codd"])


@pytest.mark.parametrize("predation", [False, True])
def test_ceattle_assesses_it_in_the_loop(predation):
    policy = {"estimator": {"type": "ceattle", "predation": predation}, "rule": "npfmc_tier3"}
    # A forecast cannot know the year's own recruits, which spawn at its end.
    steady = settings(recruitment={"sd": 0.02})
    found = experiments.replicate(policy, model=steady, observations={"error_scale": 0.3}, years=2)
    assert not found["fit_status"].any()
    assert np.abs(np.log(found["ssb_estimate"] / found["ssb"])).max() < 0.35


def test_a_guild_rule_must_name_the_models_gears():
    rule = {"type": "guild_ramp", "gears": {"seine": {"guilds": ["Sprat"]}, "trawl": {}}}
    with pytest.raises(InputError, match="in this order: trawl, seine"):
        experiments.pairing({"estimator": "perfect", "rule": rule}, model=settings())
    rule["gears"] = dict(reversed(rule["gears"].items()))
    catch = experiments.replicate({"estimator": "perfect", "rule": rule}, model=settings())["catch"]
    assert catch[:, 0].all() and not catch[:, 1:].any()


def test_a_ban_reaches_the_fishery():
    rule = {"type": "guild_step", "unfished_biomass": 1e9, "efforts": [0.2] * 5}
    found = experiments.replicate({"estimator": "perfect", "rule": rule}, model=settings())
    assert found["dead_discards"].all() and not found["landings"].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gears": {}}, "gears: give at least one"),
        ({"gears": {"net": {"F": 1, "catches": {"Cods": {"length_50": 1}}}}}, "Did you mean 'Cod'"),
        ({"area": 2}, "area can only be used with data"),
        ({"last_age": {"Cods": 20}}, "last_age: .*Did you mean 'Cod'"),
        ({"stop": "frist"}, "Did you mean 'first'"),
        ({"recruitment": {"curve": "ricker"}}, "give steepness"),
    ],
)
def test_mistakes_in_life_histories_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        model(**changes)


def test_the_demo_can_be_used():
    assert any("first of its species' quotas" in note for note in mse.check("demo_hydra"))
