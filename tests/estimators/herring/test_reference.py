"""Fits from default starts, without the .par files, against the published ones."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from estimators.herring import HerringEstimator
from mse.contracts import Evidence
from mse.fitting.checked_fit import checked_fit
from operating_models.herring import Herring
from operating_models.herring.dynamics import shares_of
from operating_models.herring.reader import replayed


def fitted(reference, run, tmp_path):
    for name in "sitka.dat", "sitka.ctl":
        shutil.copy(reference / "herring_sitka" / run / name, tmp_path)
    fit = mse.fit(tmp_path, tmp_path / "out", model="herring", retrospective=1, jitter=1)
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["converged"]
    assert fit.jitter[0].objective == pytest.approx(fit.objective, abs=1e-6)
    assert_allclose(fit.series.ssb, replayed(reference / "herring_sitka" / run).series.ssb, 1e-5)
    return fit


def test_ls_reaches_the_published_optimum(reference, tmp_path):
    fit = fitted(reference, "ls_2016", tmp_path)
    assert fit.objective == pytest.approx(3.051903, abs=5e-7)
    assert_allclose(list(fit.components.values()), [0.903827, 0.57329, 1.5303, 0.0444889], 1e-5)
    assert_allclose(fit.reference_points["guideline_harvest_short_tons"], 15673.0, 1e-5)


def test_her_reaches_the_published_optimum_and_standard_errors(reference, tmp_path):
    fit = fitted(reference, "her_2019", tmp_path)
    assert fit.objective == pytest.approx(-1243.979751, abs=5e-7)
    assert_allclose(fit.reference_points["guideline_harvest_short_tons"], 12013.8238, 1e-7)
    lines = (reference / "herring_sitka" / "her_2019" / "her.cor").read_text().splitlines()
    published = {}
    for _, name, _, sd, *_ in map(str.split, filter(str.strip, lines[2:])):
        published.setdefault(name.split("[")[0], []).append(float(sd))
    table = pd.read_csv(tmp_path / "out" / "parameters.csv")
    for name, own in {
        "theta": table[:5],
        "log_rinit_devs": table[table["name"] == "initial_dev"],
        "log_rbar_devs": table[table["name"] == "recruit_dev"],
        "log_m_devs": table[table["name"] == "log_M_dev"],
        "mat_params": table[table["name"].isin(["age_50", "age_95"])],
        "log_slx_pars": table[table["name"].isin(["log_midpoint", "log_spread"])],
    }.items():
        by_block = own.sort_values("block", kind="stable")
        assert_allclose(by_block["se"], published[name], rtol=1e-3, err_msg=name)
    errors = pd.read_csv(tmp_path / "out" / "series.csv")["ssb_se"]
    assert_allclose(errors, published["sd_ssb"], rtol=1e-3)


@pytest.mark.parametrize("run", ["ls_2016", "her_2019"])
def test_the_loops_first_assessment_is_the_published_one(reference, run):
    folder = reference / "herring_sitka" / run
    dataset = Herring.read(folder)
    estimator = HerringEstimator(HerringEstimator.Options(), dataset.biology)
    found = estimator.assess(Evidence(observations=dataset.observations, biology=dataset.biology))
    # The schema rescales compositions to sum to 1, which LS does not.
    tolerance = 1e-6 if run == "her_2019" else 5e-4
    assert np.abs(found.series.ssb / replayed(folder).series.ssb - 1).max() < tolerance


def test_ls_from_the_schema_differs_only_by_rescaled_compositions(reference):
    folder, options = reference / "herring_sitka" / "ls_2016", HerringEstimator.FileOptions()
    inputs = HerringEstimator.model.read(folder, options)
    data = inputs.data
    rescaled = {k: shares_of(getattr(data, k)) for k in ("catch_shares", "spawner_shares")}
    inputs = replace(inputs, data=replace(data, **rescaled))
    (native,) = checked_fit(HerringEstimator.model, inputs).optima
    (saved,) = HerringEstimator.reconstruct(Herring.read(folder), options).optima
    assert saved.solution.value == pytest.approx(native.solution.value, abs=1e-9)
