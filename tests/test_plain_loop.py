"""`mse.run` against a closed loop that shares no code with it."""

import warnings
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

import mse
from tests import plain_loop as plain
from tests.plain_loop import Advice

N_YEARS = 6
CURVES = "mean", "beverton_holt", "ricker", "hockey_stick"
# Each rule as an experiment gives it, and as the plain loop does.
RULES = {
    "constant_f": ({"F": "0.8 Fmsy"}, lambda view: Advice(f=0.8 * view.stock.fmsy)),
    "constant_catch": ({"catch": "0.9 MSY"}, lambda view: Advice(catch=0.9 * view.stock.msy)),
    "constant_spr": ({"spr": 0.5}, lambda view: Advice(f=view.stock.f_at_spr(0.5))),
    "hockey_stick": (
        {"F": 0.4, "F_min": 0.02, "limit": "B10%", "trigger": "B50%"},
        lambda view: plain.hockey_stick(view, 0.4, 0.02, 0.1 * view.b100, 0.5 * view.b100),
    ),
    "npfmc_tier3": ({"closure": 0.2}, lambda view: plain.npfmc_tier3(view, 0.2)),
    "pfmc_40_10": ({}, plain.pfmc_40_10),
    "sessf_tier1": ({}, plain.sessf_tier1),
    "ices_msy": (
        {"btrigger": "0.45 B0", "blim": "0.3 B0"},
        lambda view: plain.ices_msy(view, 0.45 * view.stock.b0, 0.3 * view.stock.b0),
    ),
    "ices_escapement": (
        {"escapement": "0.35 B0", "F_cap": 1.0},
        lambda view: plain.ices_escapement(view, 0.35 * view.stock.b0, 1.0),
    ),
}


def fished_stock(curve, rng):
    """A stock, and its history's F, which ends anywhere from light to ruinous."""
    first_age, m = int(rng.integers(4)), rng.uniform(0.08, 0.6)
    mature_at = first_age + rng.uniform(1, 4)
    stock = plain.Stock(
        first_age=first_age,
        last_age=first_age + int(rng.integers(5, 16)),
        linf=rng.uniform(20, 120),
        k=m / rng.uniform(0.8, 2),
        m=m,
        mature_at=mature_at,
        caught_at=mature_at + rng.uniform(-1.5, 0.5),
        spawn_month=float(rng.choice([0, 3, 5.5, 8, 12])),
        curve=curve,
        steepness=rng.uniform(0.45, 1.5 if curve == "ricker" else 0.95),
        unfished_recruits=10 ** rng.uniform(3, 7),
    )
    ends = m * rng.uniform(0, 2), m * rng.uniform(0.3, 4)
    return stock, np.linspace(*ends, rng.integers(12, 26)).tolist()


def scenario(stock, history_f):
    life = {
        "first_age": stock.first_age,
        "last_age": stock.last_age,
        "linf": stock.linf,
        "k": stock.k,
        "natural_mortality": stock.m,
        "maturity": {"age_50": stock.mature_at},
        "spawn_month": stock.spawn_month,
        "recruits": stock.unfished_recruits,
        "recruitment_sd": 0,
        "fishery": {"age_50": stock.caught_at, "F": history_f},
        "survey": {"age_50": 2},
    }
    shape = {} if stock.curve == "mean" else {"curve": stock.curve, "steepness": stock.steepness}
    model = {"type": "ceattle", "history_years": len(history_f), "recruitment": shape}
    return {"operating_model": model | {"species": {"Fish": life}}}


@pytest.mark.parametrize("curve", CURVES)
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(min_value=0))
def test_a_run_agrees_with_the_plain_loop(curve, seed):
    # So few examples are more varied from a seed than from a strategy for each setting.
    rng = np.random.default_rng([seed, CURVES.index(curve)])
    stock, history_f = fished_stock(curve, rng)
    lags = {name: int(rng.integers(3)) for name in RULES}
    note(f"{stock}, fished at {history_f}, with the lags {lags}")
    experiment = {
        "years": N_YEARS,
        "replicates": 1,
        "reference_points": {"report": ["B0", "MSY"]},
        "scenarios": {"only": scenario(stock, history_f)},
        "all_policies": {"estimator": "perfect"},
        "policies": {
            name: {"rule": {"type": name} | options, "advice_lag": lags[name]}
            for name, (options, _) in RULES.items()
        },
    }
    # Drawing the report would take most of the time, and ruined stocks are rightly warned of.
    no_report = mock.patch("mse.reports.outputs.run_report", return_value="")
    with TemporaryDirectory() as out, no_report, warnings.catch_warnings(action="ignore"):
        results = mse.run(experiment, out, workers=1).load()
        points = pd.read_csv(f"{out}/reference_points.csv", index_col="point")["value"]
    yield_turns_down = stock.fmsy < plain.HIGHEST_F - 1e-6
    expected = [stock.b0, stock.msy if yield_turns_down else np.nan]
    np.testing.assert_allclose(points[["B0", "MSY"]], expected, rtol=1e-6)
    for policy, (_, rule) in RULES.items():
        outcome = plain.closed_loop(stock, history_f, rule, lags[policy], N_YEARS)
        for variable, values in outcome.items():
            found = results[variable].sel(policy=policy).squeeze()
            np.testing.assert_allclose(found, values, rtol=1e-6, err_msg=f"{variable}, {policy}")
