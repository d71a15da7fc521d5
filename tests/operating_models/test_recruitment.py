"""What every operating model tells of its recruitment, and its history without fishing."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.contracts import Advice, Series, Streams
from mse.contracts.options import validated
from mse.dynamics.equilibria import CALM
from operating_models.ceattle import Ceattle
from operating_models.ceattle.dynamics import never_fished
from operating_models.herring import Herring
from operating_models.hydra import Hydra
from operating_models.hydra.recruitment import FORMS
from operating_models.sms import Sms
from tests import herring_files, hydra_files, sms_files
from tests.experiments import SPECIES
from tests.operating_models.sms.small import small

STREAMS = Streams(3, 2)
STEEP = {"curve": "beverton_holt", "steepness": 0.6}
MODELS = {"ceattle": Ceattle, "sms": Sms, "hydra": Hydra, "herring": Herring}
SIMULATED, NATIVE = ("ceattle", "sms", "hydra"), ("sms", "hydra", "herring")


def built(name, settings):
    """As a worker gets it."""
    return pickle.loads(pickle.dumps(MODELS[name](validated(MODELS[name].Options, settings), 8)))


def simulated(name, f=None, **settings):
    given = {
        "ceattle": {"history_years": 15, "species": SPECIES},
        "sms": small(),
        "hydra": hydra_files.LIFE_HISTORIES | {"temperature": 8.0},
    }
    given = copy.deepcopy(given[name]) | settings
    fisheries = [life["fishery"] for life in given["species"].values() if "fishery" in life]
    for fishery in [*fisheries, *given.get("gears", {}).values()]:
        fishery["F"] = fishery["F"] if f is None else f
    return built(name, given)


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    sms_files.write_run(root / "sms")
    hydra_files.write(root / "hydra", noise=[1, 1, 1])
    herring_files.write_run(root / "herring", "her")
    return lambda name, **settings: built(name, {"data": root / name} | settings)


def unfished(model, start, streams=STREAMS, n_years=6):
    state, truths = start(streams), []
    for _ in range(n_years):
        truth, state = model.advance(state, Advice("catch", 0 * model.history[0].ssb), streams)
        truths.append(truth)
    return Series.of(truths)


def over_curves(model, streams=CALM):
    """(year, species): projected recruits over what the model's told curves give."""
    later = unfished(model, model.start, streams)
    ssb, n = np.vstack([Series.of(model.history).ssb, later.ssb]), len(model.history)
    curves = enumerate(model.recruitment_curves())
    told = [curve.recruits(ssb[n - curve.lag : len(ssb) - curve.lag, s]) for s, curve in curves]
    return later.recruits / np.column_stack(told)


def test_a_stock_without_noise_that_was_never_fished_is_at_b0():
    cod = {"last_age": 12, "linf": 80, "k": 0.2, "maturity": {"age_50": 4.0}, "recruits": 1e5}
    cod |= {"natural_mortality": 0.25, "recruitment_sd": 0.0, "survey": {"age_50": 2.0}}
    cod |= {"fishery": {"age_50": 3.5, "F": 0.3}}
    model = built("ceattle", {"history_years": 150, "recruitment": STEEP, "species": {"Cod": cod}})
    assert_allclose(unfished(model, model.start_never_fished).ssb, 230_587, atol=0.5)


@pytest.mark.parametrize("name", SIMULATED)
def test_a_system_without_noise_that_was_never_fished_is_at_its_equilibrium(name):
    model = simulated(name, recruitment=STEEP | {"sd": 0.0}, history_years=150)
    b0 = model.equilibrium()(0 * model.history[0].ssb).ssb
    assert_allclose(unfished(model, model.start_never_fished).ssb / b0, 1, rtol=1e-6)
    assert np.abs(unfished(model, model.start).ssb[0] / b0 - 1).max() > 0.3


@pytest.mark.parametrize("name", SIMULATED)
def test_never_fished_is_the_same_system_with_a_history_of_no_fishing(name):
    recruitment = STEEP | {"autocorrelation": 0.7}
    settings = {"recruitment": recruitment, "changes": [{"of": "natural_mortality", "factor": 1.2}]}
    if name != "sms":
        recruitment["covariates"] = {"temperature": 0.2}
        settings |= {"temperature": [6, 9], "climate": {"temperature": {"sd": 1.0}}}
    fished, closed = simulated(name, **settings), simulated(name, f=0.0, **settings)
    expected = unfished(closed, closed.start).ssb
    for model in fished, closed:
        assert_allclose(unfished(model, model.start_never_fished).ssb, expected, rtol=1e-10)


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_replaying_ceattle_s_deviations_gives_the_simulation_without_fishing(first_age):
    """Fishing starts within the history, so that its first numbers are unfished."""
    hunter = SPECIES["Hunter"] | {"first_age": first_age, "spawn_month": 0}
    hunter["maturity"] = {"age_50": 4.5, "width": 0.4}
    species = copy.deepcopy(SPECIES | {"Hunter": hunter})
    made = simulated("ceattle", [0, 0.6], recruitment=STEEP, species=species).conditioning
    replayed = never_fished(made.history, made.recruitment)
    assert_allclose(replayed.numbers, made.never_fished.numbers, rtol=1e-9)
    assert_allclose(replayed.z, made.never_fished.z, rtol=1e-9)


def test_replaying_sms_s_deviations_gives_the_simulation_without_fishing():
    made = simulated("sms", [0, 0.6], recruitment=STEEP).conditioning
    replayed = replace(made, never_fished=None).never_fished_numbers()
    assert_allclose(replayed, made.never_fished, rtol=1e-9)


def test_a_fit_that_was_never_fished_has_the_replicate_s_own_recruits(reference):
    data = reference / "ceattle" / "BS2017SS.xlsx"
    model = built("ceattle", {"data": data, "parameter_uncertainty": True})
    for streams in CALM, STREAMS:
        fished, never = model.start(streams).stocks, model.start_never_fished(streams).stocks
        assert_allclose(never.recruits, fished.recruits, rtol=1e-12)
        pollock = model.biology.stocks[0]
        survival = np.exp(-pollock.natural_mortality[0, 0, :6].cumsum())
        assert_allclose(never.numbers[1:7], fished.recruits[-2:-8:-1, 0] * survival)


@pytest.mark.parametrize("name", NATIVE)
def test_never_fished_meets_the_same_projected_deviations(native, name):
    model = native(name, recruitment={"curve": "mean", "autocorrelation": 0.8})
    twin, never = unfished(model, model.start), unfished(model, model.start_never_fished)
    assert_allclose(never.recruits, twin.recruits, rtol=1e-12)
    assert np.abs(never.ssb[0] / twin.ssb[0] - 1).max() > 0.1


@pytest.mark.parametrize("recruitment", [{}, {"sd": 0.1}, STEEP])
def test_hydra_s_files_without_effort_were_never_fished(tmp_path, recruitment):
    effort = np.zeros((2, hydra_files.YEARS))
    folder = hydra_files.write(tmp_path / "closed", noise=[1, 1, 1], effort=effort)
    closed = built("hydra", {"data": folder, "recruitment": recruitment})
    expected = unfished(closed, closed.start).ssb
    assert_allclose(unfished(closed, closed.start_never_fished).ssb, expected, rtol=1e-10)
    if recruitment != STEEP:  # which is fitted to each history
        folder = hydra_files.write(tmp_path / "fished", noise=[1, 1, 1])
        fished = built("hydra", {"data": folder, "recruitment": recruitment})
        assert_allclose(unfished(fished, fished.start_never_fished).ssb, expected, rtol=1e-10)


def test_hydra_replays_the_deviations_about_a_curve_that_replaces_its_own(native):
    model = native("hydra", recruitment={"curve": "ricker", "alpha": 9.0, "beta": 1e-5})
    fished, never = Series.of(model.history), model.conditioning.never_fished.series
    gain = never.ssb / fished.ssb * np.exp(-1e-5 * (never.ssb - fished.ssb))
    assert_allclose(never.recruits[1:], fished.recruits[1:] * gain[:-1], rtol=1e-10)


@pytest.mark.parametrize("kind", ["ls", "her"])
@pytest.mark.parametrize("beta", [None, 2e-5])
def test_herring_never_fished_matches_a_plain_replay(tmp_path, kind, beta):
    curve = {"curve": "mean"} if beta is None else {"curve": "ricker", "beta": beta}
    folder = herring_files.write_run(tmp_path, kind)
    model, true = (
        built("herring", {"data": folder, "recruitment": curve}),
        herring_files.stock(kind),
    )
    left = true.numbers - true.caught
    survival = np.append(true.numbers[1:, 1] / left[:-1, 0], np.exp(-herring_files.M[1]))
    numbers, ssb = true.numbers[0].copy(), []
    for y in range(len(survival)):
        numbers[0] = true.numbers[y, 0]
        if beta and y >= 3:
            numbers[0] *= (
                ssb[y - 3] / true.ssb[y - 3] / np.exp(beta * (ssb[y - 3] - true.ssb[y - 3]))
            )
        ssb.append(numbers * herring_files.MATURITY @ true.weight[y])
        numbers = survival[y] * np.array([0, *numbers[:-2], numbers[-2:].sum()])
    state = model.start_never_fished(STREAMS).stocks
    assert_allclose(state.numbers[1:], 1000 * numbers[1:], rtol=1e-7)
    assert_allclose(state.parents, ssb[-2:], rtol=1e-7)


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.parametrize("bias_correction", [True, False])
def test_the_curves_of_life_histories_give_mean_recruits(name, bias_correction):
    model = simulated(name, recruitment=STEEP | {"bias_correction": bias_correction})
    assert_allclose(over_curves(model), 1, rtol=1e-10)
    assert all(curve.made_history for curve in model.recruitment_curves())
    assert any("beverton_holt, alpha" in note for note in model.notes)


@pytest.mark.parametrize("name", NATIVE)
def test_the_curves_of_native_files_give_mean_recruits(native, name):
    first = native(name).history[0].year
    years = first + 4, first + 10
    for recruitment in {}, {"years": years}, STEEP | {"years": years}:
        model = native(name, recruitment=recruitment)
        # Hydra's first projected recruits follow the history's last covariates.
        assert_allclose(over_curves(model)[1:], 1, rtol=1e-10)
        for curve in model.recruitment_curves():
            assert curve.made_history == (name == "hydra" and "curve" not in recruitment)
            assert curve.years == years or not recruitment


@pytest.mark.parametrize("form", FORMS)
def test_each_of_hydra_s_forms_is_told_and_kept(native, form):
    own, kept = (native("hydra", recruitment_form=form, recruitment=r) for r in ({}, {"sd": 0.0}))
    expected = unfished(own, own.start, CALM).recruits
    assert_allclose(unfished(kept, kept.start).recruits, expected, rtol=1e-10)
    if form == "egg_gamma":  # the history's mean SSB stands for its mean eggs
        past = own.conditioning.history
        told = [
            c.recruits(past.series.ssb[:, s].mean()) for s, c in enumerate(own.recruitment_curves())
        ]
        alpha, shape, beta = hydra_files.items()["curves"][0]
        eggs, climate = past.eggs.mean(axis=0), hydra_files.items()["x_recruitment"].mean(axis=1)
        factor = 1000 * np.exp(hydra_files.items()["w_recruitment"] @ climate)
        assert_allclose(told, factor * alpha * eggs**shape * np.exp(-beta * eggs))
    else:
        later = unfished(own, own.start, CALM)
        for s, curve in enumerate(own.recruitment_curves()):
            assert_allclose(curve.recruits(later.ssb[:-1, s]), later.recruits[1:, s], rtol=1e-10)


@pytest.mark.parametrize("name", NATIVE)
@pytest.mark.parametrize("by_species", [False, True])
def test_settings_that_name_no_curve_keep_the_model_s_own(native, name, by_species):
    own, ssb = native(name), np.array([500.0, 5e3, 2e4])
    first = own.history[0].year
    settings = [{"sd": 0.2}, {"autocorrelation": 0.5}, {"autocorrelation": "fitted"}]
    settings += [{"bias_correction": False}, {"bias_correction": True}]
    settings += [{"years": (first + 2, first + 9)}] * (name != "herring")
    settings += [{"covariates": {"temperature": "fitted"}}] * (name == "hydra")
    for given in settings:
        each = {"species": dict.fromkeys(own.biology.species, given)}
        model = native(name, recruitment=each if by_species else given)
        for kept, curve in zip(model.recruitment_curves(), own.recruitment_curves(), strict=True):
            level = kept.recruits(ssb) / curve.recruits(ssb)
            assert_allclose(level, 1 if "autocorrelation" in given else level[0], rtol=1e-10)


def test_hydra_s_own_curve_takes_noise_and_covariates(native):
    own = native("hydra")
    assert_allclose(
        np.log(over_curves(native("hydra", recruitment={"sd": 0.9}), STREAMS)[1:]) + 0.9**2 / 2,
        (np.log(over_curves(own, STREAMS)[1:]) + np.array([0.4, 0.5, 0.3]) ** 2 / 2)
        * (0.9 / np.array([0.4, 0.5, 0.3])),
    )
    for name in "temperature", "recruitment_1":
        recruitment = {"sd": 0.0, "covariates": {name: 0.2}}
        model = native("hydra", recruitment=recruitment, climate={name: {"offset": 2.0}})
        assert_allclose(over_curves(model, STREAMS)[1:], np.exp(0.4))
        for kept, curve in zip(model.recruitment_curves(), own.recruitment_curves(), strict=True):
            assert_allclose(kept.recruits(np.array([4e3])), curve.recruits(np.array([4e3])))


def test_years_set_the_level_of_a_constant_curve(native):
    model = native("hydra", recruitment_form="mean", recruitment={"years": (3, 8)})
    expected = Series.of(model.history).recruits[2:8].mean(axis=0)
    assert_allclose(unfished(model, model.start, CALM).recruits[0], expected)
