"""SAM fits and FLR objects, made up here with a known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from mse.dynamics.estimates import estimated_series
from mse.errors import InputError
from mse.importing.recognising import recognise
from mse.importing.sources import imported
from tests.mse.importing import originals as true
from tests.mse.importing.originals import fl_indices, fl_stock, quant, sam_fit
from tests.r_files import R, rds, workspace


@pytest.fixture
def read(tmp_path):
    def saved(*objects, **options):
        files = [tmp_path / f"{i}.rds" for i in range(len(objects))]
        for file, content in zip(files, objects, strict=True):
            file.write_bytes(rds(content))
        return imported(files, **options)

    return saved


def test_an_flstock_gives_ssb_with_its_own_shares_before_spawning(read):
    (series,) = estimated_series(read(fl_stock()))
    assert_allclose([series.ssb, series.catch], [true.SSB, true.CATCH], rtol=1e-13)
    assert_allclose(series.F, true.F[:, 1:4].mean(axis=1))


def test_indices_are_fitted_to_the_history(read):
    dataset = read(fl_indices(), fl_stock())
    _, trawl, sonar = dataset.biology.fleets
    assert_allclose(trawl.model.catchability.value * trawl.fixed_selectivity[0, 0], [*true.Q, 0, 0])
    assert_allclose(dataset.observations.fleets[1].totals.log_sd, true.ERRORS.std(ddof=1))
    assert sonar.model.catchability.value == pytest.approx(0.5)
    assert any("Larvae is left out" in note for note in dataset.notes)


def test_a_year_that_lacks_a_main_age_is_not_fitted(read):
    indices, values = fl_indices(), true.INDEX.copy()
    values[2, 0] = -1
    indices.value["Trawl"].attributes["index"] = quant(values, true.AGES[:3])
    totals = read(fl_stock(), indices).observations.fleets[1].totals
    assert totals.year[~totals.fitted].tolist() == [2003]


def test_iters_become_draws_after_their_median(read):
    scales = np.array([2, 1, 0.8])[:, None, None]
    own = read(fl_stock(**{"stock.n": quant(scales * true.N)})).estimates[0]
    assert_allclose(own.numbers[:, :, 0], np.vstack([[true.N], scales * true.N]))
    assert_allclose(own.F["Fishery"][:, :, 0], [true.F] * 4)


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ({"stock.n": quant(true.N * np.nan)}, "only inputs, and no results"),
        ({"harvest": quant(true.F, units="hr")}, "harvest has the units 'hr'"),
        ({"m": R(np.ones((5, 12, 2, 1, 1, 1)), quant(true.M).attributes)}, "m has 2 units"),
        ({"mat": quant(np.where(true.YEARS == 2004, np.nan, true.M.T).T)}, "ages 1-5 in 2004"),
    ],
)
def test_flstocks_that_cannot_be_a_truth_are_refused(read, slots, message):
    with pytest.raises(InputError, match=message):
        read(fl_stock(**slots))


def test_several_objects_are_listed_and_one_can_be_chosen(tmp_path):
    (file := tmp_path / "all.RData").write_bytes(workspace(x=[1], a=sam_fit(), b={"c": fl_stock()}))
    assert recognise(file) == "sam"
    with pytest.raises(InputError, match=r"could be meant: a, c\. Choose with --object"):
        imported(file)
    with pytest.raises(InputError, match="unknown object 'd'"):
        imported(file, objects="d")
    assert imported(file, objects="c").biology.species == ("c",)


def test_a_sam_fit_ends_at_its_last_catch(read):
    dataset = read(sam_fit())
    (series,), (own,) = estimated_series(dataset), dataset.estimates
    assert_allclose([series.ssb, series.catch], [true.SSB[:-1], true.CATCH[:-1]], rtol=1e-13)
    assert_allclose(own.F["Lines"][0, :, 0], 0.75 * true.F[:-1])
    assert_allclose(own.survival_sd, [0, 0.15, 0.15, 0.15, 0.15])
    assert dataset.biology.fleets[3].model.catchability.value == pytest.approx(3)


def test_maturity_that_sam_estimated_is_used(read):
    fit = sam_fit({"matureModel": 1}, {"logitMO": np.full((22, 5), logit(0.3))})
    with pytest.warns(UserWarning, match="SSB from the imported estimates differs"):
        assert_allclose(read(fit).biology.stocks[0].maturity, 0.3)


def test_a_survey_with_a_plus_group_sees_the_older_ages(read):
    survey = read(sam_fit({"maxAgePlusGroup": [1, 1, 1, 0]})).biology.fleets[2]
    alive = (true.N * np.exp(-(true.F + true.M) / 2))[:-1]
    q = np.exp(np.log(true.INDEX[:-1, 2] / alive[:, 2:].sum(axis=1)).mean())
    ours = survey.model.catchability.value * survey.fixed_selectivity[0, 0, 2:]
    assert_allclose(ours, q, rtol=0.01)
    assert survey.model.fold_ages == (1, 3)


def test_catches_are_scaled_as_the_fit_scaled_them(read):
    conf = {"noScaledYears": 1, "keyScaledYears": [2003], "keyParScaledYA": np.zeros((1, 5))}
    plain, scaled = read(sam_fit()), read(sam_fit(conf, {"logScale": [np.log(1.5)]}))
    ratio = scaled.observations.fleets[0].totals.value / plain.observations.fleets[0].totals.value
    assert_allclose(ratio, np.where(true.YEARS[:-1] == 2003, 1.5, 1))
