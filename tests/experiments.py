"""A small made-up system, and short ways to run it."""

import copy

import numpy as np

from mse.contracts import Streams
from mse.experiment.loading import load
from mse.experiment.planning import plan
from mse.loop.replicate import run_replicate

SPECIES = {
    "Prey": {
        "last_age": 5,
        "linf": 30,
        "k": 0.5,
        "maturity": {"age_50": 2},
        "natural_mortality": 0.3,
        "recruits": 2_000_000,
        "fishery": {"age_50": 2.5, "F": [0.1, 0.4]},
        "survey": {"age_50": 1.5},
    },
    "Hunter": {
        "last_age": 8,
        "linf": 80,
        "k": 0.25,
        "maturity": {"age_50": 3.5},
        "natural_mortality": 0.2,
        "recruits": 30_000,
        "spawn_month": 3,
        "fishery": {"age_50": 3, "F": [0.1, 0.3]},
        "survey": {"age_50": 2},
        "predator": {"ration": 3.0, "prey": {"Prey": 1.0}, "size_ratio": 40, "other_food": 1e6},
    },
}
PERFECT = {"estimator": "perfect", "rule": "npfmc_tier3"}
ASSESSED = {"estimator": "ceattle", "rule": "npfmc_tier3"}


def small_model(**settings):
    return {"type": "ceattle", "history_years": 15, "species": copy.deepcopy(SPECIES)} | settings


def experiment(policies=None, *, model=None, observations=None, **settings):
    scenario = {"operating_model": model or small_model(), "observations": observations or {}}
    common = {"years": 5, "replicates": 3, "scenarios": {"base": scenario}}
    return common | {"policies": policies or {"perfect": PERFECT}} | settings


def pairing(policy=PERFECT, **settings):
    return plan(load(experiment({"only": policy}, **settings))).pairings["base", "only"]


def replicate(policy=PERFECT, *, number=1, seed=1, **settings):
    """One replicate's arrays, by (year, species). No plug-in may raise."""
    record = run_replicate(pairing(policy, **settings), Streams(seed, number))
    assert not record.failures, record.failures[0].traceback
    return record.arrays


def assert_same(first, second):
    assert set(first) == set(second)
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=str(name))
