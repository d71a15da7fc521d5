import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.errors import InputError
from operating_models.herring import Herring
from operating_models.herring.reader import read, replayed
from tests import herring_files
from tests.herring_files import edit, write_run

KINDS = ["ls", "her"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("closed", [(), (2003, 2016)])
def test_a_replay_gives_the_stock_behind_the_files(tmp_path, kind, closed):
    history, true = replayed(write_run(tmp_path, kind, closed)), herring_files.stock(kind, closed)
    assert_allclose(history.seasons.numbers, 1000 * true.numbers, rtol=1e-8)
    assert_allclose(history.seasons.ssb, true.ssb, rtol=1e-8)
    assert_allclose(history.eggs, true.eggs, rtol=1e-8)
    assert (history.series.F[np.isin(history.series.years, closed)] == 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_split_folders_other_encodings_and_stray_files_change_nothing(tmp_path, kind):
    plain = write_run(tmp_path / "plain", kind)
    for path in plain.iterdir():
        folder = tmp_path / "split" / ("output" if path.suffix == ".par" else "input")
        folder.mkdir(parents=True, exist_ok=True)
        text = "# Größe\n" + path.read_text().replace(" ", "\t")
        (folder / path.name.upper()).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "split" / "her.dat").write_text("bay.dat\nbay.ctl\n")
    table = mse.hindcast(tmp_path / "split", model="herring", species_names=["Bay"])
    assert set(table["species"]) == {"Bay"}
    assert table["ssb"].tolist() == replayed(plain).seasons.ssb.tolist()


@pytest.mark.parametrize(
    ("kind", "file", "label", "position", "value", "message"),
    [
        ("ls", "bay.dat", "catch", 5, "-9", r"line 2 \(catch\): found -9.*0 for a closure"),
        ("ls", "bay.dat", "spawner weight", 20, "0", r"line 7 \(spawner weight\): found 0"),
        ("ls", "bay.dat", "catch composition", 20, "31", "a proportion from 0 to 1"),
        ("ls", "bay.dat", "eggs", 3, "", "the file ends after"),
        ("ls", "bay.dat", "eggs", 3, "1 2", "end marker 42"),
        ("ls", "bay.ctl", "years", 3, "2030", "last model year.*the data years"),
        ("ls", "bay.ctl", "years", 3, "1998", "there are 4 model years"),
        ("ls", "bay.ctl", "mortality", 2, "1900", "years in rising order"),
        ("ls", "model.par", "init_age_3", 0, "", r"init_age_3\): the entry ends after 21"),
        ("her", "bay.dat", "catch", 9, "", "where the row of 1996 should start"),
        ("her", "bay.dat", "catch", 10, "12,5", r"line 9 \(catch\): found 12,5"),
        ("her", "bay.dat", "eggs", 11, "0", "a log-SE above 0"),
        ("her", "bay.ctl", "leading", 0, "3", r"theta 1, log_M\): give a start"),
        ("her", "bay.ctl", "leading", 4, "7", "prior type"),
        ("her", "bay.ctl", "mortality", 0, "2", "a spline is not supported"),
        ("her", "bay.ctl", "mortality", 4, "2010", "2016 or later"),
        ("her", "bay.ctl", "maturity", 2, "2", "above the age at 50%"),
        ("her", "bay.ctl", "selectivity", 2, "2", "type 1"),
        ("her", "bay.ctl", "selectivity", 9, "2013", "2014-2016 in exactly one block"),
        ("her", "bay.ctl", "other", 2, "2", "1 estimates F"),
        ("her", "bay.ctl", "other", 0, "5", "drafts of 2015"),
        ("her", "her.par", "theta[3]", 0, "-3", "no usable spawning stock"),
    ],
)
def test_mistakes_are_placed(tmp_path, kind, file, label, position, value, message):
    edit(write_run(tmp_path, kind) / file, label, position, value)
    with pytest.raises(InputError, match=message) as caught:
        Herring.check(tmp_path)
    assert file in str(caught.value)


def test_problems_of_both_files_come_together(tmp_path):
    edit(write_run(tmp_path, "ls") / "bay.dat", "catch", 5, "-1")
    edit(tmp_path / "bay.ctl", "forecast weights", 0, "0")
    with pytest.raises(InputError, match=r"(?s)bay.ctl.*bay.dat"):
        read(tmp_path)


def test_years_before_the_model_may_lack_anything(tmp_path):
    for label in "catch", "spawner weight":
        edit(write_run(tmp_path, "her") / "bay.dat", label, 1, "-9")
        assert np.isfinite(replayed(tmp_path).ricker).all()


def test_missing_and_doubled_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"no \.ctl file"):
        Herring.check(tmp_path)
    (write_run(tmp_path, "her") / "her.par").unlink()
    assert "fitted but not replayed" in Herring.check(tmp_path)[0]
    with pytest.raises(InputError, match=r"no \.par file"):
        replayed(tmp_path)
    for name in "other.ctl", "other.dat":
        (tmp_path / name).write_text("1")
    with pytest.raises(InputError, match=r"bay\.ctl, other\.ctl"):
        read(tmp_path)


def test_data_that_go_unused_are_noted(tmp_path):
    edit(write_run(tmp_path, "her") / "bay.dat", "milt", 10, "40")
    assert Herring.check(tmp_path) == ["The mile-days of milt of 1996 are not used."]


def test_an_ls_file_may_lack_the_rules_denominator_but_not_a_weight(tmp_path):
    whole = replayed(write_run(tmp_path, "ls"))
    edit(tmp_path / "bay.ctl", "rule", 1, "")
    without = replayed(tmp_path)
    assert without.forecast().at_f(0).ssb == whole.forecast().at_f(0).ssb
    assert without.inputs.rule == {} and "no denominator" in without.inputs.notes[0]
    edit(write_run(tmp_path, "ls") / "bay.ctl", "forecast weights", 2, "")
    with pytest.raises(InputError, match=r"bay\.ctl"):
        read(tmp_path)


def test_the_programs_own_file_chooses_among_several_runs(tmp_path):
    for path in list(write_run(tmp_path / "other", "her").glob("bay.*")):
        path.rename(tmp_path / f"bay_2{path.suffix}")
    (write_run(tmp_path, "ls") / "ham.dat").write_text("0\n# bay.dat\n\tbay_2.dat\nbay_2.ctl \n")
    assert read(tmp_path).structure.form == "her"


def test_ls_data_that_are_read_in_a_special_way_are_noted(tmp_path):
    write_run(tmp_path, "ls")
    for i in range(24):
        edit(tmp_path / "bay.ctl", "egg weights", i, "1")
    for i in range(18, 24):
        edit(tmp_path / "bay.dat", "catch composition", i, "0")
    zeros, weights = Herring.check(tmp_path)
    assert "all zeros in 1996" in zeros and "egg weights are all 1." in weights
