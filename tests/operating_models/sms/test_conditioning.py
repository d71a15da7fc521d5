import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

import mse
from estimators.sms import SmsEstimator
from mse.contracts import Series, Streams
from mse.errors import InputError
from mse.fitting import checked_fit
from operating_models.sms import conditioning
from operating_models.sms.reader import read
from tests.experiments import experiment, pairing
from tests.operating_models.sms import made_up as m
from tests.operating_models.sms.small import built, fished, small

CALM = Streams(1, 1, calm=True)
DRAWN = {"parameter_uncertainty": True}
# The made-up run's sms.par holds the values that its data were drawn from, and no optimum.
ANYWAY = DRAWN | {"allow_unconverged": True}


def starts(model, n):
    return [model.start(Streams(1, r)) for r in range(1, n + 1)]


def last_ssb(model, states):
    return np.array([model.history_of(state)[-1].ssb for state in states])


def fit_of(folder):
    return mse.fit(folder, model="sms", retrospective=0, jitter=0)


@pytest.fixture(scope="module")
def model(made_up_folder):
    return built({"data": made_up_folder} | ANYWAY)


@pytest.fixture(scope="module")
def states(model):
    return starts(model, 200)


@pytest.fixture(scope="module")
def baltic(reference):
    model = built({"data": reference / "sms_baltic"} | DRAWN)
    return model, starts(model, 500), fit_of(reference / "sms_baltic")


def test_the_baltic_s_last_ssb_spreads_as_its_standard_error(baltic):
    model, states, fit = baltic
    ssb = last_ssb(model, states)
    assert_allclose(ssb.std(axis=0, ddof=1), fit.standard_errors.ssb[-1], rtol=0.15)
    assert_allclose(ssb.mean(axis=0), model.history[-1].ssb, rtol=0.03)


def test_recruits_without_data_vary_no_more_than_recruitment_does(baltic):
    model, states, fit = baltic
    errors = (fit.standard_errors.recruits / fit.series.recruits)[-2:]
    sd = [relation.sd for relation in model.conditioning.recruitment]
    drawn = [state.replicate.conditioning.history.series.recruits[-2:] for state in states]
    assert errors[-1].min() > 2
    assert_allclose(np.log(drawn).std(axis=0), [errors[0], sd], rtol=0.1)
    assert sum("tell little of the recruits" in note for note in model.notes) == 2


def test_a_run_at_its_optimum_spreads_as_its_standard_errors(made_up_folder, monkeypatch):
    (optimum,) = SmsEstimator.reconstruct(made_up_folder, SmsEstimator.FileOptions()).likelihoods
    values = optimum.effects.values()
    monkeypatch.setattr(conditioning, "read_fitted", lambda path: (read(path), values))
    model, fit = built({"data": made_up_folder} | DRAWN), fit_of(made_up_folder)
    ssb = last_ssb(model, starts(model, 300))
    assert_allclose(ssb.std(axis=0, ddof=1), fit.standard_errors.ssb[-1], rtol=0.15)
    assert not any("sms.par" in note for note in model.notes)


def test_draws_are_about_the_stored_parameters(model, states):
    residuals = np.log(last_ssb(model, states) / m.made_up().ssb[m.OTHERS :, -1])
    assert (np.abs(residuals.mean(axis=0)) < 3 * residuals.std(axis=0) / len(states) ** 0.5).all()
    assert any("does not end at sms.par" in note for note in model.notes)


def test_the_history_and_a_calm_run_are_as_without_draws(model, made_up_folder):
    truths = [
        [*own.history, *fished(own, 3, [0.2] * 4, CALM)[0]]
        for own in (model, built({"data": made_up_folder}))
    ]
    assert_array_equal(*(Series.of(own).ssb for own in truths))


def test_each_replicate_has_its_own_parameters(states):
    def parts(state):
        own = state.replicate.conditioning
        yield from (state.stocks.numbers, state.stocks.pattern, *state.stocks.suitability)
        yield from (fleet.q for fleet in own.fleets if fleet.survey)
        yield from (x for curve in own.recruitment for x in (curve.alpha, curve.sd))

    for one, other in zip(parts(states[0]), parts(states[1]), strict=True):
        assert not np.array_equal(one, other)


def test_catchabilities_are_drawn_together_with_the_stocks(baltic):
    """So a replicate's future surveys continue the real ones."""
    model, states, fit = baltic
    normals = Streams(1, 1).generator("parameters", 0).standard_normal(len(fit.parameters))
    errors = sqrtm(fit.covariance) @ normals
    keys = [(row["name"], row["owner"]) for row in fit.parameters]
    best, drawn = model.conditioning, states[0].replicate.conditioning
    for s, name in enumerate(model.biology.species):
        change = np.log(drawn.history.series.recruits / best.history.series.recruits)[:-1, s]
        assert_allclose(change, errors[keys.index(("log_recruits", name)) :][:47], atol=1e-6)
    for fleet, own in zip(best.fleets[2:], drawn.fleets[2:], strict=True):
        ages = np.flatnonzero(fleet.q)
        entries = keys.index(("log_q", fleet.name)) + fleet.survey.q_group[ages]
        assert_allclose(np.log(own.q[ages] / fleet.q[ages]), errors[entries], atol=1e-6)


def test_a_run_s_own_curve_is_the_mean_of_the_drawn_recruits(model, states):
    fitted = np.array(m.YEARS) != 2005  # as in saithe's row of recruitment_years.in
    levels = [
        np.log(own.history.series.recruits[fitted, 1] / own.recruitment[1].alpha).mean()
        for own in [*(state.replicate.conditioning for state in states[:5]), model.conditioning]
    ]
    assert_allclose(levels, levels[-1], atol=1e-12)


def test_the_never_fished_start_is_the_replicate_s_own(model, states):
    """Saithe are no prey, and their recruits ignore SSB."""
    never = model.start_never_fished(Streams(1, 1)).stocks
    recruits = Series.of(model.history_of(states[0])).recruits[:, 1]
    place = never.parameters.layout.slices[1]
    survival = np.exp(-0.09 * (m.Q - m.REC + m.Q * np.arange(4)))
    assert_allclose(never.numbers[place][1:5], recruits[:-5:-1] * survival)


def test_a_worker_gets_the_same_draw(model):
    truths = [fished(own, 2, [0.2] * 4)[0] for own in (model, pickle.loads(pickle.dumps(model)))]
    assert_array_equal(*(Series.of(own).ssb for own in truths))


def test_a_run_starts_each_replicate_from_its_own_ssb(made_up_folder, tmp_path):
    settings = {"type": "sms", "data": str(made_up_folder)} | ANYWAY
    results = mse.run(experiment(model=settings, years=2), tmp_path, workers=1).load()
    assert (results["ssb"].isel(year=0).std("replicate") > 0).all()


def test_a_fit_that_ends_elsewhere_is_refused(made_up_folder):
    with pytest.raises(InputError, match=r"does not end at sms\.par.*allow_unconverged"):
        built({"data": made_up_folder} | DRAWN)


def test_a_fit_that_does_not_converge_is_refused_or_noted(made_up_folder, monkeypatch):
    monkeypatch.setattr(checked_fit, "GRADIENT_LIMIT", 1e-30)
    with pytest.raises(InputError, match="did not converge"):
        built({"data": made_up_folder} | DRAWN)
    assert any(
        "did not converge" in doubt for doubt in built({"data": made_up_folder} | ANYWAY).doubts
    )


@pytest.mark.parametrize("option", ANYWAY)
def test_life_histories_have_no_fit_to_draw_from(option):
    with pytest.raises(InputError, match=f"{option} can only be used with data"):
        built(small(**{option: True}))


def test_other_predators_can_be_those_of_other_years(made_up_folder):
    past = read(made_up_folder).parameters
    own = built({"data": made_up_folder, "other_predator_years": [1900, int(past.years[2])]})
    future, stocks = own.start(CALM).stocks.parameters, past.layout.is_assessed
    assert_allclose(future.other_numbers[0], past.other_numbers[:3].mean(axis=0))
    assert not np.allclose(future.other_numbers[0], past.other_numbers[-1])
    assert_array_equal(future.weight[0][:, stocks], past.weight[-1][:, stocks])
    with pytest.raises(InputError, match="other_predator_years: 1900 to 1901 holds no year"):
        built({"data": made_up_folder, "other_predator_years": [1900, 1901]})


def test_a_sampled_history_has_the_real_years_and_the_true_level(made_up_folder):
    settings = {"type": "sms", "data": str(made_up_folder)}
    real = built({"data": made_up_folder})
    own = pairing(
        model=settings | {"history_observations": "sampled"}, observations={"error_scale": 1e-4}
    )
    sampled = own.observer.history(Streams(1, 1)).fleets
    for i, data in enumerate(real.real_observations.fleets):
        assert_array_equal(sampled[i].totals.year, data.totals.year)
        assert_allclose(sampled[i].totals.month, data.totals.month)
        true = [truth.fleets[i].total for truth in real.history if truth.year in data.totals.year]
        assert_allclose(sampled[i].totals.value, true, rtol=1e-3)
