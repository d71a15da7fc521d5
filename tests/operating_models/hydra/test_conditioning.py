"""A truth that is a fit to saved observations."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from mse.contracts import Advice, Dataset, Series, Streams
from mse.contracts.truth import QUANTITIES
from mse.datasets.files import write_dataset
from mse.dynamics.equilibria import CALM
from mse.errors import InputError
from mse.fitting import checked_fit
from tests import experiments
from tests.hydra_files import model, observed, with_gaps, write

QUICK = {"model": "hydra", "retrospective": 0, "jitter": 0}
RICKER = {"curve": "ricker", "beta": 1e-6}


def saved(dataset, path):
    write_dataset(dataset, path)
    return path


@pytest.fixture(scope="module")
def dataset():
    return observed(model())


@pytest.fixture(scope="module")
def file(dataset, tmp_path_factory):
    return saved(dataset, tmp_path_factory.mktemp("saved") / "hydra.nc")


@pytest.fixture(scope="module")
def drawing(file):
    return model(data=file, parameter_uncertainty=True, recruitment=RICKER)


def with_fleet(dataset, fleet, data):
    biology, observations = dataset.biology, dataset.observations
    return Dataset(
        replace(biology, fleets=(*biology.fleets, fleet)),
        replace(observations, fleets=(*observations.fleets, data)),
    )


def with_counting_survey(dataset):
    """A second survey of Dab, which counts fish and whose q is not stated."""
    fleet, data = dataset.biology.fleets[3], dataset.observations.fleets[3]
    fleet = replace(fleet, name="Dab count", in_numbers=True, model=type(fleet.model)())
    return with_fleet(dataset, fleet, data)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("plain", {}),
        ("plain", {"last_year": 2021, "compositions": "dirichlet", "survey_q_sd": 0.0}),
        ("gaps", {"targeting": True, "recruitment_sd": 0.4}),
        ("second survey", {}),
        ("from files", {}),
    ],
)
def test_the_history_is_the_fit(dataset, tmp_path, case, settings):
    cases = {
        "plain": lambda: dataset,
        "gaps": lambda: with_gaps(dataset),
        "second survey": lambda: with_counting_survey(dataset),
        "from files": lambda: observed(model(data=write(tmp_path / "files", noise=[1, 1, 1]))),
    }
    folder = saved(cases[case](), tmp_path / "saved")
    truth, fit = model(data=folder, **settings), mse.fit(folder, **QUICK, **settings)
    history, first = Series.of(truth.history), truth.history[0].year
    for name in "years", *QUANTITIES:
        assert_allclose(getattr(history, name), getattr(fit.series, name), rtol=1e-9)
    for totals in fit.totals:
        i = [fleet.name for fleet in truth.biology.fleets].index(totals.fleet.name)
        found = [truth.history[year - first].fleets[i].total for year in totals.year]
        assert_allclose(found, totals.predicted, rtol=1e-9)
        assert_array_equal(truth.real_observations.fleets[i].totals.value, totals.observed)
    assert_allclose([own.extras["M2"] for own in truth.history], fit.overall_m2, rtol=1e-9)


def test_the_projection_carries_on_from_the_fit(file, dataset):
    truth, fit = model(data=file, climate={"temperature": {"offset": 10.0}}), mse.fit(file, **QUICK)
    forecast = truth.forecast(truth.start(CALM))
    recruits = fit.series.recruits
    assert_allclose(forecast.recruits, recruits.mean(axis=0))
    sd = [own.sd for own in truth.conditioning.recruitment]
    assert_allclose(sd, np.log(recruits).std(axis=0, ddof=1))
    effort = Advice("effort", truth.conditioning.parameters.effort[-1])
    assert_allclose(truth.advance(truth.start(CALM), effort, CALM)[0].F, fit.series.F[-1])
    assert truth.gears == ("trawl", "seine") and truth.sampling == model().sampling
    # The ration doubles with every 10 °C.
    ration, temperature = truth.biology.stocks[2].ration, truth.biology.covariates["temperature"]
    assert_allclose(ration[:15], dataset.biology.stocks[2].ration)
    assert temperature[-1] > 15
    assert_allclose(ration[-1] / ration[14], 2 ** ((temperature[-1] - 9) / 10))


def test_draws_spread_as_the_fits_standard_errors(file, drawing):
    fit = mse.fit(file, **QUICK)
    starts = (drawing.start(Streams(1, replicate)) for replicate in range(1, 301))
    drawn = [start.replicate.conditioning.history.series for start in starts]
    spread = np.std([own.ssb[-1] for own in drawn], axis=0, ddof=1)
    assert_allclose(spread, fit.standard_errors.ssb[-1], rtol=0.15)
    # They are centred on the fit in log recruits, and not in SSB, which is a sum of lognormals.
    errors = np.log([own.recruits / fit.series.recruits for own in drawn])
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(drawn))).all()


def test_each_replicate_has_its_own_history_and_parameters(file, drawing):
    sent, streams = pickle.loads(pickle.dumps(drawing)), Streams(1, 1)
    first, second = sent.start(streams), sent.start(Streams(1, 2))
    assert_array_equal(first.stocks.numbers, drawing.start(streams).stocks.numbers)
    histories = [Series.of(sent.history_of(start)) for start in (first, second)]
    assert (histories[0].ssb != histories[1].ssb).all()
    forecasts = sent.forecast(first), sent.forecast(second)
    assert not np.allclose(*(own.suitability for own in forecasts))
    assert not np.allclose(*(own.selectivity for own in forecasts))
    # The projection starts from that history's survivors.
    life = drawing.conditioning.parameters.life
    survivors = first.stocks.numbers - np.outer(first.stocks.recruits, [1, 0, 0, 0])
    mature = life.weight / (1 + np.exp(-life.maturity_logit))
    assert_allclose((survivors * mature).sum(axis=1), histories[0].ssb[-1])
    best = model(data=file, recruitment=RICKER)
    assert_array_equal(sent.start(CALM).stocks.numbers, best.start(CALM).stocks.numbers)
    assert_array_equal(Series.of(sent.history).ssb, Series.of(best.history).ssb)


def test_the_never_fished_stock_follows_the_replicates_draw(drawing):
    state = drawing.start_never_fished(Streams(1, 1))
    fished = Series.of(drawing.history_of(drawing.start(Streams(1, 1))))
    never = state.replicate.conditioning.never_fished
    assert not never.series.F.any()
    assert_allclose(never.series.biomass[0], fished.biomass[0])
    gain = never.series.ssb / fished.ssb * np.exp(-1e-6 * (never.series.ssb - fished.ssb))
    assert_allclose(never.recruits[1:], fished.recruits[1:] * gain[:-1], rtol=1e-10)
    assert_array_equal(state.stocks.numbers[:, 1:], never.end[-1, :, 1:])


@pytest.mark.parametrize(
    ("stop", "observations"), [("separate", {}), ("first", {"stomachs": {"sample_size": 100}})]
)
def test_its_own_estimator_assesses_it_in_the_loop(file, stop, observations):
    found = experiments.replicate(
        {"estimator": "hydra", "rule": "npfmc_tier3"},
        model={"type": "hydra", "data": str(file), "parameter_uncertainty": True, "stop": stop},
        observations=observations,
        years=4,
    )
    assert not found["fit_status"].any() and found["catch"].all()


def test_workers_give_the_same_replicates(file, tmp_path):
    own = {"type": "hydra", "data": str(file), "parameter_uncertainty": True}
    experiment = experiments.experiment(model=own, years=2)
    alone, pooled = (
        mse.run(experiment, tmp_path / str(n), workers=n)["ssb"].values for n in (1, 2)
    )
    assert_array_equal(alone, pooled)


def test_an_unconverged_fit_is_refused_unless_it_is_allowed(file, monkeypatch):
    monkeypatch.setattr(checked_fit, "GRADIENT_LIMIT", 1e-30)
    with pytest.raises(InputError, match=r"did not converge.*allow_unconverged"):
        model(data=file)
    doubts = model(data=file, allow_unconverged=True).doubts
    assert any(doubt.startswith("It did not converge") for doubt in doubts)
    truth = {"type": "hydra", "data": str(file), "allow_unconverged": True}
    policies = {"closed": {"estimator": "perfect", "rule": "no_fishing"}}
    with pytest.warns(UserWarning, match="The fit behind the truth is in doubt"):
        mse.check({"scenarios": {"base": {"operating_model": truth}}, "policies": policies})


@pytest.mark.parametrize("setting", ["parameter_uncertainty", "allow_unconverged", "targeting"])
def test_truths_without_a_fit_refuse_its_settings(tmp_path, setting):
    for source in {}, {"data": write(tmp_path)}:
        with pytest.raises(InputError, match=f"{setting} can only be used with a fit"):
            model(**source, **{setting: True})


def test_what_cannot_be_a_truth_is_refused(file, dataset, tmp_path):
    with pytest.raises(InputError, match="first_year, last_age cannot be used with saved"):
        model(data=file, last_age=7, first_year=1990)
    bare = replace(dataset, biology=replace(dataset.biology, structure=None))
    with pytest.raises(InputError, match="holds no Hydra structure"):
        model(data=saved(bare, tmp_path / "bare"))
    twin = replace(dataset.biology.fleets[0], name="seine Sprat")
    twice = with_fleet(dataset, twin, dataset.observations.fleets[0])
    with pytest.raises(InputError, match="same species and gear"):
        model(data=saved(twice, tmp_path / "twice"))
    surveys = Dataset(
        replace(dataset.biology, fleets=dataset.biology.fleets[1::2]),
        replace(dataset.observations, fleets=dataset.observations.fleets[1::2]),
    )
    with pytest.raises(InputError, match="has no fishery"):
        model(data=saved(surveys, tmp_path / "surveys"))
