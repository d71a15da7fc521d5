import re
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import psutil
import pytest
from pytest import approx

import mse
from estimators.external import program
from mse import InputError
from mse.contracts import Evidence, FitStatus, Streams
from mse.datasets.files import read_dataset
from mse.loop.replicate import run_replicate
from tests.experiments import experiment, pairing, replicate, small_model

SOUND = """
year = int(open("data/dataset.csv").read().split(",")[-1])
open("status.csv", "w").write("species,converged\\nPrey,TRUE\\nHunter,1\\n")
open("series.csv", "w").write(f"species,year,biomass\\nHunter,{year},2e4\\nPrey,{year},1e5\\n")
open("reference_points.csv", "w").write("species,point,value\\nPrey,FMSY,.2\\nHunter,Fmsy,.1\\n")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def policy(script=SOUND, rule=None, **options):
    Path("my fit.py").write_text(script)
    command = [sys.executable, "-S", "my fit.py"]
    estimator = {"type": "external", "command": command, "reference_points": ["Fmsy"]} | options
    return {"estimator": estimator, "rule": rule or {"type": "constant_f", "F": "Fmsy"}}


def run(own, years=1):
    return run_replicate(pairing(own, years=years), Streams(1, 1))


def kept(record):
    return Path(re.search(r"are in (.*)\.$", record.failures[0].message)[1])


def test_biomass_and_reference_points_come_back():
    arrays = replicate(policy(), years=2)
    np.testing.assert_allclose(arrays["catch"], [[20_000, 2_000]] * 2)
    np.testing.assert_allclose(arrays["ssb_estimate"], [[1e5, 2e4]] * 2)
    assert not Path("failed_fits").exists()


def test_the_program_is_not_run_for_a_rehearsal(monkeypatch):
    """Workers rehearse when kernels had to be compiled."""
    monkeypatch.setattr(
        "mse.running.experiment.compiling_announced", lambda say: nullcontext(lambda: True)
    )
    counting = f"open({str(Path('runs').absolute())!r}, 'a').write('x')"
    mse.run(experiment({"own": policy(SOUND + counting)}, years=1, replicates=2), "out", workers=2)
    assert Path("runs").read_text() == "xxx"  # with the pilot's


def test_a_crash_keeps_the_data_and_the_output():
    Path("notes.txt").write_text("read beside the script")
    script = "import sys; print(open('notes.txt').read(), sys.argv[1:]); 1 / 0"
    own = policy(script, files=["notes.txt"])
    own["estimator"]["command"].append("$HOME; *")
    record = run(own)
    assert (record.arrays["fit_status"] == FitStatus.ERROR).all()
    assert "my fit.py ended with exit code 1 (ZeroDivisionError" in record.failures[0].message
    for text in (kept(record) / "output.txt").read_text(), record.failures[0].traceback:
        assert "read beside the script ['$HOME; *']" in text
    handed, paired = read_dataset(kept(record) / "data"), pairing(own)
    seen = paired.observer.history(Streams(1, 1))
    for written, sampled in zip(handed.observations.fleets, seen.fleets, strict=True):
        assert written.totals.value == approx(sampled.totals.value, rel=1e-12)


def test_only_so_many_failed_fits_are_kept(monkeypatch):
    monkeypatch.setattr(program, "MOST_KEPT", 2)
    record = run(policy("raise SystemExit(3)"), years=3)
    assert len(list(kept(record).parent.iterdir())) == 2
    assert "2 other failed fits" in record.failures[2].message


def test_a_timeout_ends_the_programs_children_too():
    script = """
import subprocess, sys, time
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(60)"]
print(*(subprocess.Popen(sleep, start_new_session=own).pid for own in (False, True)), flush=True)
time.sleep(60)
"""
    record = run(policy(script, timeout=2))
    assert "stopped at its timeout of 2 s" in record.failures[0].message
    pids = list(map(int, (kept(record) / "output.txt").read_text().split()))
    left = [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]
    _, alive = psutil.wait_procs(left, timeout=1)
    assert len(pids) == 2 and all(own.status() == psutil.STATUS_ZOMBIE for own in alive)


def test_only_the_species_that_did_not_converge_falls_back():
    script = SOUND.replace("Hunter,1", "Hunter,FALSE").replace("2e4", "-Inf")
    record = run(policy(script) | {"fallback": "no_fishing"})
    assert not record.failures and record.arrays["advice"][0] == approx([20_000, 0])
    assert record.arrays["fit_status"][0].tolist() == [0, FitStatus.NOT_CONVERGED]
    assert len(list(Path("failed_fits").glob("*/*/series.csv"))) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"status.csv"', '"state.csv"', "status.csv was not written"),
        ("\\nHunter,1", "", "status.csv: it lacks a row for Hunter"),
        ("Prey,{year}", "Prey,{year - 1}", "it lacks the biomass of Prey in 2025"),
        ("2e4", "-5", r"series.csv, .*\(biomass\): -5 is not allowed"),
        ("Hunter,{year}", "Huntr,{year}", "Did you mean 'Hunter'"),
        ("Hunter,Fmsy", "Hunter,Bmsy", "it lacks the Fmsy of Hunter"),
    ],
)
def test_results_that_cannot_be_used_are_a_failed_fit(old, new, message):
    record = run(policy(SOUND.replace(old, new)))
    assert re.search(message, record.failures[0].message) and kept(record).is_dir()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"command": "Rscript fit.R"}, "give a list"),
        ({"command": ["no-such-program"]}, "is not on the PATH"),
        ({"command": [sys.executable, "fit.py"]}, "fit.py: there is no such file"),
        ({"command": ["my fit.py"]}, "cannot be run by itself"),
        ({"files": ["."]}, "is a folder"),
        ({"reference_points": ["Fmys"]}, "Did you mean 'Fmsy'"),
        ({"reference_points": []}, "needs Fmsy, which estimator external does not give"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        pairing(policy(**options))


def test_an_edit_is_noticed_on_resuming():
    def results(script):
        study = experiment({"mine": policy(script)}, years=1, replicates=1)
        return mse.run(study, "out", workers=1)

    assert (results("1 / 0")["fit_status"] == FitStatus.ERROR).all()
    assert (results(SOUND)["fit_status"] == FitStatus.CONVERGED).all()
    with pytest.raises(InputError, match=r"my fit\.py has changed"):
        results(SOUND.replace("2e4", "3e4"))


def test_numbers_at_age_give_the_forecast_of_a_plain_calculation():
    numbers, f = 1e5 * 0.5 ** np.arange(5), np.array([0.05, 0.2, 0.4, 0.4, 0.4])
    tables = {
        "status": "species,converged\nPrey,true",
        "series": "species,year,biomass,ssb,recruits,F\nPrey,2024,1,1,3e5,1\nPrey,2025,1,1,1e5,.2",
        "at_age": "species,quantity,age_1,age_2,age_3,age_4,age_5\n"
        f"Prey,numbers,{','.join(map(str, numbers))}\nPrey,F,{','.join(map(str, f))}",
    }
    script = "".join(f"open('{k}.csv', 'w').write({text!r})\n" for k, text in tables.items())
    model = small_model()
    del model["species"]["Hunter"]
    model["species"]["Prey"]["spawn_month"] = 3
    own = policy(script, "npfmc_tier3", numbers_at_age=True, reference_points=[])
    paired = pairing(own, model=model)
    biology, data = paired.biology.through(2025), paired.observer.history(Streams(1, 1))
    forecast = paired.estimator.assess(Evidence(observations=data, biology=biology)).forecast
    stock = biology.stocks[0]
    m, weight = stock.natural_mortality[-1, 0], stock.weight[-1, 0]

    def outcome(n):
        z = m + 1.5 * f
        ssb = n * np.exp(-z / 4) * weight * stock.maturity[-1] * stock.female_share
        return (weight * n * 1.5 * f / z * (1 - np.exp(-z))).sum(), ssb.sum()

    def aged(n, z, recruits):
        left = n * np.exp(-z)
        return np.array([recruits, *left[:3], left[3] + left[4]])

    at = np.array([0.3])
    assert np.ravel(forecast.project(at)) == approx(outcome(aged(numbers, m + f, 2e5)))
    steady = np.zeros(5)
    for _ in range(100):
        steady = aged(steady, m + 1.5 * f, 1)
    assert (forecast.yield_per_recruit(at)[0], forecast.ssb_per_recruit(at)[0]) == approx(
        outcome(steady)
    )
    assert replicate(own | {"f_ages": [3, 5]}, model=model, years=1)["catch"] > 0


def test_the_r_example_recovers_a_schaefer_stock(rscript):
    shutil.copy(Path(program.__file__).with_name("example.R"), "assess.R")
    own = policy(command=[rscript, "assess.R"], reference_points=["Fmsy", "Bmsy", "MSY", "B0"])
    assert (replicate(own, years=2)["fit_status"] == FitStatus.CONVERGED).all()
    # Exact data can give back the truth only if the model too has no process error.
    script = Path("assess.R")
    script.write_text(script.read_text().replace("process_sd <- 0.1", "process_sd <- 0"))
    paired = pairing(own)
    biology, data = paired.biology.through(2025), paired.observer.history(Streams(1, 1))
    biomass, rates = [900.0], np.interp(np.arange(15), [0, 7, 9, 14], [0.1, 0.5, 0.05, 0.05])
    for rate in rates[:-1]:
        biomass.append(biomass[-1] * (1 + 0.6 * (1 - biomass[-1] / 1000) - rate))
    for fleet, rows in zip(biology.fleets, data.fleets, strict=True):
        rows.totals.value[:] = np.array(biomass) * (rates if fleet.kind == "fishery" else 0.3)
        rows.totals.log_sd[:], rows.totals.month[:] = 0.005, 0
    made = paired.estimator.assess(Evidence(observations=data, biology=biology))
    assert made.series.biomass[:, 1] == approx(biomass, rel=0.01)
    assert made.reference_points["msy"] == approx(150, rel=0.01)
