import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from mse.dynamics.estimates import estimated_series
from mse.errors import InputError
from mse.importing.sources import imported
from tests.mse.importing.originals import SYNTHESIS_DATA, Synthesis


@pytest.fixture
def read(tmp_path):
    def saved(report, data=SYNTHESIS_DATA):
        (tmp_path / "Report.sso.gz").write_bytes(gzip.compress(report.encode()))
        (tmp_path / "COD.DAT").write_text(data)
        return imported(tmp_path)

    return saved


@pytest.mark.parametrize(
    "form", [{}, {"n_seasons": 4}, {"n_seasons": 2, "late": True}, {"forecast": False}]
)
def test_areas_and_seasons_collapse_to_the_true_mortality(read, form):
    run = Synthesis(**form)
    dataset = read(run.report().replace("\n", "\r\n"))
    (series,), stock = estimated_series(dataset), dataset.biology.stocks[0]
    assert_allclose([series.ssb, series.catch], [run.ssb, run.catch], rtol=1e-12)
    assert stock.first_age == run.late
    assert_allclose(stock.natural_mortality[..., :-2] / np.array(run.M)[:, None], 1, rtol=1e-9)
    assert_allclose(series.F, 0.1 * (1 + np.array(run.years) % 3), rtol=1e-9)


def test_a_survey_sees_only_its_area(read):
    assert read(Synthesis().report()).biology.fleets[1].model.catchability.value == pytest.approx(
        0.3
    )


def test_the_curve_has_its_steepness(read):
    curve = read(Synthesis().report()).estimates[0].recruitment
    ssb = np.array([5000, 1000])
    assert_allclose(
        curve["alpha"] * ssb / (1 + curve["beta"] * ssb), np.exp(9) * np.array([1, 0.7])
    )
    assert curve["sd"] == 0.6


def test_ages_are_those_of_all_lengths_and_the_whole_catch(read):
    dataset = read(Synthesis().report())
    (caught,), (surveyed,) = (own.compositions for own in dataset.observations.fleets)
    assert (caught.sexes, caught.year.tolist(), caught.sample_size[0]) == ("joint", [2002], 25)
    assert_allclose(10 * caught.shares[0], [0, 1, 2, 1, 0, 0, 0, 0, 3, 3, 0, 0])
    assert (surveyed.sexes, surveyed.year.tolist()) == ("combined", [2004])
    assert dataset.biology.fleets[0].model.fold_ages == (1, 3)
    assert dataset.biology.stocks[0].ageing_error[2, 2] == pytest.approx(2 * norm.cdf(1) - 1)


def test_another_runs_data_file_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"line 1: '2005' does not fit as the report's last year"):
        dataset = read(Synthesis().report(), SYNTHESIS_DATA.replace("2006", "2005"))
    assert not dataset.observations.fleets[0].compositions


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V3.30.22", "V3.24z", "Stock Synthesis 3.24"),
        ("BIOMASS_AT_AGE", "", "the section BIOMASS_AT_AGE is missing"),
        ("SR_sigmaR", "Herm_Infl_age", "hermaphrodites"),
        ("Durations: 1.0", "Durations: 0.25", "last 3 months"),
        ("2003 1 B 1150.0", "2003 1 B -nan", "NUMBERS_AT_AGE has a value that is negative or no"),
    ],
)
def test_what_cannot_be_read_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(Synthesis().report().replace(old, new))


def test_a_report_that_is_cut_short_is_refused(read):
    with pytest.raises(InputError, match="cut short"):
        read(Synthesis().report()[:-400])
