"""The replay against the original programs' printed results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from operating_models.herring import Herring
from operating_models.herring.reader import replayed

SIX_DIGITS = {"rtol": 1e-5, "atol": 1e-9}
FOUR_DECIMALS = {"rtol": 0, "atol": 5.1e-5}


def report(path):
    entries, rows = {}, []
    for line in filter(str.strip, path.read_text("latin-1").splitlines()):
        try:
            rows.append([float(word) for word in line.split()])
        except ValueError:
            rows = entries[line.strip()] = []
    return entries


def test_ls_matches_its_report(reference):
    folder = reference / "herring_sitka" / "ls_2016"
    history, printed = replayed(folder), report(folder / "model.rep")
    seasons, forecast = history.seasons, history.forecast()
    for label, own in {
        "Scaled_Gear_Selectivity": history.selectivity,
        "Maturity": history.maturity,
        "est_sp_comp": history.spawner_shares,
        "spawning biomass at age": seasons.spawners * seasons.weight,
        "Numbers-at-age forecast": [forecast.numbers / 1000],
        "for_mat_B_st": [forecast.project([0]).ssb / 0.90718],
    }.items():
        assert_allclose(own, printed[label], **SIX_DIGITS, err_msg=label)
    table = pd.read_csv(folder / "FIGDATA.dat", sep=r"\s+")
    for column, own in {
        "tot_est_egg": history.eggs,
        "tot_sp_B": seasons.ssb,
        "tot_mat_B": seasons.mature_biomass,
        "N": seasons.numbers.sum(axis=1) / 1000,
        "tot_post_N": (seasons.numbers - seasons.caught).sum(axis=1) / 1000,
        **{f"sel_naa_prop{age}": history.catch_shares[:, age - 3] for age in range(3, 9)},
    }.items():
        assert_allclose(own, table[column], **SIX_DIGITS, err_msg=column)


def test_her_matches_its_report(reference):
    folder = reference / "herring_sitka" / "her_2019"
    history, printed = replayed(folder), report(folder / "her.rep")
    seasons = history.seasons
    for label, own in {
        "Nij": seasons.numbers / 1000,
        "Cij": seasons.caught / 1000,
        "sp_Nij": seasons.spawners / 1000,
        "Qij": history.catch_shares,
        "mat": history.maturity,
        "pred_sp_comp": history.spawner_shares,
        "sp_B": [seasons.ssb],
        "mat_B": [seasons.mature_biomass],
        "pred_egg_dep": [history.eggs],
        "fore_matb": [history.forecast().project([0]).ssb],
    }.items():
        assert_allclose(own, printed[label][: len(own)], **FOUR_DECIMALS, err_msg=label)
    assert_allclose(history.recruit_residuals, printed["resd_rec"][0][:-1], **FOUR_DECIMALS)


@pytest.mark.parametrize(
    ("run", "last_year", "ssb", "mature", "catch"),
    [("ls_2016", 2015, 50623.9, 58657.7, None), ("her_2019", 2018, 53017.4, 54566.9, 3009.09)],
)
def test_hindcast_writes_tonnes_and_calendar_years(
    reference, tmp_path, run, last_year, ssb, mature, catch
):
    mse.hindcast(reference / "herring_sitka" / run, tmp_path, model="herring")
    last = pd.read_csv(tmp_path / "series.csv").iloc[-1]
    tonnes = mature - ssb if catch is None else catch * 0.90718
    assert (last["species"], last["year"]) == ("Herring", last_year)
    assert_allclose([last["ssb"], last["F"]], [ssb, -np.log(1 - tonnes / mature)], rtol=2e-5)


def test_the_egg_survey_is_an_index_of_ssb(reference):
    dataset = Herring.read(reference / "herring_sitka" / "her_2019")
    eggs, stock = dataset.observations.fleets[1].totals, dataset.biology.stocks[0]
    assert (eggs.year[-1], eggs.value[-1], eggs.log_sd[-1]) == (2018, 4.262336, 0.25771091)
    assert_allclose(dataset.biology.fleets[1].weight, stock.weight, rtol=0.35)
