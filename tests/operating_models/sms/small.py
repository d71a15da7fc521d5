"""A small SMS system written as life histories, and short ways to run it."""

import copy

import numpy as np

from mse.contracts import Advice, Streams
from mse.contracts.options import validated
from operating_models.sms import Sms
from tests.experiments import SPECIES

SEAL = {"weight": [40.0, 90.0], "numbers": [20, 30], "ration": [500.0, 900.0], "other_food": 3e5}
SEAL |= {"prey": {"Prey": 0.5, "Hunter": 1.0}, "preference": "uniform", "ratio_range": [50, 4000]}


def small(predator=None, **settings):
    species = copy.deepcopy(SPECIES)
    del species["Hunter"]["spawn_month"]
    species["Hunter"]["predator"] |= predator or {}
    species["Prey"]["plus_group"], species["Prey"]["fishery"]["seasons"] = False, [3, 0, 1, 2]
    return {"history_years": 15, "species": species, "other_predators": {"Seal": SEAL}} | settings


def built(settings, n_years=5):
    return Sms(validated(Sms.Options, settings), n_years)


def fished(model, n_years, f=(0.3, 0.2), streams=None):
    """The truths, and the state that they end in."""
    streams = streams or Streams(1, 1)
    state, truths = model.start(streams), []
    for _ in range(n_years):
        truth, state = model.advance(state, Advice("F", np.array(f, dtype=float)), streams)
        truths.append(truth)
    return truths, state


def first_year(settings):
    model = built(settings)
    return model.forecast(model.start(Streams(1, 1)))
