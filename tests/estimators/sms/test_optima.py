"""The descent from sms.par, and the search that large systems take."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from estimators.sms import SmsEstimator, likelihood, starts
from estimators.sms.data import FitInputs
from mse.contracts.fit import Refit
from mse.fitting import curvature
from mse.fitting.checked_fit import checked_fit
from mse.fitting.fitted import descend
from mse.fitting.rivals import jitter_cautions
from operating_models.sms.reader import read
from tests.sms_files import write_run

QUICK = {"model": "sms", "jitter": 0, "retrospective": 0}


@pytest.fixture(scope="module")
def usual(made_up_folder):
    return checked_fit(SmsEstimator.model, FitInputs(read(made_up_folder)))


def test_the_search_of_large_systems_gives_the_same_fit(usual, monkeypatch):
    monkeypatch.setattr(likelihood, "LARGE", 1)
    monkeypatch.setattr(curvature, "LARGE", 1)
    quick = checked_fit(SmsEstimator.model, FitInputs(replace(usual.inputs.run, stored=None)))
    assert quick.likelihoods[0].tape.rough_inverse and not quick.problems
    assert quick.objective == pytest.approx(usual.objective, abs=1e-6)
    assert_allclose(quick.covariance.diagonal(), usual.covariance.diagonal(), rtol=2e-3)


def test_a_rival_is_reported_and_the_stored_basin_is_the_result(
    usual, made_up_folder, tmp_path, monkeypatch
):
    def elsewhere(own, tolerance):
        """A pull on the sprat's recruits gives this search alone another optimum, a lower one."""
        own.effects.assign(own.run.stored)
        own.tape.forward()
        node = own.effects.node(("log_recruits", "Sprat"))
        target = node.value + 0.5

        def pull(x, d_x):
            d_x += 20 * (x - target)
            return 10 * ((x - target) ** 2).sum() - 500

        own.tape.term(("Pull", "Sprat"), pull, [node])
        yield descend(own, tolerance)

    assert usual.rival is None
    monkeypatch.setattr(SmsEstimator.model, "cold_starts", elsewhere)
    with pytest.warns(UserWarning, match=r"more than one optimum.* Sprat \(SSB \+"):
        fit = mse.fit(made_up_folder, tmp_path, **QUICK)
    assert fit.converged and fit.objective == pytest.approx(usual.objective, abs=1e-6)
    assert fit.rival.objective < fit.objective - 100
    assert "From the data alone" in (tmp_path / "report.html").read_text("utf-8")


def test_a_fit_is_compared_only_with_the_same_model_and_years(usual, tmp_path):
    def with_objective(value):
        return {
            "sms.par": lambda text: (
                f"# Objective function value = {value}\n" + text.partition("\n")[2]
            )
        }

    assert mse.fit(write_run(tmp_path, with_objective(usual.objective)), **QUICK).comparison.agrees
    write_run(tmp_path, with_objective(usual.objective - 1))
    with pytest.warns(UserWarning, match="The fit differs .* the objective is"):
        mse.fit(tmp_path, **QUICK)
    for changed in {"last_year": 2014}, {"predation": False}, {"spline": {"Cod": 5}}:
        assert mse.fit(tmp_path, **QUICK, **changed).comparison is None


def test_stored_estimates_are_cut_to_the_years_of_a_fit(usual):
    early = starts.start_at_stored(usual.inputs.through(2008), (0, 1, 2, 3))
    key = "log_recruits", "Cod"
    assert_allclose(early.tape.parameters[key].value, usual.inputs.run.stored[key][:8])


def test_jitter_tells_of_a_higher_optimum_only_if_ssb_differs(usual):
    series, species = usual.reported_series, usual.inputs.species_names

    def cautions(change, sprat, converged=True):
        own = replace(series, ssb=series.ssb * np.array([1, 1, 1, sprat]))
        restart = Refit(objective=change, converged=converged, series=own)
        return jitter_cautions(0.0, series, [restart], species)

    assert cautions(2, 1.01) == cautions(2, 8, converged=False) == cautions(0, 1) == []
    assert "2 higher. It differs in Sprat (SSB +700.0%" in cautions(2, 8)[0]
    assert "2 lower: this is a local optimum. It differs in Sprat" in cautions(-2, 8)[0]
