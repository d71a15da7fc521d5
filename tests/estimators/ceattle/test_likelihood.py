"""Every option has its gradient checked, and recovers a known truth from default starts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import dirichlet_multinomial, norm

from estimators.ceattle import CeattleEstimator
from estimators.ceattle.data import FitInputs, independent_sets
from estimators.ceattle.options import Settings
from estimators.ceattle.predictions import composition_fits, history_of
from mse.contracts import Catchability, FleetModel, Selectivity
from mse.fitting import likelihoods
from mse.fitting.solving import solve
from operating_models.ceattle.options import FitOptions
from operating_models.ceattle.predation import Bioenergetics
from tests.gradients import assert_gradient
from tests.systems import AGES, KNOWN_Q, N_YEARS, F, Hunter, fishery, logistic, simulate, survey

T = np.arange(N_YEARS)
WAVE = np.sin(T / 2)
DOME = logistic(1.8, 2.5) * (1 - logistic(1.0, 6.0))
STEPS = np.exp(np.cumsum([0, 0, 1.2, 0.5, -0.3, 0, 0])) * (AGES >= 2)
WOBBLY_STEPS = STEPS * np.exp(np.outer(0.2 * WAVE, AGES >= 3))[:, None]
BLOCKS = np.where(T < 10, 4, 2)
FLAT_TOP = np.array([0.1, 0.5, 1.0, 1.3, 1.3, 1.3, 1.3])
TEMPERATURE = 6 + 2 * np.cos(T)
FORAGING = np.full((N_YEARS, 1, 2), 150.0)


def selecting(curve, blocks=None, **form):
    model = FleetModel(selectivity=Selectivity(**form))
    return [fishery(selectivity=curve, model=model, blocks=blocks), survey()]


def with_second_survey(**settings):
    return [fishery(), survey(), survey(**settings)]


def catching(**form):
    return FleetModel(catchability=Catchability(**form))


def hunted(true_ration, **feeding):
    weight = np.tile(Hunter.weight, (N_YEARS, 1, 1))
    ration = Bioenergetics(**feeding).ration(weight, TEMPERATURE)
    return {"hunter": Hunter(true_ration=true_ration, ration=ration)}


def shared(gear, **form):
    return replace(gear, model=gear.model.model_copy(update={"selectivity": Selectivity(**form)}))


CUMULATIVE = {"form": "cumulative", "first_age": 2, "flat_from_age": 5}
SEXED = np.concatenate([logistic(1.5, 3.0), logistic(1.1, 3.8)], axis=1)
GRAMS_A_DAY = 0.05 * (1000 * Hunter.weight) ** 0.8
GEARS = {
    "double logistic": selecting(DOME, form="double_logistic"),
    "descending logistic": selecting(1 - logistic(1.0, 5.0), form="descending_logistic"),
    "fixed selectivity": selecting(DOME * (1.5 + WAVE)[:, None, None], form="fixed"),
    "nonparametric": selecting(
        FLAT_TOP / FLAT_TOP.mean(), form="nonparametric", flat_from_age=4, curvature_penalty=0.1
    ),
    "cumulative": selecting(STEPS / STEPS.max(), **CUMULATIVE),
    "cumulative at an age": selecting(
        STEPS / STEPS[2], **CUMULATIVE, scaling="ages", scaling_ages=(3, 3)
    ),
    "cumulative with deviations": selecting(
        WOBBLY_STEPS / WOBBLY_STEPS.max(axis=2, keepdims=True),
        **CUMULATIVE,
        variation="independent",
        variation_sd=0.5,
    ),
    "scaled to the maximum": selecting(
        DOME / DOME.max(), form="double_logistic", scaling="maximum"
    ),
    "scaled at an age": selecting(
        logistic(1.5, 3) / logistic(1.5, 3)[0, 0, 2], scaling="ages", scaling_ages=(3, 3)
    ),
    "scaled over ages": selecting(
        logistic(1.5, 3) / logistic(1.5, 3)[..., 2:5].mean(), scaling="ages", scaling_ages=(3, 5)
    ),
    "first age selected": selecting(logistic(1.5, 3) * (AGES >= 3), first_age=3),
    "blocks": selecting(
        logistic(np.where(T < 10, 1.5, 2.2), np.where(T < 10, 3, 2.2)), BLOCKS, variation="blocks"
    ),
    "independent selectivity": selecting(
        logistic(1.5 * np.exp(0.1 * WAVE), 3 + 0.4 * WAVE),
        variation="independent",
        variation_sd=0.5,
    ),
    "walking selectivity": selecting(
        logistic(1.5, 3 + 0.4 * WAVE), variation="random_walk", variation_sd=0.2
    ),
    "both limbs walking": selecting(
        logistic(1.8, 2.5 + 0.3 * WAVE) * (1 - logistic(1.0, 6.0 - 0.02 * T)),
        form="double_logistic",
        variation="random_walk",
        variation_sd=0.1,
    ),
    "rising limb walking": selecting(
        logistic(1.8, 2.5 + 0.3 * WAVE) * (1 - logistic(1.0, 6.0)),
        form="double_logistic",
        variation="rising_random_walk",
        variation_sd=0.2,
    ),
    "free q, in numbers": with_second_survey(q=0.02, model=catching(), in_numbers=True),
    "q with a prior": with_second_survey(q=0.6, model=catching(form="prior", value=0.8)),
    "analytic q": with_second_survey(q=0.37, model=catching(form="analytic")),
    "independent q": with_second_survey(
        q=0.5 * np.exp(0.2 * WAVE), model=catching(variation="independent", variation_sd=0.3)
    ),
    "walking q": with_second_survey(
        q=0.5 * np.exp(0.02 * T), model=catching(variation="random_walk", variation_sd=0.2)
    ),
    "shared selectivity and q": [
        fishery(),
        survey(),
        shared(survey(q=0.4, model=catching(group="a")), group="a"),
        shared(survey(q=0.4, model=catching(group="a"), sexes=(), month=2.0), group="a"),
    ],
    "estimated index sd": with_second_survey(
        noise=0.2, log_sd=0.5, model=KNOWN_Q.model_copy(update={"log_sd": "estimated"})
    ),
    "analytic index sd": with_second_survey(
        noise=0.2, log_sd=0.5, model=KNOWN_Q.model_copy(update={"log_sd": "analytic"})
    ),
    "estimated catch sd": [
        fishery(noise=0.1, log_sd=0.2, model=FleetModel(log_sd="estimated"), sample_size=1e6),
        survey(log_sd=0.0005, sample_size=1e6),
    ],
    "offset multinomial": [fishery(model=FleetModel(composition="offset_multinomial")), survey()],
    "Dirichlet-multinomial": with_second_survey(
        precision=0.2,
        sample_size=2000,
        model=KNOWN_Q.model_copy(update={"composition": "dirichlet_multinomial"}),
    ),
    "folded ages": [fishery(model=FleetModel(fold_ages=(2, 5))), survey()],
    "two fisheries, one closed for years": [
        fishery(),
        fishery(selectivity=logistic(2.0, 4.5), f=np.where((T > 8) & (T < 13), 0, F[::-1] / 2)),
        survey(),
    ],
}
CASES = {name: (gears, {}, {}) for name, gears in GEARS.items()} | {
    "estimated M": ([fishery(), survey()], {"m": 0.22}, {"estimate_m": True}),
    "M with a prior": ([fishery(), survey()], {"m": 0.22}, {"estimate_m": True, "m_prior_sd": 0.4}),
    "two sexes, spawning in June": (
        [
            fishery(selectivity=SEXED, sexes=("joint",)),
            survey(sexes=("female", "male", "combined")),
        ],
        {"n_sexes": 2, "spawn_month": 5.0},
        {},
    ),
    "fixed predator, given ration, yearly diet": (
        [fishery(), survey()],
        hunted(
            np.tile([4.0, 9.0], (N_YEARS, 1)), response="none", foraging=np.array([[[4.0, 9.0]]])
        ),
        {"predation": True},
    ),
    "exponential temperature response, estimated M": (
        [fishery(), survey()],
        hunted(
            np.outer(np.exp(0.06 * TEMPERATURE), GRAMS_A_DAY * 150 / 1000),
            response="exponential",
            foraging=FORAGING,
            intercept=0.05,
            exponent=-0.2,
            q10=0.06,
        )
        | {"m": 0.25},
        {"predation": True, "estimate_m": True},
    ),
}


def prepared(name):
    gears, truth, options = CASES[name]
    simulated = simulate(*gears, **truth)
    return simulated, Settings.of(FitOptions(**options), simulated.dataset.biology)


def jittered_model(name):
    simulated, settings = prepared(name)
    [members] = independent_sets(simulated.dataset.biology, settings)
    inputs = FitInputs(simulated.dataset, settings, [members])
    optimum = solve(CeattleEstimator.model, inputs, members, 1.0)
    model, x = optimum.likelihood, optimum.solution.x
    return model, x + np.random.default_rng(2).normal(0, 0.1, len(x))


@pytest.mark.parametrize("name", CASES)
def test_gradient_agrees_with_finite_differences(name):
    model, x = jittered_model(name)
    assert_gradient(model.tape.evaluate, x, step=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_known_parameters_are_recovered(name):
    gears, truth, options = CASES[name]
    simulated, _ = prepared(name)
    fit = CeattleEstimator.reconstruct(simulated.dataset, FitOptions(**options))
    history, parameters = fit.history, fit.history.parameters
    assert fit.problems == ()
    np.testing.assert_allclose(history.series.ssb[:, 0], simulated.ssb, rtol=0.015)
    np.testing.assert_allclose(parameters.m1[:, 0], truth.get("m", 0.3), rtol=0.015)
    np.testing.assert_allclose(history.m2[:, :7], simulated.m2, rtol=0.015)
    for i, gear in enumerate(gears):
        curve = parameters.selectivity[i].reshape(N_YEARS, -1, len(AGES))
        np.testing.assert_allclose(curve, np.broadcast_to(gear.selectivity, curve.shape), atol=0.03)
        if gear.f is None:
            np.testing.assert_allclose(parameters.q[:, i], gear.q, rtol=0.015)
        else:
            np.testing.assert_allclose(history.fleet_f[:, i], gear.f, rtol=0.04)
        if gear.noise:
            assert fit.log_sd[i] == pytest.approx(gear.noise, rel=0.05)
        if gear.precision:
            estimate = fit.likelihoods[0].tape.parameters["log_precision", f"gear {i}"].value[0]
            # 144 degrees of freedom give its log a standard error of 0.14.
            assert estimate == pytest.approx(np.log(gear.precision), abs=0.3)


def test_the_fixed_predator_matters():
    assert prepared("fixed predator, given ration, yearly diet")[0].m2[:, 0].min() > 0.01


def components_at_jitter(name):
    model, x = jittered_model(name)
    model.tape.evaluate(x)
    values = {key: model.tape.parameters[key].value.copy() for key in model.tape.parameters.blocks}
    return model, model.tape.components(), values


@pytest.mark.parametrize(
    ("name", "walks", "sds"),
    [
        ("independent selectivity", False, {"log_slope_dev_up": 2.0, "midpoint_dev_up": 0.5}),
        ("cumulative with deviations", False, {"sel_coef_dev": 0.5}),
        ("walking selectivity", True, {"log_slope_dev_up": 0.2, "midpoint_dev_up": 0.8}),
        (
            "both limbs walking",
            True,
            {"log_slope_dev_up": 0.1, "midpoint_dev_up": 0.4}
            | {"log_slope_dev_down": 0.4, "midpoint_dev_down": 0.1},
        ),
    ],
)
def test_selectivity_penalties_are_normal_densities(name, walks, sds):
    _, components, values = components_at_jitter(name)
    devs = {key: np.diff(values[key, "gear 0"], int(walks), axis=0) for key in sds}
    expected = -sum(norm.logpdf(devs[key], 0, sd).sum() for key, sd in sds.items())
    assert components["Selectivity deviates", "gear 0"] == pytest.approx(expected, rel=1e-12)


def test_blocks_have_no_penalty_and_priors_are_normal():
    assert ("Selectivity deviates", "gear 0") not in components_at_jitter("blocks")[1]
    _, components, values = components_at_jitter("M with a prior")
    expected = -norm.logpdf(values["log_M1", "Fish"][0], np.log(0.3), 0.4)
    assert components["Natural mortality prior", "Fish"] == pytest.approx(expected)


def shares_of(model, fleet):
    [fit] = composition_fits(history_of([model]), fleet, model.fleets[fleet])
    return fit.observed + 1e-5, fit.predicted + 1e-5


def test_offset_multinomial_is_the_divergence_from_the_observed_shares():
    model, components, _ = components_at_jitter("offset multinomial")
    observed, predicted = shares_of(model, 0)
    expected = -(20_000 * observed * np.log(predicted / observed)).sum()
    assert components["Composition data", "gear 0"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("log_precision", [-2.0, 6.0])
def test_dirichlet_multinomial_is_scipys_at_whole_counts(log_precision):
    counts, shares = np.array([[30.0, 0, 70]]), np.array([[0.2, 0.1, 0.7]])
    constant = gammaln(counts + 1).sum() - gammaln(101)
    term = likelihoods.dirichlet_multinomial
    value = constant + term(shares, np.array([log_precision]), counts, 0.0, 0 * shares, np.zeros(1))
    alpha = 100 * shares[0] * np.exp(log_precision)
    assert value == pytest.approx(-dirichlet_multinomial.logpmf([30, 0, 70], alpha, 100), rel=1e-8)
