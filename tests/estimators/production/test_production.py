import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import mse
from estimators.production import ProductionEstimator
from estimators.production.data import FitInputs
from estimators.production.likelihood import Likelihood
from estimators.production.options import FileOptions
from estimators.production.population import Production
from mse import InputError
from mse.contracts import (
    Biology,
    Dataset,
    FitStatus,
    Fleet,
    FleetData,
    Observations,
    Stock,
    Streams,
    Totals,
)
from tests.experiments import pairing, replicate
from tests.gradients import assert_gradient

R, K, Q, START = 0.6, 1000.0, 0.3, 0.9
YEARS = np.arange(2001, 2031)
F = np.interp(YEARS, [2001, 2012, 2018, 2030], [0.05, 0.45, 0.05, 0.15])


def surplus(biomass, n):
    if n == 1:
        return R * biomass * np.log(K / biomass)
    return R / (n - 1) * biomass * (1 - (biomass / K) ** (n - 1))


def true_biomass(n=2):
    biomass = [START * K]
    for f in F:
        biomass.append(biomass[-1] + surplus(biomass[-1], n) - f * biomass[-1])
    return np.array(biomass)


def rows(value, log_sd=0.1, month=0.0, years=YEARS):
    ones = np.ones(len(years))
    return FleetData(
        totals=Totals(
            year=years, month=month * ones, value=value, log_sd=log_sd * ones, fitted=ones > 0
        )
    )


def dataset(n=2, log_sd=0.1, **fleets):
    """Without error. The survey is in April."""
    ones, biomass = np.ones((len(YEARS), 1, 2)), true_biomass(n)
    rates = dict.fromkeys(("natural_mortality", "residual_mortality"), 0.2 * ones)
    stock = Stock(
        name="Cod",
        first_age=1,
        weight=ones,
        spawning_weight=ones,
        maturity=ones[:, 0],
        female_share=ones[0, 0],
        **rates,
    )
    index = Q * biomass[:-1] ** 0.75 * biomass[1:] ** 0.25
    fleets = {"Trawl": rows(F * biomass[:-1]), "Survey": rows(index, log_sd, month=3)} | fleets
    kinds = {name: "survey" if name == "Survey" else "fishery" for name in fleets}
    described = tuple(Fleet(name=k, species=0, kind=kind, weight=ones) for k, kind in kinds.items())
    biology = Biology(first_year=2001, stocks=(stock,), fleets=described)
    return Dataset(biology, Observations(last_year=2030, fleets=tuple(fleets.values())))


def likelihood(data, **options):
    return Likelihood(FitInputs(data, FileOptions(**options)), 0)


@pytest.mark.parametrize("n", [0.6, 1, 2, 3.5])
@pytest.mark.parametrize("capacity", [3 * K, 0.8 * K])
def test_the_gradient_matches_finite_differences(n, capacity):
    own = likelihood(dataset(), shape=n, K=capacity, r=0.2)
    x = own.tape.parameters.x
    x = x + np.random.default_rng(1).normal(0, 0.05, len(x))
    if capacity < K:  # only the last catch is more than the stock can supply
        own.catch[:-1] /= 5
        own.catch[-1] = 2 * K
    assert_gradient(own.tape.evaluate, x, step=1e-5)
    assert own.supplies_catches == (capacity > K)


def test_the_objective_is_the_sum_of_its_normal_densities():
    own = likelihood(dataset(), r=0.5)
    x = np.array([*np.log([R, K, START]), *0 * F, np.log(Q)])
    medians = [0.5, 8 * (F * true_biomass()[:-1]).max(), 0.8]
    expected = norm.logpdf(x[:3], np.log(medians), [0.5, 1.0, 0.3]).sum()
    expected += 30 * (norm.logpdf(0, 0, 0.1) + norm.logpdf(0, -(0.1**2) / 2, 0.1))
    assert own.tape.evaluate(x)[0] == approx(-expected)


@pytest.mark.parametrize("n", [0.6, 1, 2, 3.5])
def test_reference_points_are_those_of_the_largest_surplus(n):
    forecast = Production(*(np.array([x], dtype=float) for x in (R, K, n, 400)))
    best = minimize_scalar(lambda b: -surplus(b, n), bounds=(1, K), options={"xatol": 1e-8})
    expected = {"Fmsy": -best.fun / best.x, "Bmsy": best.x, "MSY": -best.fun, "B0": K}
    assert {k: x[0] for k, x in forecast.reference_points().items()} == approx(expected)
    f, later = np.array([0.1]), forecast
    assert forecast.advance(f, 0).project(f).catch == approx(0.1 * (360 + surplus(400, n)))
    for _ in range(300):
        later = later.advance(f, 0)
    assert np.ravel(forecast.equilibrium(f, 0)) == approx(np.ravel(later.project(f)))


@pytest.mark.parametrize("n", [1, 2])
def test_exact_data_give_back_the_truth(n):
    fit = mse.fit(dataset(n, 1e-3), model="production", shape=n, process_sd=0, retrospective=1)
    assert fit.converged and abs(fit.mohns_rho()) < 1e-3
    assert np.exp([row["value"] for row in fit.parameters]) == approx([R, K, START, Q], rel=1e-3)
    assert fit.series.F[:, 0] == approx(F, rel=1e-3)
    assert fit.reference_points["next_ssb"] == approx(true_biomass(n)[-1], rel=1e-3)


def test_gaps_in_the_catch_are_filled_and_told():
    trawl = rows(np.arange(1.0, 30), years=YEARS[:-1])
    inputs = FitInputs(
        dataset(Trawl=trawl, Line=rows(np.full(2, 5.0), years=YEARS[-2:])), FileOptions()
    )
    assert inputs.catch(0)[-4:].tolist() == [27, 28, 34, 34]
    assert [note for note in inputs.notes if "no catch" in note] == [
        "Trawl has no catch in 2030: the nearest year's is used."
    ]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (dataset(Trawl=rows(0 * F)), {}, "needs a history of catches"),
        (dataset(), {"surveys": []}, "needs 3 survey indices"),
        (dataset(), {"catchability": {"Survy": 1}}, "Did you mean 'Survey'"),
        (dataset(), {"process_sd": {"Cd": 0.1}}, "Did you mean 'Cod'"),
        (dataset(), {"predation": True}, "has none"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        mse.fit(data, model="production", **options)


def test_a_self_test_with_process_error_is_centred_where_the_priors_are():
    options = FileOptions(r=R, K=K, initial_depletion=START)
    simulator, errors = ProductionEstimator.simulator(dataset(), options), []
    for number in range(1, 61):
        trial = simulator.simulate(Streams(1, number), 1.0, redraw_recruitment=True)
        assert approx(simulator.truth.series.F) == trial.truth.series.F
        recovery = simulator.refit(trial)
        assert recovery.status == FitStatus.CONVERGED
        errors.append(np.log(recovery.estimates.series.ssb[-1] / trial.truth.series.ssb[-1]))
    assert abs(np.median(errors)) < 0.1 and 0.05 < np.std(errors) < 0.4


def test_the_commands_write_their_reports(tmp_path, command):
    mse.observations(dataset(), tmp_path / "cod")
    common = tmp_path / "cod", "--model", "production", "--out"
    assert command("fit", *common, tmp_path / "fit", "--retrospective", 1)[0] == 0
    page = (tmp_path / "fit" / "report.html").read_text("utf-8")
    assert "Bmsy (t)" in page and "Recruits" not in page
    assert (
        command("self-test", *common, tmp_path / "test", "--replicates", 3, "--workers", 1)[0] == 0
    )
    assert "recruits" not in (tmp_path / "test" / "summary.csv").read_text("utf-8")


def test_in_the_loop_the_rule_gets_the_fits_own_points():
    policy = {"estimator": "production", "rule": {"type": "constant_f", "F": "Fmsy"}}
    run, own = replicate(policy, years=3), pairing(policy)
    data = Dataset(own.biology.through(2025), own.observer.history(Streams(1, 1)))
    points = mse.fit(data, model="production", retrospective=0, jitter=0).reference_points
    assert run["advice"][0] == approx(points["next_catch_at_Fmsy"], rel=1e-3)
    assert run["ssb_estimate"][0] == approx(points["next_ssb"], rel=1e-3)
    assert (run["fit_status"] == FitStatus.CONVERGED).all()
