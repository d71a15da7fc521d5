import codecs
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mse.errors import InputError
from operating_models.sms import Sms
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read_fitted
from tests.operating_models.sms import made_up as m
from tests.operating_models.sms.small import built, small
from tests.sms_files import write_run


def ssb(folder):
    return Sms.hindcast(folder, Sms.FileOptions())[1].ssb


def test_the_north_sea_s_options_match_a_plain_calculation(made_up_folder):
    (run, values), truth = read_fitted(made_up_folder), m.made_up()
    history = replay(run, values)
    assert run.species == ("Cod", "Saithe", "N. sandeel", "Sprat")
    for s, place in zip(m.STOCKS, run.parameters.layout.slices, strict=False):
        for name in "numbers", "m2", "z", "caught":
            expected = getattr(truth, name)[s, : m.Y, :, : m.LAST[s] + 1]
            assert_allclose(getattr(history, name)[..., place], expected, rtol=1e-10, err_msg=name)
    assert_allclose(history.series.ssb, truth.ssb[m.OTHERS :].T, rtol=1e-10)
    assert history.m2.max() > 0.05


def test_a_run_is_read_however_it_was_saved(made_up_folder, tmp_path):
    encodings = ["utf-8-sig", "utf-16", "cp1252"]
    for i, path in enumerate(sorted(made_up_folder.iterdir())):
        name = "sms.DAT" if path.name == "run_ms3.dat" else path.name.upper()
        target = tmp_path / ("Output" if path.suffix == ".par" else "input") / name
        target.parent.mkdir(exist_ok=True)
        text = re.sub(r"(?<=\d) (?=[\d-])", "\t", path.read_text()).replace("made up", "Østersø")
        target.write_bytes(codecs.encode(text.replace("\n", "\r\n"), encodings[i % 3]))
    assert np.array_equal(ssb(tmp_path), ssb(made_up_folder))


def test_a_single_species_run_needs_no_predation_files(tmp_path):
    gone = dict.fromkeys(["natmor1.in", "other_food.in", "stom_struc_at_length.in", "consum_ab.in"])
    write_run(tmp_path, gone | {"run_ms3.dat": lambda text: text.replace("2 # mode", "0")})
    run, values = read_fitted(tmp_path)
    history, layout = replay(run, values), run.parameters.layout
    assert_allclose(
        history.z - history.f, 0.09 * (layout.alive & layout.is_assessed) + 0 * history.z
    )


def test_check_says_when_there_are_no_estimates(tmp_path):
    assert "not replayed" in Sms.check(write_run(tmp_path, {"sms.par": None}))[-1]


def swap(old, new):
    return lambda text: text.replace(old, new, 1)


MISTAKES = [
    ("run_ms3.dat", None, "no option file"),
    ("run_ms3.dat", swap("2 # mode", "1"), r"line 2 \(VPA.mode\): found 1.*run_ms3.dat"),
    ("run_ms3.dat", swap("1 # areas", "3"), "number of areas.*found 3"),
    ("run_ms3.dat", swap("0 # Nbar", "1"), "use.Nbar.*m2_from"),
    ("run_ms3.dat", swap("1 1 1 1 # spline", "1 4 1 1"), "spline nodes.*found 4"),
    ("run_ms3.dat", swap("4 # stomach", "1 #"), "stomach.variance.*3 or 4"),
    ("run_ms3.dat", swap("5 0 3 0 5", "5 0 3 1 5"), "found 1. Allowed: 0 for effort"),
    ("run_ms3.dat", swap(" 1000 0 0", " 51 0 0"), "found 51. Allowed: stock-recruit"),
    ("run_ms3.dat", lambda text: text[:300], "ends after"),
    ("run_ms3.dat", lambda _: "0 2 1 1963 2010 2010 4 4 26", "layout of the 2011"),
    ("canum.in", None, "needs canum.in"),
    ("canum.in", swap("-999", "7 -999"), "canum.in.*too many or too few"),
    ("natmor.in", swap("0.09 0.09", "-9 -9"), "natmor.in, line 2.*found -9. Allowed: 0 or"),
    ("propmat.in", swap("0.7", "70"), "propmat.in, line 2.*found 70. Allowed: 0 to 1"),
    ("natmor1.in", swap("0.05", "0,05"), "natmor1.in, line 2.*found 0,05"),
    ("species_names.in", swap("Sprat______\n", ""), "give 6 names"),
    ("fleet_info.dat", swap("1 5 3 -1", "1 9 3 -1"), "found 9. Allowed: a last age"),
    ("fleet_info.dat", swap("1 5 3 -1", "1 5 3 2"), "no power model"),
    ("stom_struc_at_length.in", swap("2006 5 8", "2006 6 8"), "rows by year.*follow on"),
    ("stom_struc_at_length.in", swap("\n0 0 0\n", "\n5 1 1\n"), "start with other food"),
    ("season_overlap.in", swap("-2", "-2.5"), "season_overlap.in.*found -2.5"),
    ("sms.par", None, "needs sms.par"),
    ("sms.par", swap("# vulnera:", "# other:"), "no line '# vulnera:'"),
    ("sms.par", swap("# qq_ini:\n", "# qq_ini:\n1 "), "qq_ini.*1 more"),
]


@pytest.mark.parametrize(("name", "change", "message"), MISTAKES)
def test_a_mistake_is_named(tmp_path, name, change, message):
    with pytest.raises(InputError, match=message):
        read_fitted(write_run(tmp_path, {name: change}))


def test_mistakes_in_several_files_come_together(tmp_path):
    changes = {"weca.in": None, "propmat.in": swap("0.7", "x"), "fleet_catch.in": lambda _: ""}
    with pytest.raises(InputError) as error:
        read_fitted(write_run(tmp_path, changes))
    assert [any(name in text for text in error.value.problems) for name in changes] == [True] * 3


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
