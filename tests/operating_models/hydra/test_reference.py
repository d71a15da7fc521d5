"""Against the original program's output for Georges Bank."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import mse
from operating_models.hydra import Hydra, dynamics
from operating_models.hydra.dynamics import replay
from operating_models.hydra.observables import all_indicators
from operating_models.hydra.reader.conversion import read_parameters
from tests.hydra_files import model

STEPS = 5


@pytest.fixture(scope="module", params=["historical", "no_fishing"])
def run(request, reference):
    folder = reference / "hydra_georges_bank" / request.param
    system = read_parameters(folder, Hydra.FileOptions())
    return folder, system, replay(system)


def assert_matches(found, expected):
    for name, values in found.items():
        np.testing.assert_allclose(np.ravel(values), expected[name], 1e-9, 1e-12, err_msg=name)


def test_bins(run):
    folder, system, _ = run
    life, rates = system.life, system.life.rates(system.covariates)
    found = {
        "hi": life.edges[:, 1:],
        "W": life.weight * 1000,
        "phi": rates.growth[0],
        "mature": rates.maturity[0],
        "intake_year1": life.feeding.rations(system.covariates["temperature"])[0] * 1000 / STEPS,
    }
    assert_matches(found, pd.read_csv(folder.parent / "bins.csv"))


def test_every_step(run):
    folder, system, history = run
    rates, numbers, m2 = (
        system.life.rates(system.covariates),
        [system.initial.ravel()],
        [np.zeros(50)],
    )
    for y, deaths in enumerate(history.fishing.deaths):
        now, kept = history.start[y].flatten(), np.empty((STEPS, dynamics.N_KEPT, 50))
        dynamics.take_steps(now, rates, y, system.suitability, deaths.ravel(), kept)
        steps = kept[: STEPS - (y == 0)]
        m2 += [*steps[:, dynamics.STEP_M2]]
        numbers += [*steps[1:, dynamics.INSIDE] / rates.residency, now]
    assert_matches({"N": np.array(numbers) / 1000, "M2": m2}, pd.read_csv(folder / "by_step.csv"))


def test_by_size_and_fleet(run):
    folder, system, history = run
    share = np.where(history.years == 1, 0.8, 1.0)[:, None, None]
    found = {
        "N_end": history.end / 1000,
        "M2": history.mean(dynamics.M2),
        "F": history.fishing.landed.sum(axis=2) * share,
        "D": history.fishing.discarded.sum(axis=2) * share,
        "landings": history.landed * system.life.weight,
    }
    assert_matches(found, pd.read_csv(folder / "by_size.csv"))
    at_risk = history.mean(dynamics.AT_RISK) * system.life.weight
    landings = (history.fishing.landed * at_risk[:, :, None]).sum(axis=3)
    assert_matches(
        {"landings": landings, "F_full": system.nominal_f}, pd.read_csv(folder / "by_fleet.csv")
    )


def test_by_species_and_indicators(run):
    folder, system, history = run
    own = all_indicators(system, history)
    same = "mean_biomass", "survey", "landings", "dead_discards", "eaten", "other_deaths"
    found = {name: own[name] for name in same} | {
        "lfi_biomass": own["large_fish_biomass"],
        "lfi_catch": own["large_fish_catch"],
        "lfi_numbers": own["large_fish_numbers"] / 1000,
        "exploitation": own["exploitation"] / STEPS,
    }
    assert_matches(found, pd.read_csv(folder / "by_species.csv"))
    expected = pd.read_csv(folder / "indicators.csv")
    found = {name: own[name][:, 0] for name in expected.columns[1:-1]}
    assert_matches(found | {"exploitation": own["system_exploitation"][:, 0] / STEPS}, expected)


def test_hindcast_writes_the_series_and_the_indicators(run, tmp_path):
    mse.hindcast(run[0], tmp_path, model="hydra", first_year=1964)
    series, own = (
        pd.read_csv(tmp_path / name).sort_values(["year", "species"])
        for name in ("series.csv", "indicators.csv")
    )
    assert (series["year"].min(), series["year"].max()) == (1964, 2016)
    found = {"SSB": series["ssb"], "recruitment": series["recruits"] / 1000, "eaten": own["eaten"]}
    assert_matches(found, pd.read_csv(run[0] / "by_species.csv"))


def test_check_names_the_curves_that_give_no_recruits(reference):
    notes = " ".join(mse.check(reference / "hydra_georges_bank", model="hydra"))
    assert "Species 9 has no recruits in 29 of 52" in notes
    assert "Species 10 has no recruits in 20 of 52" in notes


def test_the_shipped_experiment_has_curves_that_respond_to_ssb(reference):
    notes = mse.check("georges_bank", data=reference / "hydra_georges_bank")
    curves = [note.split(": ")[2].split(",")[0] for note in notes if "Recruitment of" in note]
    assert Counter(curves) == {"beverton_holt": 5, "segmented": 3, "shepherd": 2}


def test_the_simulators_results_are_compared_with_a_replay_and_a_truth(run, tmp_path):
    folder = run[0]
    assert mse.hindcast(folder, None, model="hydra").attrs["comparison"].agrees
    for file in folder / "hydra_sim.dat", folder.parent / "hydra_sim.pin":
        (tmp_path / file.name).write_bytes(file.read_bytes())
    results = pd.read_csv(folder / "by_species.csv")
    results.loc[results["species"] == 4, "SSB"] /= 1.06
    results.to_csv(tmp_path / "by_species.csv", index=False)
    with pytest.warns(UserWarning, match=r"by_species.csv: 4 \(SSB \+6.0%"):
        mse.hindcast(tmp_path, None, model="hydra")
    assert not model(data=str(tmp_path)).comparison.agrees
    assert model(data=str(tmp_path), recruitment_form="shepherd").comparison is None
