import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from mse.contracts import Series
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read_fitted
from tests.operating_models.sms.small import built, first_year, fished


@pytest.fixture(scope="module")
def baltic(reference):
    return reference / "sms_baltic"


@pytest.fixture(scope="module")
def history(baltic):
    run, values = read_fitted(baltic)
    return replay(run, values, with_consumption=True)


def published(baltic, name):
    table = pd.read_csv(baltic / "output" / name, sep=r"\s+")
    return table[(table["Year"] <= 2021) & (table.get("Species.n", 2) > 1)]


def test_every_cell_matches_the_key_run(baltic, history):
    table, layout = published(baltic, "summary.out"), history.parameters.layout
    classes = layout.starts[table["Species.n"] - 2] + table["Age"]
    cells = table["Year"] - 1974, table["Quarter"] - 1, classes
    assert len(table) == 48 * (34 + 30)
    columns = {"N": "numbers", "F": "f", "M2": "m2", "Z": "z", "N.bar": "mean_numbers"}
    for column, name in (columns | {"C.hat": "caught"}).items():
        assert_allclose(getattr(history, name)[cells], table[column], rtol=1e-5, err_msg=column)


def test_per_recruit_predation_is_that_of_the_years_chosen(baltic, history):
    year = first_year({"data": baltic, "like_years": [2019, 2021]})
    assert_allclose(year.mean_m2, history.m2[-3:].mean(axis=0))
    whole = first_year({"data": baltic}).mean_m2
    assert_allclose(whole, history.m2.mean(axis=0))
    projected = year.project_year(history.series.F[-1]).m2.sum()
    assert abs(year.mean_m2.sum() - projected) < abs(whole.sum() - projected) / 10


def test_hindcast_gives_the_published_table(baltic, history):
    table, series = published(baltic, "summary_table_raw.out"), mse.hindcast(baltic, model="sms")
    assert list(series["species"].unique()) == ["Herring", "Sprat"]
    for column, name in ("SSB", "ssb"), ("TSB", "biomass"), ("Rec", "recruits"), ("mean.F", "F"):
        assert_allclose(series[name], table[column], rtol=1e-5, err_msg=column)
    assert_allclose(history.catch.T.ravel(), table["Yield.hat"], rtol=1e-5)
    assert_allclose(history.yearly(history.eaten).T.ravel(), table["Eaten"], rtol=1e-5)


def test_consumption_follows_the_published_partial_m2(baltic, history):
    table, parameters = published(baltic, "partial_m2.out"), history.parameters
    starts = parameters.layout.starts
    y, prey = table["Year"] - 1974, starts[table["Prey.no"] - 2] + table["Prey.age"]
    biomass = (history.numbers * parameters.weight)[y, table["Quarter"] - 1, prey]
    consumption = np.zeros_like(history.consumption)
    np.add.at(consumption, (y, starts[2] + table["Predator.age"], prey), table["Part.M2"] * biomass)
    assert_allclose(history.consumption[..., :-1], consumption[..., :-1], rtol=1e-5, atol=1e-6)


def test_a_forecast_at_the_last_year_s_rates(baltic):
    model = built({"data": baltic, "recruitment": {"sd": 0}})
    truths, _ = fished(model, 10, model.history[-1].F)
    assert_allclose(Series.of(truths).ssb[[0, -1]], [[517179, 1325623], [926162, 1630180]], 1e-5)
    assert_allclose(truths[-1].catch, [246961, 330633], 1e-5)


def test_the_common_schema_sums_the_real_data_to_years(baltic):
    model, table = built({"data": baltic}), published(baltic, "summary_table_raw.out")
    catches = [data.totals.value for data in model.real_observations.fleets[:2]]
    assert_allclose(np.concatenate(catches), table["SOP"], rtol=1e-5)
    assert [list(stock.ages[[0, -1]]) for stock in model.biology.food_web] == [
        [1, 8],
        [1, 7],
        [1, 11],
    ]
    assert [sampling.log_sd is None for sampling in model.sampling].count(True) == 1
