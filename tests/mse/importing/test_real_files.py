"""Real assessments against their own published series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from mse.dynamics.estimates import estimated_series
from mse.importing.recognising import recognise
from mse.importing.sources import imported
from mse.tables.r_files import r_objects

# The format, the last year, and relative tolerances. expected.csv has at most ten digits.
_SAM = dict.fromkeys(("ssb", "recruits", "catch", "F"), 1e-9)
_SYNTHESIS = dict.fromkeys(("ssb", "recruits", "catch"), 6e-6)
CASES = {
    "flr_herring_2021": ("flr", 2020, {"ssb": 2e-5, "recruits": 4e-6, "F": 5e-3}),
    "flr_ices_stocks": ("flr", 2013, _SAM | {"catch": 0.02}),
    "flr_plaice": ("flr", 2017, {"ssb": 2e-5, "recruits": 1e-9, "catch": 2e-6, "F": 3e-5}),
    "sam_cod_2021": ("sam", 2020, _SAM),
    "sam_herring_2015": ("sam", 2014, _SAM),
    "ss3_baltic_cod": ("stock_synthesis", 2020, _SYNTHESIS),
    "ss3_flathead_sole": ("stock_synthesis", 2024, _SYNTHESIS),
    "ss3_vermilion_snapper": ("stock_synthesis", 2017, _SYNTHESIS),
}


@pytest.fixture
def files(reference):
    return reference / "imports"


def expected(folder):
    return pd.read_csv(folder / "expected.csv", index_col="year")


@pytest.mark.parametrize("case", CASES)
def test_series_agree_with_the_original(files, tmp_path, case):
    form, last_year, tolerances = CASES[case]
    assert recognise(files / case) == form
    mse.import_assessment(files / case, tmp_path, objects=["saiNS"] * ("ices_stocks" in case))
    ours, theirs = pd.read_csv(tmp_path / "series.csv", index_col="year"), expected(files / case)
    assert list(ours.index) == list(range(theirs.index[0], last_year + 1))
    for name, tolerance in tolerances.items():
        assert_allclose(ours[name], theirs[name][ours.index], rtol=tolerance, err_msg=name)
    (again,) = estimated_series(imported(tmp_path))
    assert_allclose([again.ssb, again.catch], [ours.ssb, ours.catch], rtol=1e-14)


def test_sole_has_its_own_mortality_selectivity_and_survey(files):
    dataset = imported(files / "ss3_flathead_sole")
    m, survey = dataset.biology.stocks[0].natural_mortality, dataset.biology.fleets[1]
    assert_allclose(m[..., :-2], 0.2, atol=1e-4)
    assert_allclose(m[..., -2:], 0.2, atol=4e-3)
    # Its F is that of fully selected lengths, of which no age is wholly made up.
    share = estimated_series(dataset)[0].F / expected(files / "ss3_flathead_sole").F
    assert 0.8 < share.min() <= share.max() < 1
    assert survey.model.catchability.value == pytest.approx(1, abs=0.02)
    assert len(dataset.observations.fleets[1].compositions[0].year) == 30


def test_snapper_counts_eggs_and_dead_discards(files):
    dataset = imported(files / "ss3_vermilion_snapper")
    own, curve = dataset.estimates[0], dataset.estimates[0].recruitment
    assert own.ssb_unit == "spawning output"
    assert [f.name for f in dataset.biology.fleets][4:] == ["HB_E", "HB_W", "VIDEO", "SEAMAP"]
    assert any("83.3% was retained" in note for note in dataset.notes)
    unfished = own.reference_points["SSB_unfished"]
    assert curve["alpha"] * unfished / (1 + curve["beta"] * unfished) == pytest.approx(
        27197.5, 5e-5
    )


def test_a_run_that_did_not_converge_is_a_warning(files):
    with pytest.warns(UserWarning, match="did not converge: its final gradient is 9.36"):
        imported(files / "ss3_baltic_cod")


def test_surveys_have_the_catchability_of_the_sam_fit(files):
    file = files / "sam_herring_2015" / "fit.expected.Rdata"
    fit = r_objects("", file.read_bytes())["fit.exp"].named()
    keys = fit["conf"].named()["keyLogFpar"].numbers()[1, 1:8].astype(int)
    survey = imported(file).biology.fleets[1]
    ours = survey.model.catchability.value * survey.fixed_selectivity[0, 0, 1:8]
    ratios = ours / np.exp(fit["pl"].named()["logFpar"].numbers()[keys])
    # Ours is the q of a sum over ages, which lognormal errors at age raise a little.
    assert 1 < ratios.min() <= ratios.max() < 1.02


def test_lowestoft_files_match_the_fit_made_from_them(files):
    fit, text = (imported(files / "sam_herring_2015" / name) for name in ("", "cn.dat"))
    assert not text.estimates
    for name in ("weight", "spawning_weight", "maturity", "natural_mortality", "spawn_month"):
        assert_allclose(*(getattr(own.biology.stocks[0], name) for own in (fit, text)), rtol=1e-14)
    for one, other in zip(fit.observations.fleets, text.observations.fleets, strict=True):
        assert_allclose(one.totals.value, other.totals.value, rtol=1e-14)
        assert_allclose(one.totals.month, other.totals.month, rtol=1e-14)


def test_lowestoft_inputs_open_as_observations(files, tmp_path):
    folder = files / "sam_plaice_inputs"
    assert recognise(folder) == "lowestoft"
    mse.import_assessment(folder, tmp_path)
    dataset = mse.observations(tmp_path)
    assert [fleet.name for fleet in dataset.biology.fleets] == ["Fishery", "FSP-7e", "Q1SWBeam"]
    assert_allclose(dataset.observations.fleets[0].totals.value, expected(folder).catch)


def test_numbers_in_millions_are_noticed_and_mended(files):
    folder = files / "flr_ices_stocks"
    with pytest.warns(
        UserWarning, match="saiIC: its units or catches suggest a multiplier of 1000"
    ):
        imported(folder, objects="saiIC")
    mended = imported(folder, objects="saiIC", multiplier=1000)
    assert not [note for note in mended.notes if "multiplier" in note]
    assert 5e4 < estimated_series(mended)[0].ssb[-1] < 2e5


def test_other_models_files_are_not_taken_for_imports(reference):
    folders = [own for own in reference.iterdir() if own.name.startswith(("sms", "hydra", "herr"))]
    assert folders
    assert not list(filter(recognise, [*folders, reference / "ceattle" / "GOAatf.rda"]))
