"""An accepted assessment as the truth: its history stands, and the future goes on from it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from mse.contracts import Advice, Dataset, FleetData, Observations, Series, Streams
from mse.contracts.estimates import StockEstimates
from mse.dynamics.equilibria import CALM
from mse.dynamics.estimates import estimated_series
from mse.experiment.loading import load
from mse.experiment.planning import plan
from mse.loop.assessor import first_assessment
from mse.loop.replicate import run_replicate
from tests.experiments import ASSESSED, PERFECT, experiment, small_model
from tests.imports import YEARS, assessed

CURVE = {"curve": "beverton_holt", "steepness": 0.8}


@pytest.fixture
def planned(tmp_path):
    def of(dataset, policy=PERFECT, observations=None, **settings):
        mse.observations(dataset, tmp_path / "data", overwrite=True)
        model = {"type": "ceattle", "data": str(tmp_path / "data")} | settings
        return plan(load(experiment({"only": policy}, model=model, observations=observations)))

    return of


@pytest.fixture
def truth(planned):
    return lambda dataset, **settings: planned(dataset, **settings).models["base"]


def with_estimates(dataset, **changes):
    return replace(dataset, estimates=(replace(dataset.estimates[0], **changes),))


def with_process_error(dataset, sd):
    numbers = dataset.estimates[0].numbers.copy()
    numbers[:, 1:, :, 1:] *= np.random.default_rng(1).lognormal(0, sd, numbers[:, 1:, :, 1:].shape)
    return with_estimates(dataset, numbers=numbers)


@pytest.mark.parametrize(("n_sexes", "f_ages"), [(1, (3, 6)), (2, None)])
def test_the_history_is_the_assessments_even_where_it_does_not_replay(truth, n_sexes, f_ages):
    dataset = with_process_error(assessed(n_sexes=n_sexes, f_ages=f_ages), 0.2)
    history, (expected,) = truth(dataset).history, estimated_series(dataset)
    for name, values in expected._asdict().items():
        assert_allclose([getattr(year, name)[0] for year in history], values, rtol=1e-12)


def test_f_keeps_its_measure_with_a_fishery_that_takes_other_ages(truth):
    dataset = assessed()
    biology, f = dataset.biology, dataset.estimates[0].F["Cod trawl"]
    bycatch = 0 * f + np.linspace(0.1, 0.3, 30)[:, None, None] * (np.arange(8) == 0)
    dataset = Dataset(
        replace(biology, fleets=(*biology.fleets, replace(biology.fleets[0], name="Shrimp"))),
        replace(dataset.observations, fleets=(*dataset.observations.fleets, FleetData())),
        estimates=with_estimates(dataset, F={"Cod trawl": f, "Shrimp": bycatch}).estimates,
    )
    model = truth(dataset, like_years=[2011, 2020])
    assert_allclose(Series.of(model.history).ssb[:, 0], estimated_series(dataset)[0].ssb)
    (at_age,) = model.forecast(model.start(CALM)).f_at_age(np.array([0.25]))
    assert at_age[2:6].mean() == pytest.approx(0.25) and at_age[0] > 0.1
    assert model.f_scale == "the mean over ages 3 to 6"


@pytest.mark.parametrize("f_ages", [(1, 4), None])
def test_an_assessor_finds_the_history_and_measures_f_as_the_original(planned, f_ages):
    policy = ASSESSED | {"rule": {"type": "constant_f", "F": 0.2}}
    own = planned(assessed(f_ages=f_ages, recruitment=CURVE), policy, {"error_scale": 0.01})
    pairing = own.pairings["base", "only"]
    assert first_assessment(pairing).series.ssb[-1] == pytest.approx(
        pairing.model.history[-1].ssb, rel=0.05
    )
    result = run_replicate(pairing, Streams(1, 1))
    assert_allclose(result.arrays["F"], 0.2, rtol=0.06)
    assert not own.cautions()


def test_the_history_is_sampled_as_the_real_surveys_were(planned):
    dataset = assessed()
    trawl, survey = dataset.observations.fleets
    surveyed = (YEARS >= 2000) & (YEARS % 2 == 0)
    stated = replace(survey.totals, log_sd=0.01 + 0 * survey.totals.log_sd).where(surveyed)
    thinned = FleetData(totals=stated, compositions=(survey.compositions[0].where(YEARS > 2014),))
    dataset = replace(dataset, observations=replace(dataset.observations, fleets=(trawl, thinned)))
    scenario = planned(dataset).scenarios["base"]
    first, second = (scenario.observer.history(Streams(1, r)).fleets[1] for r in (1, 2))
    assert_array_equal(first.totals.year, YEARS[surveyed])
    assert_array_equal(first.compositions[0].year, YEARS[-6:])
    assert (first.totals.value != second.totals.value).all()
    # The made-up survey has a log sd of 0.2, a q of 0.01 and a logistic selectivity.
    assert first.totals.log_sd == pytest.approx(0.2, abs=0.08)
    parameters = scenario.model.conditioning.history.parameters
    catchability = parameters.q[0, 1] * parameters.selectivity[1][0, :5]
    assert_allclose(catchability, 0.01 / (1 + np.exp(3 - 2.0 * np.arange(1, 6))), rtol=0.25)


def test_real_observations_come_with_their_starting_gap(planned):
    own = planned(assessed(recruitment=CURVE), ASSESSED, history_observations="real")
    pairing = own.pairings["base", "only"]
    real = assessed().observations.fleets[1].totals.value
    assert_array_equal(pairing.observer.history(Streams(1, 2)).fleets[1].totals.value, real)
    gap = first_assessment(pairing).series.ssb[-1, 0] / estimated_series(assessed())[0].ssb[-1]
    assert f"Cod ({gap:.2f} times that of 2020)" in " ".join(own.cautions())


def test_a_stock_without_a_survey_is_given_one_and_a_warning(planned):
    dataset = assessed(recruitment=CURVE)
    fleets = dataset.observations.fleets[0], dataset.observations.fleets[1].through(2005)
    dataset = replace(dataset, observations=replace(dataset.observations, fleets=fleets))
    assert not planned(dataset, PERFECT).cautions()
    own = planned(dataset, ASSESSED)
    sampled = own.scenarios["base"].sample_history.fleets
    assert [data.totals.year[[0, -1]].tolist() for data in sampled[1:]] == [
        [1991, 2005],
        [2001, 2020],
    ]
    assert "A survey is assumed" in own.cautions()[0]


@pytest.mark.parametrize(
    ("dataset", "settings", "sd"),
    [
        (assessed(), {}, 0.0),
        (assessed(survival_sd=np.full(8, 0.15)), {}, 0.15),
        (assessed(survival_sd=np.full(8, 0.15)), {"survival_sd": 0.3}, 0.3),
        (with_process_error(assessed(), 0.1), {}, 0.1 * 2**0.5),  # both ends of a step have error
    ],
)
def test_survival_has_the_assessments_process_error(truth, dataset, settings, sd):
    model = truth(dataset, **settings)
    calm = model.start(CALM).stocks.numbers
    errors = np.log([model.start(Streams(1, r)).stocks.numbers / calm for r in range(200)])[:, 1:]
    assert errors.std() == pytest.approx(sd, rel=0.12, abs=1e-12)
    assert errors.mean() == pytest.approx(0, abs=0.02)


def test_a_history_without_fishing_keeps_its_process_error(truth):
    dataset = with_process_error(assessed(survival_sd=np.full(8, 0.2)), 0.2)
    model = truth(with_estimates(dataset, F={"Cod trawl": 0 * dataset.estimates[0].numbers}))
    fished, never = model.start(Streams(1, 1)), model.start_never_fished(Streams(1, 1))
    assert_allclose(never.stocks.numbers, fished.stocks.numbers)


def test_replicates_take_the_draws_in_turn(truth):
    dataset = assessed(n_draws=4)
    model = truth(dataset, parameter_uncertainty=True)
    for replicate, draw in (1, 1), (3, 3), (4, 1):
        own = Series.of(model.history_of(model.start(Streams(7, replicate))))
        assert_allclose(own.ssb[:, 0], estimated_series(dataset, draw)[0].ssb)
    with pytest.raises(mse.InputError, match="holds no draws"):
        truth(assessed(), parameter_uncertainty=True)


def test_the_originals_curve_and_limit_hold_unless_others_are_set(truth):
    curve = {"curve": "ricker", "alpha": 0.9, "beta": 2e-5, "sd": 0.3}
    dataset = assessed(recruitment=curve, reference_points={"Blim": 9000.0})
    model = truth(dataset, recruitment={"sd": 0.5})
    (own,) = model.conditioning.recruitment
    assert (own.curve, own.alpha, own.beta, own.sd) == ("ricker", 0.9, 2e-5, 0.5)
    assert model.ssb_limits().tolist() == [9000]
    assert truth(dataset, recruitment=CURVE).conditioning.recruitment[0].curve == "beverton_holt"


def test_ssb_keeps_its_unit_in_the_results(tmp_path):
    dataset = assessed(ssb_unit="eggs", recruitment=CURVE, reference_points={"Blim": 5e12})
    stock = replace(
        dataset.biology.stocks[0], spawning_weight=dataset.biology.stocks[0].weight * 1e8
    )
    mse.observations(replace(dataset, biology=replace(dataset.biology, stocks=(stock,))), tmp_path)
    study = experiment(model={"type": "ceattle", "data": str(tmp_path)}, years=2, replicates=2)
    with pytest.warns(UserWarning, match="eggs against 5e.12 eggs"):
        mse.run(study, out=tmp_path / "out", workers=1)
    assert mse.open_results(tmp_path / "out")["ssb"].attrs["units"] == "eggs"
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "SSB (eggs)" in report and "SSB (t)" not in report


def as_assessments(model, observations):
    """A multispecies history as its stocks' single-species assessments would have it."""
    past = model.conditioning.history
    biology, classes = past.parameters.biology, past.parameters.classes
    m = past.parameters.m1 + past.m2
    stocks = tuple(
        replace(own, natural_mortality=classes.of(s, m), residual_mortality=classes.of(s, m))
        for s, own in enumerate(biology.stocks)
    )
    estimates = tuple(
        StockEstimates(
            numbers=classes.of(s, past.numbers)[None],
            F={
                fleet.name: (past.fleet_f[:, [i]] * past.parameters.selectivity[i]).reshape(
                    1, *fleet.weight.shape
                )
                for i, fleet in enumerate(biology.fleets)
                if fleet.species == s and fleet.kind == "fishery"
            },
        )
        for s in range(len(stocks))
    )
    return Dataset(replace(biology, stocks=stocks), observations, estimates=estimates)


@pytest.fixture(scope="module")
def made():
    """With its exact diets, year by year."""
    scenario = plan(load(experiment(model=small_model()))).scenarios["base"]
    observations, diets = scenario.sample_history, [year.diet for year in scenario.model.history]
    stomachs = replace(observations.stomachs, shares=np.array(diets))
    return scenario.model, as_assessments(scenario.model, replace(observations, stomachs=stomachs))


def test_a_diet_couples_the_stocks_without_changing_their_histories(truth, made):
    original, dataset = made
    coupled, apart = truth(dataset), truth(dataset, predation=False)
    assert_allclose(coupled.conditioning.history.m2, original.conditioning.history.m2, atol=1e-10)
    for name in "ssb", "catch", "F":
        assert_allclose(*([getattr(t, name) for t in own.history] for own in (coupled, apart)))

    def prey_after(model, predators_f):
        state = model.start(CALM)
        for _ in range(10):
            year, state = model.advance(state, Advice("F", np.array([0.2, predators_f])), CALM)
        return year.ssb[0]

    assert prey_after(apart, 0.0) == prey_after(apart, 1.0)
    assert prey_after(coupled, 0.0) < 0.9 * prey_after(coupled, 1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: {"ration": 30 * own.ration}, r"M2 of Prey exceeds its M at age 1.* in 2011"),
        (lambda own: {"ration": None}, "Hunter has a diet but no ration"),
    ],
)
def test_a_diet_that_cannot_be_met_is_refused(truth, made, change, message):
    dataset = made[1]
    prey, predator = dataset.biology.stocks
    biology = replace(dataset.biology, stocks=(prey, replace(predator, **change(predator))))
    with pytest.raises(mse.InputError, match=message):
        truth(replace(dataset, biology=biology))


def alone(dataset, s):
    """One stock's assessment, with no diet."""
    biology, observations = dataset.biology, dataset.observations
    own = [i for i, fleet in enumerate(biology.fleets) if fleet.species == s]
    fleets = tuple(replace(biology.fleets[i], species=0) for i in own)
    return Dataset(
        replace(biology, stocks=biology.stocks[s : s + 1], fleets=fleets),
        Observations(
            last_year=biology.last_year, fleets=tuple(observations.fleets[i] for i in own)
        ),
        estimates=dataset.estimates[s : s + 1],
    )


def test_the_bering_sea_fit_gives_back_its_m2(reference, truth, tmp_path):
    """Written as three imports and a diet table."""
    fitted = {"type": "ceattle", "data": "ceattle/BS2017MS.rda", "predation": True}
    original = load(experiment(model=fitted), reference).experiment.scenarios["base"]
    original = original.operating_model.build(1)
    whole, sources = as_assessments(original, original.real_observations), []
    for s, name in enumerate(whole.biology.species):
        mse.observations(alone(whole, s), tmp_path / name)
        sources.append(tmp_path / name)
    system = mse.import_assessment(sources)
    assert system.observations.mean_diet is None
    with_diet = replace(system.observations, mean_diet=whole.observations.mean_diet)
    model = truth(replace(system, observations=with_diet))
    m2 = original.conditioning.history.m2
    assert m2.max() > 0.5
    assert_allclose(model.conditioning.history.m2, m2, rtol=0, atol=1e-8)
    assert_allclose(Series.of(model.history).ssb, Series.of(original.history).ssb, rtol=1e-8)


def test_saithe_agrees_with_eqsim(reference):
    """The middle of the ranges over seeds that a separate implementation of this case gave."""
    study = plan(load("saithe_eqsim", reference / "imports" / "flr_ices_stocks"))
    pairing = study.pairings["hockey_stick", "F0.3077"]
    runs = [run_replicate(pairing, Streams(1, r)).arrays for r in range(1, 61)]
    # Any year after the 50th is as good as the last 50, which makes up for the few replicates.
    catch, ssb = (np.median([run[name][50:] for run in runs]) for name in ("catch", "ssb"))
    assert (catch, ssb) == pytest.approx((128_950, 265_000), rel=0.02)
