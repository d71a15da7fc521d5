import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from operating_models.sms import Sms
from tests.operating_models.sms.small import built, small

OTHERS = "# Flim Fpa Blim Bpa\n-1 -1 -1 -1\n-1 -1 77 -1 # Porpoise\n"
STOCKS = "0.9 0.6 1.07e5 150000 # Cod\n1 1 1 1\n-1 0.7 -1 -1\n\n0.6 0.4 94000 125000\n"


def with_file(made_up_folder, folder, text, name="reference_points.in", encoding="utf-8"):
    shutil.copytree(made_up_folder, folder, dirs_exist_ok=True)
    (folder / name).write_bytes(text.encode(encoding))
    return built({"data": folder})


@pytest.mark.parametrize(
    "text",
    [
        OTHERS + STOCKS,
        OTHERS + STOCKS.replace("1 1 1 1", "0 0 0 0") + "-999 the end",
        (OTHERS + STOCKS).replace(" ", "\t").replace("\n", "\r\n"),
        OTHERS + STOCKS.replace("-1", "-999"),
        STOCKS,
        STOCKS + "-999\n",
    ],
)
def test_blim_is_read_for_the_stocks_that_have_one(made_up_folder, tmp_path, text):
    model = with_file(made_up_folder, tmp_path, text, "Reference_Points.IN", "utf-16")
    assert_array_equal(model.ssb_limits(), [107_000, np.nan, np.nan, 94_000])


@pytest.mark.parametrize(
    "text", ["", "1 2 3 4\n" + STOCKS, OTHERS * 2 + STOCKS, OTHERS + STOCKS.replace(".", ",")]
)
def test_a_file_that_does_not_fit_the_species_gives_a_note(made_up_folder, tmp_path, text):
    model = with_file(made_up_folder, tmp_path, text)
    assert np.isnan(model.ssb_limits()).all()
    for notes in model.notes, Sms.check(tmp_path):
        assert any("No Blim" in note and "reference_points.in" in note for note in notes)


def test_without_the_file_there_are_no_limits(made_up_folder):
    for settings in {"data": made_up_folder}, small():
        assert np.isnan(built(settings).ssb_limits()).all()


def test_the_baltic_run_s_limits_skip_cod_which_is_not_assessed(reference):
    assert_array_equal(built({"data": reference / "sms_baltic"}).ssb_limits(), [330_000, 410_000])
