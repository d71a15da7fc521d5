"""Agreement with Rceattle 3.3.1's own fits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import mse
from estimators.ceattle import CeattleEstimator
from estimators.ceattle.data import independent_sets
from estimators.ceattle.likelihood import Likelihood
from estimators.ceattle.options import Settings
from estimators.ceattle.predictions import history_of, totals_fit
from mse.fitting.fitted import descend
from mse.fitting.quick_check import polished_check, quick_check
from mse.fitting.solving import solve
from operating_models.ceattle.options import FitOptions
from operating_models.ceattle.reader import read
from tests.gradients import assert_gradient

FITS = {
    "bering_single": ("BS2017SS.xlsx", {}, 310),
    "bering_multi": ("BS2017MS.rda", {"predation": True}, 310),
    "bering_estimated_m": ("BS2017SS.xlsx", {"estimate_m": True}, 313),
    "goa_arrowtooth": ("GOAatf.rda", {}, 179),
    "goa_pollock": ("GOApollock.rda", {}, 316),
}
GEORGES_BANK = "GeorgesBank3sppTrijoulet.xlsx"
BY_SPECIES = ("Recruitment deviates", "Initial abundance deviates")
read_once = cache(read)


def table(reference, name, file):
    return pd.read_csv(reference / "ceattle" / name / f"{file}.csv")


def at_reference_parameters(reference, name):
    file, options, n_parameters = FITS[name]
    data = read_once(reference / "ceattle" / file)
    biology = data.dataset.biology
    fleets = dict(zip(data.fleet_codes, (fleet.name for fleet in biology.fleets), strict=True))
    values = {}
    for row in table(reference, name, "parameters").itertuples():
        owner = biology.species[int(row.species) - 1] if np.isnan(row.fleet) else fleets[row.fleet]
        at = [int(v) for v in (row.year, row.sex, row.age) if not np.isnan(v)]
        values[row.name, owner, *([] if row.name == "log_M1" else at)] = row.value
    settings = Settings.of(FitOptions(**options), biology)
    models = [
        Likelihood(data.dataset, settings, own) for own in independent_sets(biology, settings)
    ]
    for parameters in (model.tape.parameters for model in models):
        parameters.x = [values[b.name, b.owner, *at.values()] for b, at in parameters.entries()]
    assert sum(len(model.tape.parameters.x) for model in models) == len(values) == n_parameters
    return models, fleets


@pytest.mark.parametrize("name", FITS)
def test_components_at_the_reference_parameters(reference, name):
    models, fleets = at_reference_parameters(reference, name)
    found = {}
    for model in models:
        assert np.abs(model.tape.evaluate(model.tape.parameters.x)[1]).max() < 1e-5
        found |= model.tape.components()
    species = dict(enumerate(models[0].dataset.biology.species, 1))
    expected = {
        (component, (species if component in BY_SPECIES else fleets)[owner]): value
        for component, owner, value in table(reference, name, "objective").itertuples(index=False)
    }
    assert found == pytest.approx(expected, abs=1e-5, rel=0)


@pytest.mark.parametrize("name", FITS)
def test_numbers_and_predictions_at_the_reference_parameters(reference, name):
    models, fleets = at_reference_parameters(reference, name)
    for model in models:
        model.tape.forward()
    history = history_of(models)
    at_age = table(reference, name, "at_age").sort_values(["year", "species", "sex", "age"])
    np.testing.assert_allclose(history.numbers.ravel(), at_age["N"], rtol=1e-8)
    np.testing.assert_allclose(history.m2.ravel(), at_age["M2"], rtol=1e-8)
    series = table(reference, name, "series").sort_values(["year", "species"])
    for quantity in "ssb", "biomass", "recruits", "F":
        np.testing.assert_allclose(
            getattr(history.series, quantity).ravel(), series[quantity], 1e-8
        )
    predicted = pd.concat([table(reference, name, "index"), table(reference, name, "catch")])
    for i, (code, data) in enumerate(
        zip(fleets, models[0].dataset.observations.fleets, strict=True)
    ):
        if len(data.totals.year):
            own = totals_fit(history, i, data.totals, None)
            expected = predicted[predicted["fleet"] == code].set_index("year")["predicted"]
            years = own.year[own.fitted]
            np.testing.assert_allclose(own.predicted[own.fitted], expected[years], rtol=1e-8)


@pytest.mark.parametrize("name", FITS)
def test_gradient_beside_the_reference_parameters(reference, name):
    rng = np.random.default_rng(3)
    for model in at_reference_parameters(reference, name)[0]:
        x = model.tape.parameters.x
        directions = rng.standard_normal((12, len(x))) / np.sqrt(len(x))
        assert_gradient(model.tape.evaluate, x + rng.normal(0, 0.05, len(x)), directions, 1e-5)


@cache
def fitted(reference, name):
    file, options, _ = FITS[name]
    return mse.fit(reference / "ceattle" / file, retrospective=0, jitter=0, **options)


@pytest.mark.parametrize("name", FITS)
def test_default_starts_reach_the_reference_fit(reference, name):
    fit = fitted(reference, name)
    assert fit.converged
    assert fit.objective == pytest.approx(
        table(reference, name, "objective")["value"].sum(), abs=1e-4
    )
    np.testing.assert_allclose(
        fit.series.ssb.T.ravel(), table(reference, name, "series")["ssb"], 1e-4
    )


def test_standard_errors_of_ssb(reference):
    errors = fitted(reference, "bering_single").standard_errors
    expected = table(reference, "bering_single", "ssb_se")["ssb_se"]
    np.testing.assert_allclose(errors.ssb.T.ravel(), expected, rtol=1e-3)


def test_reference_points(reference):
    expected = {
        "unfished_ssb_per_recruit": [0.260333557, 1.24449281, 2.15726250],
        "F40": [0.335514, 0.226787, 0.116461],
        "F35": [0.438081, 0.280259, 0.139610],
        "mean_recruits": [33996211, 471791.3, 202910.7],
        "B40": [3540142, 234856, 175092],
        "next_ssb": [5793791, 227815.7, 359238.6],
        "next_catch_at_F40": [3917235, 160556, 56692],
    }
    found = fitted(reference, "bering_single").reference_points
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, err_msg=name)


def test_biomass_eaten_by_predators_is_what_m2_removes(reference):
    fit = fitted(reference, "bering_multi")
    at_age = table(reference, "bering_multi", "at_age").query("species == 1")
    z = at_age["F"] + at_age["M1"] + at_age["M2"]
    dead = (at_age["N"] * at_age["M2"] * (1 - np.exp(-z)) / z).to_numpy().reshape(-1, 12)
    expected = (dead * fit.biology.stocks[0].weight[:, 0]).sum(axis=1)
    np.testing.assert_allclose(sum(fit.eaten.values())[:, 0], expected, rtol=1e-5)


@pytest.mark.parametrize("last_year", range(2005, 2017))
@pytest.mark.parametrize("name", ["bering_single", "bering_multi"])
def test_every_earlier_last_year_converges_from_default_starts(reference, name, last_year):
    file, options, _ = FITS[name]
    dataset = read_once(reference / "ceattle" / file).dataset.through(last_year)
    with threadpool_limits(1):
        fit = CeattleEstimator.reconstruct(dataset, FitOptions(**options))
    assert fit.problems == ()
    assert fit.history.series.years[-1] == last_year


def test_the_older_layout_gets_a_fit_with_its_warnings(reference):
    fit = mse.fit(reference / "ceattle" / GEORGES_BANK, retrospective=0, jitter=0)
    assert any("no catch for 1973-1977, 2008-2014" in text for text in fit.warnings)


def test_both_verdicts_reject_a_survey_curve_that_is_a_step(reference):
    """It takes all of ages 2 and over, so age 1 alone is left to tell two parameters.

    The curve has a second optimum, so the search starts from the step.
    """
    dataset = read_once(reference / "ceattle" / GEORGES_BANK).dataset
    survey = next(fleet for fleet in dataset.biology.fleets if fleet.name == "Hake_FIC_Fall")
    inputs = CeattleEstimator(FitOptions(), dataset.biology).inputs(dataset)
    model = solve(CeattleEstimator.model, inputs, (survey.species,), 1e-2).restored()
    tape = model.tape
    tape.parameters["log_slope_up", survey.name].value[:] = 4.0
    tape.parameters["midpoint_up", survey.name].value[:] = 1.02
    solution = descend(model, 1e-4).solution
    assert solution.max_gradient < 1e-4
    for check in polished_check, quick_check:
        (problem,) = check(tape, solution, 1e-4).problems
        assert "do not determine log_slope_up[Hake_FIC_Fall" in problem
