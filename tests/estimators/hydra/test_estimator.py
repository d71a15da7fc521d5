from dataclasses import replace

import numpy as np
import pytest

import mse
from estimators.hydra import HydraEstimator
from estimators.hydra.data import Assumptions
from estimators.hydra.likelihood.general import Likelihood
from estimators.hydra.simulation import stored_likelihood
from estimators.hydra.starts import scale_to_data
from mse.contracts import Dataset, Evidence, FitStatus, FleetData, Series, Streams
from mse.contracts.options import validated
from mse.datasets.files import write_dataset
from mse.errors import InputError
from mse.fitting.curvature import jacobian
from mse.fitting.optimiser import Bounds, minimise
from mse.fitting.uncertainty import standard_errors
from tests import experiments
from tests.gradients import assert_gradient
from tests.hydra_files import model, observed, settings, with_gaps, write

QUICK = {"retrospective": 0, "jitter": 0}


def options(**given):
    return validated(HydraEstimator.FileOptions, QUICK | given)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(tmp_path_factory.mktemp("hydra"), noise=[1, 1, 1])


@pytest.fixture(scope="module")
def dataset():
    return observed(model(last_age={"Sprat": 6, "Dab": 7, "Cod": 8}))


@pytest.mark.parametrize("given", [{}, {"compositions": "dirichlet", "targeting": True}])
@pytest.mark.parametrize("native", [False, True])
def test_the_gradient_of_every_parameter(dataset, folder, native, given):
    data = observed(model(data=folder)) if native else with_gaps(dataset)
    own = Likelihood(data, Assumptions.of(options(**given), data.biology))
    scale_to_data(own)
    x = own.tape.parameters.x
    assert_gradient(own.tape.evaluate, x + np.random.default_rng(1).normal(0, 0.1, len(x)))


@pytest.mark.parametrize("oddities", [{}, {"short_first_year": False, "frozen_outside": False}])
def test_at_the_stored_parameters_it_is_the_operating_model(folder, oddities):
    own, hydra = (
        stored_likelihood(folder, options(oddities=oddities))[0],
        model(data=folder, oddities=oddities),
    )
    found, truth = own.history().series, Series.of(hydra.history)
    for name in "ssb", "biomass", "recruits", "F":
        np.testing.assert_allclose(getattr(found, name), getattr(truth, name), rtol=1e-9)
    last = hydra.history[-1]
    totals = [fleet.expected(own.years)[-1] for fleet in own.fleets.taped]
    np.testing.assert_allclose(totals, [fleet.total for fleet in last.fleets], rtol=1e-9)
    for stomachs in own.stomachs:
        diet = last.diet[stomachs.classes[-10:]].reshape(10, 3, 10).sum(axis=2)[:, stomachs.prey]
        np.testing.assert_allclose(stomachs.shares()[-10:, :-1], diet, rtol=1e-9)
    true_forecast, f = hydra.forecast(hydra.start(Streams(1, 1))), np.full(3, 0.2)
    np.testing.assert_allclose(own.forecast().selectivity, true_forecast.selectivity, rtol=1e-9)
    np.testing.assert_allclose(own.forecast().mean_recruits, true_forecast.mean_recruits)
    assert own.forecast().project(f).catch == pytest.approx(true_forecast.project(f).catch, rel=0.2)


@pytest.mark.parametrize("native", [False, True])
def test_with_little_error_it_recovers_ssb_within_one_percent(folder, dataset, native):
    simulator = HydraEstimator.simulator(folder if native else dataset, options())
    trial = simulator.simulate(Streams(1, 1), 0.01, not native)
    recovery = simulator.refit(replace(trial, truth=None))
    assert recovery.status == FitStatus.CONVERGED
    errors = recovery.estimates.series.ssb / trial.truth.series.ssb - 1
    assert np.abs(errors[1:-3]).max() < 0.01
    assert set(trial.truth.parameters) <= set(recovery.estimates.parameters)
    assert np.array_equal(trial.truth.series.ssb, simulator.truth.series.ssb) == native


def test_standard_errors_are_what_the_objective_implies(dataset):
    """Adding t × SSB to an objective moves SSB by −t × its variance, to first order."""
    fit = HydraEstimator.reconstruct(dataset, options())
    errors, own, best = standard_errors(fit).series.ssb, fit.likelihoods[0], fit.optima[0].solution
    bounds = Bounds(own.tape.parameters.each("lower"), own.tape.parameters.each("upper"))

    def ssb(x):
        own.tape.move_to(x)
        return own.history().series.ssb

    slopes = jacobian(ssb, best.x)
    for place in (0, 0), (-5, 1), (-1, 2):
        tilt = 0.01 / errors[place]
        slope = tilt * slopes[:, *place]

        def tilted(x, slope=slope):
            value, gradient = own.tape.evaluate(x)
            return value + slope @ (x - best.x), gradient + slope

        start = best.inverse_hessian
        moved = minimise(tilted, best.x, bounds, tolerance=1e-5, inverse_hessian=start).x
        variance = (ssb(best.x) - ssb(moved))[place] / tilt
        assert errors[place] == pytest.approx(np.sqrt(variance), rel=0.02)


def test_it_recovers_the_operating_model_from_the_observers_data():
    hydra = model()
    data = observed(hydra, error_scale=0.01)
    found = HydraEstimator.fit(data, options())
    assert found.converged
    np.testing.assert_allclose(found.series.ssb, Series.of(hydra.history).ssb, rtol=0.01)
    value = {row["label"]: row["value"] for row in found.parameters}
    assert np.exp(value["log_vulnerability[Dab to Cod]"]) == pytest.approx(2, rel=0.02)
    assert np.exp(value["log_precision[Cod]"]) == pytest.approx(1e6, rel=0.25)
    eaten = [truth.extras["eaten"] for truth in hydra.history]
    np.testing.assert_allclose(found.eaten["Cod"], eaten, rtol=0.02)


def test_a_saved_data_set_is_fitted_and_reported(dataset, tmp_path):
    write_dataset(dataset, tmp_path / "data.nc")
    found = mse.fit(
        tmp_path / "data.nc", tmp_path / "out", model="hydra", retrospective=1, jitter=1
    )
    assert found.converged and found.retrospective[0].converged
    assert found.objective == pytest.approx(HydraEstimator.fit(dataset, options()).objective)
    assert found.jitter[0].objective == pytest.approx(found.objective)
    assert "Stomach data" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_givens_can_come_from_a_folder(folder):
    names = {"species_names": ["Cod", "Sprat", "Dab"], "gear_names": ["trawl", "seine"]}
    data = observed(model(data=folder, first_year=1990, **names))
    bare = Dataset(replace(data.biology, structure=None, covariates={}), data.observations)
    with pytest.raises(InputError, match="set givens to a folder"):
        HydraEstimator.fit(bare, options())
    with pytest.raises(InputError, match="Set gear_names"):
        HydraEstimator.fit(bare, options(givens=folder))
    found = HydraEstimator.fit(bare, options(givens=folder, gear_names=names["gear_names"]))
    assert found.objective == pytest.approx(HydraEstimator.fit(data, options()).objective)


def test_closures_and_late_data(dataset):
    data = with_gaps(dataset)
    estimator = HydraEstimator(HydraEstimator.Options(), data.biology)
    found = estimator.assess(Evidence(observations=data.observations, biology=data.biology))
    assert found.status == FitStatus.CONVERGED
    assert found.series.F[4, 1] == 0 < found.series.F[4, 2]
    assert found.series.F[-1, 0] == found.series.F[-3, 0]


@pytest.mark.parametrize("stop", ["separate", "first"])
def test_in_the_closed_loop(stop):
    rule = {"type": "constant_f", "F": {"Sprat": 0.3, "Dab": 0.05, "Cod": 0.4}}
    found = experiments.replicate(
        {"estimator": "hydra", "rule": rule},
        model=settings(stop=stop, recruitment={"sd": 0.02}),  # or no forecast could be close
        observations={"error_scale": 0.1},
        years=3,
    )
    assert not found["fit_status"].any()
    fished = slice(None) if stop == "separate" else slice(2)  # else Dab chokes the catch of Cod
    np.testing.assert_allclose(found["ssb_estimate"][:, fished], found["ssb"][:, fished], rtol=0.1)


def test_a_policys_bias_in_m_is_followed_and_other_changes_are_refused():
    policy = {"estimator": "hydra", "rule": "npfmc_tier3"}
    biased = policy | {"biology": {"natural_mortality": {"bias": {"Cod": 1.5}}}}
    life = experiments.pairing(biased, model=settings()).estimator._assumptions.life
    np.testing.assert_allclose(life.m1[:, -1], [0.3, 0.25, 0.3])
    with pytest.raises(InputError, match="the weight at age of Sprat was changed"):
        experiments.pairing(policy | {"biology": {"weight": {"bias": 1.2}}}, model=settings())


def test_what_it_cannot_fit_is_refused(dataset, folder):
    with pytest.raises(InputError, match="Hydra needs length bins"):
        experiments.pairing({"estimator": "hydra", "rule": "npfmc_tier3"})
    with pytest.raises(InputError, match="hold no lengths or diets"):
        HydraEstimator.fit(folder, options())
    with pytest.raises(InputError, match="estimate_m: Hydra takes M1 as given"):
        options(estimate_m=True)
    with pytest.raises(InputError, match="last_year: 1900 is not allowed"):
        HydraEstimator.fit(dataset, options(last_year=1900))
    with pytest.raises(InputError, match="5 years of data or more, not 1"):
        HydraEstimator.fit(dataset.through(dataset.biology.first_year), options())
    fleets = (FleetData(), FleetData(), *dataset.observations.fleets[2:])
    empty = Dataset(dataset.biology, replace(dataset.observations, fleets=fleets, stomachs=None))
    with pytest.raises(InputError, match=r"(?s)Sprat has no length.*no catch or index.*stomach"):
        HydraEstimator.fit(empty, options())
