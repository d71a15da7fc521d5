"""Several sources as one system, the command, and damaged files."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from mse.dynamics.estimates import estimated_series
from mse.importing.recognising import recognise
from mse.importing.sources import imported
from tests.mse.importing import originals as true
from tests.r_files import rds, workspace


def originals():
    return {
        "sam/fit.rds": rds(true.sam_fit()),
        "flr/cod.RData": workspace(stock=true.fl_stock(), indices=true.fl_indices()),
        "sole/Report.sso": true.Synthesis().report().encode(),
        "sole/cod.dat": true.SYNTHESIS_DATA.encode(),
        **{f"vpa/{name}": text.encode() for name, text in true.lowestoft_files().items()},
    }


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in originals().items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)


def test_formats_are_recognised():
    mse.import_assessment("sam", "truth")
    mse.import_assessment("vpa", "inputs")
    found = [
        recognise(name) for name in ("sam", "flr", "sole", "vpa", "truth", "inputs", "no", ".")
    ]
    assert found == ["sam", "flr", "stock_synthesis", "lowestoft", "csv", None, None, None]


def test_other_commands_take_a_source_as_it_is():
    assert_allclose(mse.observations("vpa").observations.fleets[0].totals.value, true.CATCH)
    assert any("inputs only" in note for note in mse.check("vpa"))


def test_stocks_form_one_system_over_the_years_they_share():
    mse.import_assessment("flr", "saved")
    mse.import_assessment(["sam", "sole", "saved"], "system", names=["Hake", "Sole", "Cod"])
    system = mse.observations("system")
    assert (system.biology.first_year, system.biology.last_year) == (2001, 2006)
    assert {"Hake Trawl", "Sole Trawl", "Cod Trawl"} < {f.name for f in system.biology.fleets}
    ssb = [own.ssb for own in estimated_series(system)]
    assert_allclose(ssb, [true.SSB[:6], true.Synthesis().ssb, true.SSB[:6]])


def test_multipliers_scale_the_stock_and_keep_its_curve():
    plain, scaled = imported("sole"), imported("sole", multiplier=1000, weight_multiplier=0.01)
    (one,), (other,) = estimated_series(plain), estimated_series(scaled)
    assert_allclose([other.ssb, other.recruits / 100], [10 * one.ssb, 10 * one.recruits])
    assert_allclose(scaled.observations.fleets[0].totals.value, other.catch)
    curve = scaled.estimates[0].recruitment
    assert curve["alpha"] * 5e4 / (1 + curve["beta"] * 5e4) == pytest.approx(1000 * np.exp(9))


def test_the_command_writes_the_series_and_says_what_it_found(command):
    code, said = command("import", "flr", "--out", "out", "--name", "=Cod", "--leave-out", "Sonar")
    assert code == 0
    assert "=Cod: 2001-2012, ages 1-5, 1 fishery and 1 survey." in said
    assert f"SSB {true.SSB[-1]:,.0f} t, catch {true.CATCH[-1]:,.0f} t" in said
    assert "differs from the original by at most" in said
    series = pd.read_csv("out/series.csv")
    assert list(series) == ["species", "year", "ssb", "biomass", "recruits", "catch", "F"]
    assert set(series.species) == {"'=Cod"}
    assert command("import", "sam", "--out", "out")[0] == 2
    assert command("import", "vpa", "--out", "out", "--overwrite")[0] == 0
    assert recognise("out") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["flr", "flr"], "stocks share a name"),
        (["flr", "vpa"], "inputs but no estimates for vpa"),
        (["flr", "sam", "--name", "Cod"], "--name is given 1 time, for 2 assessments"),
        (["flr", "--leave-out", "Sonnar"], "Did you mean 'Sonar'?"),
        (["flr", "--multiplier", "0"], "give a number above 0"),
        (["sole/cod.dat"], "holds no assessment"),
        (["flrr"], "no such file or folder"),
    ],
)
def test_mistakes_leave_nothing_behind(command, tmp_path, arguments, message):
    code, said = command("import", *arguments, "--out", "out")
    assert (code, message in said, (tmp_path / "out").exists()) == (2, True, False)


def test_a_users_own_series_is_kept(tmp_path):
    (tmp_path / "series.csv").write_text("mine")
    with pytest.raises(mse.InputError, match="--overwrite"):
        mse.import_assessment("flr", tmp_path)


def damaged(content, rng):
    content = bytearray(content)
    fills = [b"", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xf0\0\0", b" -1 ", b" 1e300 ", b"\n\n"]
    for _ in range(rng.choice([1, 1, 3])):
        at, other = rng.integers(len(content), size=2)
        choices = [*fills, rng.bytes(1), content[other : other + 40]]
        new = choices[rng.integers(len(choices))]
        content[at : at + (len(new) if rng.random() < 0.8 else rng.integers(60))] = new
    return bytes(content[: at if rng.random() < 0.05 else None])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*list(originals())[:5], "vpa/survey.dat"])
def test_bad_bytes_give_an_input_error_or_finite_series(tmp_path, name):
    rng, file, refused = np.random.default_rng(1), tmp_path / name, 60
    clean = file.read_bytes()
    for _ in range(60):
        file.write_bytes(damaged(clean, rng))
        with suppress(mse.InputError):
            assert np.isfinite(estimated_series(imported(file.parent))).all()
            refused -= 1
    assert refused or name == "sole/cod.dat"  # whose faults are warnings
