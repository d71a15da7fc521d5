import json
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

import mse
from tests.workbooks import put, save_csv, save_xlsx, two_species


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    return save_xlsx(two_species(), tmp_path_factory.mktemp("data") / "data.xlsx")


def test_the_demo_runs_as_a_command_and_says_it_is_illustrative(tmp_path):
    arguments = ["run", "demo", "--out", tmp_path, "--replicates", "2", "--years", "2"]
    done = subprocess.run([sys.executable, "-m", "mse", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    page = (tmp_path / "report.html").read_text()
    assert "Illustrative only" in page
    assert "://" not in page


def test_list_shows_plug_ins_and_experiments(command):
    code, text = command("list")
    assert code == 0
    assert all(name in text for name in ("ceattle", "perfect", "npfmc_tier3", "bering_sea"))
    assert "Cannot be loaded" not in text


def test_fit_writes_its_files(command, workbook, tmp_path):
    (tmp_path / "s.toml").write_text('recruitment = { curve = "ricker" }')
    flags = "--predation", "--last-year", 2019, "--draws", 2000, "--settings", tmp_path / "s.toml"
    assert command("fit", workbook, "--out", tmp_path, "--retrospective", 2, *flags)[0] == 0
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert fit["converged"] and fit["max_gradient"] < 1e-4
    assert sum(fit["components"].values()) == pytest.approx(fit["objective"])
    assert [own["objective"] for own in fit["jitter"]] == pytest.approx([fit["objective"]] * 3)
    assert fit["stock_recruit"]["Snapjaw"]["curve"] == "ricker"
    series = pd.read_csv(tmp_path / "series.csv")
    assert list(series)[:6] == ["species", "year", "ssb", "biomass", "recruits", "F"]
    assert series["year"].max() == 2019
    parameters, draws = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("parameters", "draws"))
    np.testing.assert_allclose(draws.std(), parameters["se"], rtol=0.08)
    page = (tmp_path / "report.html").read_text()
    assert all(part in page for part in ("M2 by age", "Biomass eaten", "Mohn", "Jittered"))


def test_mohns_rho_is_the_mean_gap_of_separate_shorter_fits(workbook):
    full = mse.fit(workbook, retrospective=2, jitter=0)
    ends = [
        mse.fit(workbook, last_year=y, retrospective=0, jitter=0).series.ssb[-1]
        for y in (2018, 2019)
    ]
    expected = (ends / full.series.ssb[-3:-1] - 1).mean(axis=0)
    np.testing.assert_allclose(full.mohns_rho(), expected, atol=1e-5)


def test_a_csv_folder_gives_the_workbooks_fit(workbook, tmp_path):
    folder = save_csv(two_species(), tmp_path / "csv", "utf-16", ";", ",")
    first, second = (mse.fit(data, jitter=0, retrospective=0) for data in (workbook, folder))
    for name, values in vars(first.series).items():
        np.testing.assert_allclose(getattr(second.series, name), values, rtol=1e-6)


def test_check_lists_every_mistake_by_cell(command, workbook, tmp_path):
    """Pitfall 17."""
    assert command("check", workbook) == (0, f"{workbook} can be used.\n")
    book = two_species()
    first = put(book, "catch_data", "Catch", -5, Fleet_code=1, Year=2003)
    second = put(book, "maturity", "Age2", "half", Species=2)
    path = save_xlsx(book, tmp_path / "bad.xlsx")
    for arguments in ("check", path), ("fit", path, "--out", tmp_path / "out"):
        code, text = command(*arguments)
        assert code == 2
        assert all(part in text for part in ("bad.xlsx", "catch_data", first, "-5", second, "half"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "dmo", "--out", "out"), "Did you mean 'demo'"),
        (("run", "bering_sea", "--out", "out"), "Use --data"),
        (("run", "demo", "--out", "out", "--replicates", "0"), "replicates: 0 is not allowed"),
        (("run", "demo", "--out", "out", "--workers", "0"), "Give 1 or more"),
        (("run", "demo", "--out", "file/out"), "is a file, not a folder"),
        (("run", "demo", "--out", ""), "--out is missing"),
        (("run", "study", "--out", "out"), "Did you mean 'study.toml'"),
        (("run", "studdy.toml", "--out", "out"), "Did you mean 'study.toml'"),
        (("run", "data.xlsx", "--out", "out"), "mse init NAME --data data.xlsx"),
        (("fit", "study.toml", "--out", "out"), "is an experiment"),
        (("fit", ".", "--out", "out"), "--model sms, hydra or herring"),
        (("init", "new", "--data", "study.toml"), "is an experiment"),
        (("init", "file/new"), "cannot be written"),
        (("observations", ".", "--out", "."), "where the data are read from"),
        (("check-plugin", "rule.py"), "rule.py:Class"),
        (("check-plugin", "npfmc_tier"), "Did you mean 'npfmc_tier3'"),
        (("report", "out"), "does not exist"),
        (("fit", "none.xlsx", "--out", "out"), "no such file"),
        (("fit", "file", "--out", "out", "--model", "perfect"), "cannot fit a file"),
        (("hindcast", "file", "--out", "out", "--model", "ceattle"), "Use `mse fit`"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name in "file", "study.toml", "SMS.dat":
        (tmp_path / name).write_text("seed = 1")
    code, text = command(*arguments)
    assert (code, message in text) == (2, True), text
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (("run", "demo"), "summary.csv"),
        (("self-test", "data.xlsx"), "report.html"),
        (("fit", "data.xlsx"), "series.csv"),
        (("fit", "data.xlsx"), "residuals.csv"),
        (("hindcast", "data", "--model", "sms"), "series.csv"),
        (("tune", "demo"), "trials.csv"),
    ],
)
def test_a_users_own_file_in_the_output_folder_is_kept(command, tmp_path, arguments, name):
    (tmp_path / name).write_text("mine")
    code, text = command(*arguments, "--out", tmp_path)
    assert code == 2 and f"not its own: {name}" in text
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]


def test_a_commands_own_earlier_files_are_replaced(workbook, tmp_path):
    for last_year in 2019, 2020:
        mse.fit(workbook, tmp_path, last_year=last_year, retrospective=0, jitter=0)
    assert pd.read_csv(tmp_path / "series.csv")["year"].max() == 2020


def test_the_version_is_shown(command):
    assert command("--version") == (0, f"mse {version('multispecies-mse')}\n")


def test_a_last_year_outside_the_data_is_refused(command, workbook, tmp_path):
    code, text = command("fit", workbook, "--out", tmp_path, "--last-year", 2030)
    assert code == 2
    assert "Allowed: 2005 to 2020" in text
