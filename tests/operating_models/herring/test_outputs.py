"""Comparing replays and fits with what the original programs printed."""

import numpy as np
import pytest

import mse
from operating_models.herring import Herring
from tests.herring_files import YEARS, stock, write_run

QUICK = {"model": "herring", "retrospective": 0, "jitter": 0}


def with_results(folder, kind, factor):
    write_run(folder, kind)
    ssb = factor * stock(kind).ssb
    if kind == "ls":
        table = np.column_stack([ssb, YEARS])
        np.savetxt(folder / "FIGDATA.dat", table, header="tot_sp_B Year", comments="")
    else:
        np.savetxt(folder / "her.rep", ssb[None], header="sp_B ", comments="")
    return folder


def conditioned(folder):
    return Herring(Herring.Options(data=str(folder)), 2)


@pytest.mark.parametrize("kind", ["ls", "her", "her_f"])
def test_a_replay_warns_only_if_it_differs(tmp_path, kind):
    same, other = with_results(tmp_path / "a", kind, 1.0), with_results(tmp_path / "b", kind, 0.8)
    assert mse.hindcast(same, model="herring").attrs["comparison"].agrees
    assert conditioned(same).comparison.agrees
    with pytest.warns(UserWarning, match=r"replay differs .* Herring \(SSB \+25.0%"):
        mse.hindcast(other, model="herring")
    assert not conditioned(other).comparison.agrees


def test_a_fit_is_compared_only_while_it_is_the_runs_own(tmp_path):
    with_results(tmp_path, "her", 0.5)
    with pytest.warns(UserWarning, match="fit differs .* her.rep"):
        mse.fit(tmp_path, **QUICK)
    for options in {"last_year": 2014}, {"estimate_f": True}, {"maturity_breaks": [2000]}:
        assert mse.fit(tmp_path, **QUICK, **options).comparison is None


def test_damaged_results_are_not_compared(tmp_path):
    (write_run(tmp_path, "ls") / "FIGDATA.dat").write_text("Year tot_sp_B\n1995 x\n")
    assert "comparison" not in mse.hindcast(tmp_path, model="herring").attrs


@pytest.mark.parametrize(
    "run",
    [
        "herring_sitka/ls_2016",
        "herring_sitka/her_2019",
        "herring_other/her_2018_six_controls",
        "herring_other/her_2019_estimated_f",
    ],
)
def test_the_real_runs_agree(reference, run):
    assert mse.hindcast(reference / run, model="herring").attrs["comparison"].agrees
    comparison = mse.fit(reference / run, **QUICK).comparison
    assert comparison.agrees and "objective" in comparison.text
